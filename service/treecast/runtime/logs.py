"""The log: one JSON object a line, or text with the same fields for a terminal."""

import logging
import sys

from pythonjsonlogger.core import RESERVED_ATTRS
from pythonjsonlogger.json import JsonFormatter


def configure(log_format: str) -> None:
    """Log to stderr as `json` or `text`. `auto` is text on a terminal, and JSON elsewhere."""
    handler = logging.StreamHandler()
    if log_format == "text" or (log_format == "auto" and sys.stderr.isatty()):
        handler.setFormatter(_TextFormatter("%(asctime)s %(levelname)s %(message)s"))
    else:
        names = {"levelname": "level", "name": "logger", "exc_info": "exception"}
        fields = ["levelname", "name", "message"]
        handler.setFormatter(JsonFormatter(fields, rename_fields=names, timestamp="time"))
    logging.basicConfig(handlers=[handler], force=True)
    logging.logThreads = logging.logMultiprocessing = False  # No line shows them.
    logging.captureWarnings(True)
    logging.getLogger("treecast").setLevel(logging.INFO)
    logging.getLogger("psycopg").setLevel(logging.ERROR)  # An outage is logged once, by us.


class _TextFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:  # noqa: N802
        extra = (f"{k}={v!r}" for k, v in vars(record).items() if k not in RESERVED_ATTRS)
        return " ".join((super().formatMessage(record), *extra))
