"""How large an input may be. Each limit is stated in docs/formats.md."""

from contextvars import ContextVar

from treecast.errors import LimitError

MAX_BYTES = 512 * 2**20
MAX_NODES = 10_000_000
MAX_LINKS = 10_000_000
MAX_NESTING = 100
MAX_COLUMNS = 1_000
MAX_CELLS = 100_000_000
"""Records times distinct attribute names, since each attribute becomes a full column."""

SIZE_LIMITS = ContextVar("size_limits", default=(MAX_NODES, MAX_LINKS))
"""The most nodes and links of the file that this thread is reading."""


def require_at_most(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise LimitError(f"the topology has more than {limit:,} {what}, which is the limit")
