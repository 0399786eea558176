"""The `google.rpc.ErrorInfo` reasons by which the library's errors cross the wire."""

from treecast import errors

DOMAIN = "treecast"

ERRORS: dict[str, type[errors.TreecastError]] = {
    "INVALID_INPUT": errors.InvalidInputError,
    "BAD_FORMAT": errors.FormatError,
    "UNKNOWN_NODE": errors.UnknownNodeError,
    "UNREACHABLE": errors.UnreachableError,
    "INFEASIBLE": errors.InfeasibleError,
    "LIMIT_EXCEEDED": errors.LimitError,
    "BUDGET_EXCEEDED": errors.BudgetExceededError,
    "VERIFICATION_FAILED": errors.VerificationError,
}
