"""The errors that Treecast raises. Each message names its cause."""

from collections.abc import Hashable, Iterable, Sequence


class TreecastError(Exception):
    """The base of every error of ours."""


class InvalidInputError(TreecastError, ValueError):
    """The request cannot be answered as it stands."""

    def __init__(self, message: str, field: str = "") -> None:
        super().__init__(message)
        self.field = field
        """The argument at fault, such as `receivers`; empty if there is no single one."""


class FormatError(InvalidInputError):
    """A file could not be understood."""


class UnknownNodeError(InvalidInputError):
    """A name matches no node, or more than one."""


class UnreachableError(InvalidInputError):
    """The source has no path to some receivers."""

    def __init__(self, message: str, receivers: Iterable[Hashable] = ()) -> None:
        super().__init__(message, "receivers")
        self.receivers = tuple(receivers)


class InfeasibleError(InvalidInputError):
    """No tree meets the constraints."""


class LimitError(TreecastError):
    """The input is past a stated limit."""


class BudgetExceededError(LimitError):
    """The run went past its budget of rounds or messages."""


class CancelledError(TreecastError):
    """The run was cancelled, or its deadline passed, before it had a tree."""


class VerificationError(TreecastError):
    """A computed tree failed its check. This is a fault in Treecast, not in the input."""


def name_some(names: Sequence[str], most: int = 5) -> str:
    """List the first few names for a message, and count the rest. Internal."""
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"
