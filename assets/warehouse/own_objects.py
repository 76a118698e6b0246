"""An analyst's own tables and views, carried from a file that they wrote to into the next version."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import duckdb

from assets.warehouse.database import Warehouse, literal, quoted
from quality_checks.tables import all_tables

_OTHER = "written_to"
_LISTING = """
    SELECT schema_name, table_name, 'TABLE', sql, table_oid AS oid
    FROM duckdb_tables() WHERE database_name = $database
    UNION ALL
    SELECT schema_name, view_name, 'VIEW', sql, view_oid
    FROM duckdb_views() WHERE database_name = $database AND NOT internal
    ORDER BY 3, oid
"""


@dataclass(frozen=True)
class Stored:
    schema: str
    name: str
    kind: str  # TABLE or VIEW
    definition: str

    @property
    def label(self) -> str:
        return self.name if self.schema == "main" else f"{self.schema}.{self.name}"

    @property
    def address(self) -> str:
        return f"{quoted(self.schema)}.{quoted(self.name)}"


def stored_objects(warehouse: Warehouse, database: str | None = None) -> list[Stored]:
    """Every table, then every view, in the order in which they can be made."""
    database = database or warehouse.value("SELECT current_database()")
    return [Stored(*row[:4]) for row in warehouse.frame(_LISTING, {"database": database}).rows()]


def _own(warehouse: Warehouse, database: str) -> dict[Stored, str]:
    """Each with a text that changes whenever it does."""
    declared, found = {table.name for table in all_tables()}, {}
    for one in stored_objects(warehouse, database):
        if one.label not in declared:
            rows = f"SELECT [count(*), sum(hash(*COLUMNS(*)))] FROM {quoted(database)}.{one.address}"
            found[one] = f"{one.definition} {warehouse.value(rows) if one.kind == 'TABLE' else ''}"
    return found


def own_states(warehouse: Warehouse) -> dict[str, str]:
    own = _own(warehouse, warehouse.value("SELECT current_database()"))
    return {one.label: state for one, state in own.items()}


@contextmanager
def _attached(warehouse: Warehouse, path: Path) -> Iterator[None]:
    warehouse.execute(f"ATTACH {literal(str(path))} AS {_OTHER} (READ_ONLY)")
    try:
        yield
    finally:
        warehouse.execute(f"DETACH {_OTHER}")


def _succeeds(warehouse: Warehouse, *statements: str) -> bool:
    warehouse.execute("BEGIN")
    try:
        warehouse.execute(";".join(statements))
    except duckdb.Error:
        warehouse.execute("ROLLBACK")
        return False
    warehouse.execute("COMMIT")
    return True


def _carry(warehouse: Warehouse, one: Stored, *, may_replace: bool) -> str | None:
    """Returns its label in the warehouse, or None if it could not be made there."""
    source = f"{_OTHER}.{one.address}"
    warehouse.execute(f"CREATE SCHEMA IF NOT EXISTS {quoted(one.schema)}")
    if may_replace:
        drop = f"DROP {one.kind} IF EXISTS {one.address}"
        filling = [f"INSERT INTO {one.address} FROM {source}"] if one.kind == "TABLE" else []
        if _succeeds(warehouse, drop, one.definition, *filling):
            return one.label
        # Its definition may need a sequence or a type that is not here.
        if filling and _succeeds(warehouse, drop, f"CREATE TABLE {one.address} AS FROM {source}"):
            return one.label
    if one.kind == "TABLE":
        taken = {other.label.casefold() for other in stored_objects(warehouse)}
        copies = (Stored(one.schema, f"{one.name}_recovered_{number}", "TABLE", "") for number in count(1))
        copy = next(copy for copy in copies if copy.label.casefold() not in taken)
        with suppress(duckdb.Error):
            warehouse.execute(f"CREATE TABLE {copy.address} AS FROM {source}")
            return copy.label
    return None


def carry_over(warehouse: Warehouse, path: Path, before: dict[str, str]) -> str:
    """Take what has changed in the file at `path` since `own_states` gave `before`, and say so.

    Nothing is dropped. A table that has changed on both sides comes in under another name.
    """
    now, carried, left = own_states(warehouse), [], []
    with _attached(warehouse, path):
        for one, state in _own(warehouse, _OTHER).items():
            if state not in (before.get(one.label), now.get(one.label)):
                is_unchanged_here = now.get(one.label) in (None, before.get(one.label))
                if label := _carry(warehouse, one, may_replace=is_unchanged_here):
                    carried.append(label if label == one.label else f"{one.label} (as {label})")
                else:
                    left.append(one.label)
    sentences = {"Carried over": carried, "Could not be carried over": left}
    return " ".join(f"{start}: {', '.join(labels)}." for start, labels in sentences.items() if labels)
