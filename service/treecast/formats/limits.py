"""How large an input may be. Each limit is stated in docs/reference/formats.md."""

from contextvars import ContextVar

from treecast.errors import LimitError

MAX_BYTES = 512 * 2**20
MAX_NODES = 10_000_000
MAX_LINKS = 10_000_000
MAX_NESTING = 100
MAX_COLUMNS = 1_000
MAX_CELLS = 100_000_000
"""Records times distinct attribute names, since each attribute becomes a full column."""
MAX_LINE_CHARACTERS = 1_000_000
MAX_FILLER = 250_000
"""Elements or values beyond those that the nodes and links account for."""
MAX_FILLER_LINES = 1_000_000
"""The same for lines, such as comments, which cost time but no memory."""

SIZE_LIMITS = ContextVar("size_limits", default=(MAX_NODES, MAX_LINKS))
"""The most nodes and links of the file that this thread is reading."""


def require_at_most(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise LimitError(f"the topology has more than {limit:,} {what}, which is the limit")


def require_substance(items: int, records: int, what: str, per_record: int = 100) -> None:
    """Refuse a file that is mostly filler, before the rest of it costs time and memory."""
    _require_few(items - per_record * records, MAX_FILLER, what)


def require_few_filler_lines(lines: int, records: int) -> None:
    _require_few(lines - 10 * records, MAX_FILLER_LINES, "lines")


def _require_few(filler: int, most: int, what: str) -> None:
    if filler > most:
        raise LimitError(
            f"the file has more than {most:,} {what} that give no node or link, which is the limit"
        )
