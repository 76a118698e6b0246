"""An open database: queries that return Polars frames, and writes shaped by the table declarations."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from threading import RLock
from typing import Any

import duckdb
import polars as pl

from quality_checks.schema import Table
from quality_checks.tables.bookkeeping import PROPERTIES

Parameters = Sequence[Any] | dict[str, Any] | None

# Analysts' tools lag behind. DuckDB 2 would write a format that no 1.x client opens.
STORAGE_VERSION = "v1.2.0"
# Nothing is ever downloaded, and DuckDB spills to disk instead of taking most of the machine's memory.
_CONFIG: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "memory_limit": "1GB",
    "storage_compatibility_version": STORAGE_VERSION,
    # These seldom win on a railway's records, and trying them takes nearly half of the time of writing.
    "disabled_compression_methods": "fsst,zstd,alprd,rle,roaring",
    # Each checkpoint would write the latest rows a second time. See `Warehouse.checkpoint`.
    "max_vacuum_tasks": 0,
}
_MOST_DELETED = 0.2
_LARGE_TABLES = """
    SELECT schema_name, table_name, estimated_size FROM duckdb_tables()
    WHERE database_name = current_database() AND estimated_size > 10_000
"""
_TABLE_NAMES = """
    SELECT list(table_name) FROM information_schema.tables
    WHERE table_catalog = current_database() AND table_schema = 'main'
"""


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    """For the few statements that take no parameters, such as COMMENT and ATTACH."""
    return "'" + text.replace("'", "''") + "'"


def _where(match: dict[str, Any]) -> tuple[str, list[Any]]:
    tests = [
        f"{quoted(name)} IN (SELECT unnest(?))" if isinstance(value, list) else f"{quoted(name)} = ?"
        for name, value in match.items()
    ]
    return " AND ".join(tests) or "true", list(match.values())


class Warehouse:
    """Values go in as parameters or frames, never as SQL text.

    Keyword frames are visible to the statement under their keyword. A `match` selects the rows whose
    column equals the value, or is in the list. Threads take turns, a statement at a time.
    """

    def __init__(self, connection: duckdb.DuckDBPyConnection, folder: Path, spare: Path | None) -> None:
        self._connection, self._turn = connection, RLock()
        self.folder = folder  # in a run, files put in folder / "publish" go to the home with the database
        self.spare = spare  # a folder for files that go when it is closed; a reader has none
        self._has_properties = False
        self.use_timezone(self.timezone)

    @classmethod
    def open(cls, path: Path, *, read_only: bool = False) -> "Warehouse":
        connection = duckdb.connect(path, read_only=read_only, config=_CONFIG)
        connection.execute("SET enable_progress_bar = false")
        return cls(connection, path.parent, None if read_only else path.with_suffix(".spare"))

    def close(self) -> None:
        with self._turn:
            self._connection.close()
        if self.spare:
            shutil.rmtree(self.spare, ignore_errors=True)

    @contextmanager
    def sharing(self, spare: Path | None) -> Iterator[None]:
        """With another warehouse's spare folder, which is left to that one to remove."""
        own, self.spare = self.spare, spare
        try:
            yield
        finally:
            self.spare = own

    def checkpoint(self) -> None:
        """Write everything to the file, and win back the space of deleted rows if they are many."""
        sizes = self.frame(_LARGE_TABLES).rows()
        n_rows = sum(
            self.value(f"SELECT count(*) FROM {quoted(schema)}.{quoted(name)}") for schema, name, _ in sizes
        )
        if n_rows < (1 - _MOST_DELETED) * sum(n_stored for *_, n_stored in sizes):
            self.execute("SET max_vacuum_tasks = 100_000")
        self.execute("CHECKPOINT")

    @contextmanager
    def _seeing(self, frames: dict[str, pl.DataFrame]) -> Iterator[None]:
        tables = {
            name: frame.to_arrow(compat_level=pl.CompatLevel.newest()) for name, frame in frames.items()
        }
        with self._turn:
            for name, table in tables.items():
                self._connection.register(name, table)
            try:
                yield
            finally:
                for name in frames:
                    self._connection.unregister(name)

    def execute(self, sql: str, parameters: Parameters = None, **frames: pl.DataFrame) -> None:
        with self._seeing(frames):
            self._connection.execute(sql, parameters)

    def frame(self, sql: str, parameters: Parameters = None, **frames: pl.DataFrame) -> pl.DataFrame:
        with self._seeing(frames):
            return self._connection.sql(sql, params=parameters).pl()

    def value(self, sql: str, parameters: Parameters = None, **frames: pl.DataFrame) -> Any:
        """The first value of the first row, or None."""
        with self._seeing(frames):
            rows = self._connection.execute(sql, parameters).fetchall()
        return rows[0][0] if rows else None

    def relation(self, sql: str) -> duckdb.DuckDBPyRelation | None:
        """Of the last statement; None if it gives no rows."""
        return self._connection.sql(sql)

    def read(self, table: Table, **match: Any) -> pl.DataFrame:
        condition, values = _where(match)
        return self.frame(f"FROM {table.name} WHERE {condition}", values)

    def count(self, table: Table, **match: Any) -> int:
        condition, values = _where(match)
        return self.value(f"SELECT count(*) FROM {table.name} WHERE {condition}", values)

    def delete(self, table: Table, **match: Any) -> None:
        condition, values = _where(match)
        self.execute(
            f"DELETE FROM {table.name} WHERE {condition}" if match else f"TRUNCATE {table.name}", values
        )

    def append(self, table: Table, rows: pl.DataFrame) -> None:
        """Insert the declared columns of `rows`, which may have others."""
        if not rows.is_empty():
            names = [column.name for column in table.columns if not column.optional or column.name in rows]
            self.execute(f"INSERT INTO {table.name} BY NAME FROM rows", rows=rows.select(names))

    def replace(self, table: Table, rows: pl.DataFrame, **match: Any) -> None:
        self.delete(table, **match)
        self.append(table, rows)

    def table_names(self) -> set[str]:
        """With those of views."""
        return set(self.value(_TABLE_NAMES) or ())

    def has(self, table: Table) -> bool:
        return table.name in self.table_names()

    def get_property(self, name: str) -> str | None:
        # Looking through the catalogue takes several times as long as the question itself.
        self._has_properties = self._has_properties or self.has(PROPERTIES)
        if not self._has_properties:
            return None
        return self.value("SELECT value FROM knockon_properties WHERE name = ?", [name])

    def set_property(self, name: str, value: str) -> None:
        self.replace(PROPERTIES, pl.DataFrame({"name": [name], "value": [value]}), name=name)

    @property
    def timezone(self) -> str:
        """The railway's zone. Frames come back in it, and SQL's hour() and ::DATE use it."""
        return self.get_property("timezone") or "UTC"

    def use_timezone(self, zone: str) -> None:
        self.execute(f"SET TimeZone = {literal(zone)}")

    def remember_timezone(self, zone: str) -> None:
        self.use_timezone(zone)
        self.set_property("timezone", zone)
