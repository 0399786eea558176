"""The few statements that every ComputeTree makes, handed to SQLite's driver directly.

SQLAlchemy's work around one of them takes several times as long as SQLite's own.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import sqlite


class DirectStatement:
    """A statement that is compiled once, and on SQLite bypasses SQLAlchemy.

    Its parameters and results must be plain values, or lists for JSON columns.
    """

    def __init__(self, statement: sa.Select[*tuple[Any, ...]] | sa.Insert) -> None:
        self._statement = statement
        self._sql = str(statement.compile(dialect=sqlite.dialect(paramstyle="named")))

    def first(self, connection: sa.Connection, values: Mapping[str, Any]) -> Sequence[Any] | None:
        """Execute it, and return its first row if it has one."""
        if connection.dialect.name != "sqlite":
            result = connection.execute(self._statement, values)
            return result.first() if result.returns_rows else None
        plain = {key: json.dumps(one) if type(one) is list else one for key, one in values.items()}
        driver: Any = connection.connection.driver_connection
        rows: list[Sequence[Any]] = driver.execute(self._sql, plain).fetchall()
        return rows[0] if rows else None
