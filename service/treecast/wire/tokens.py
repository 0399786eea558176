"""Files of bearer tokens, which the server and its clients read alike."""

import re
from pathlib import Path

from treecast.errors import InvalidInputError

_TOKEN = re.compile(r"[!-~]{16,1024}")


def require_token(text: str, where: str) -> str:
    if not _TOKEN.fullmatch(text):
        message = f"{where} must be 16 to 1,024 ASCII characters without spaces"
        raise InvalidInputError(message, "token")
    return text


def read_tokens(path: str) -> list[str]:
    """One token a line. Blank lines, and those that start with #, are passed over."""
    try:
        lines = Path(path).read_text(encoding="utf-8-sig", errors="replace").splitlines()
    except OSError as error:
        # Not the path, in case someone gave the token itself in its place.
        raise InvalidInputError(f"cannot read a token file: {error.strerror}", "token") from None
    return [
        require_token(text, f"the token on line {number} of {path}")
        for number, line in enumerate(lines, 1)
        if (text := line.strip()) and not text.startswith("#")
    ]
