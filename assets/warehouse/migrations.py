"""Brings a database to today's format.

New tables, views and nullable columns need no migration: they are added from the declarations.
Any other change raises FORMAT_VERSION and adds a step to MIGRATIONS.
"""

from collections.abc import Callable
from hashlib import sha256
from itertools import count
from pathlib import Path

from assets.base.errors import KnockonError
from assets.base.progress import log
from assets.warehouse.database import Warehouse, literal, quoted
from assets.warehouse.days import record_days
from quality_checks.schema import Table
from quality_checks.tables import all_tables
from quality_checks.tables.bookkeeping import SERVICE_DAYS

FORMAT_VERSION = 2


def _add_blocks_and_planned_tracks(warehouse: Warehouse) -> None:
    """The loader fills them from the files that it meets again."""
    for column in ("block", "planned_track"):
        warehouse.execute(f"ALTER TABLE events ADD COLUMN IF NOT EXISTS {column} VARCHAR")
    record_days(warehouse, warehouse.read(SERVICE_DAYS)["service_date"].to_list())


# MIGRATIONS[n] turns format n into format n + 1.
MIGRATIONS: dict[int, Callable[[Warehouse], None]] = {1: _add_blocks_and_planned_tracks}


def stored_version(warehouse: Warehouse, path: Path) -> int:
    version = int(warehouse.get_property("format_version") or FORMAT_VERSION)
    if version > FORMAT_VERSION:
        raise KnockonError(
            f"{path} has format version {version}, written by a newer knockon; this one reads up to"
            f" version {FORMAT_VERSION}. Upgrade knockon. The database has not been changed."
        )
    return version


_NAMESAKES = """
    SELECT table_name, if(table_type = 'VIEW', 'VIEW', 'TABLE'), list(column_name)
    FROM information_schema.tables
    JOIN information_schema.columns USING (table_catalog, table_schema, table_name)
    WHERE table_catalog = current_database() AND table_schema = 'main'
      AND NOT starts_with(coalesce(table_comment, ''), 'One row is ')
    GROUP BY ALL ORDER BY ALL
"""


def _move_namesakes(warehouse: Warehouse) -> None:
    """An analyst may have used a name that a later release needs."""
    declared = {table.name: table for table in all_tables()}
    found = warehouse.frame(_NAMESAKES).rows()
    for name, kind, columns in found:
        table = declared.get(name.lower())
        # One of ours that has only lost its comment still has its columns.
        if table and any(not column.nullable and column.name not in columns for column in table.columns):
            taken = {other.lower() for other, _, _ in found}
            own = next(new for number in count(1) if (new := f"{table.name}_own_{number}") not in taken)
            warehouse.execute(f"ALTER {kind} {quoted(name)} RENAME TO {own}")
            log.warning("knockon now needs the name %s, so your own %s is now %s.", name, kind.lower(), own)


def _declare(warehouse: Warehouse, table: Table, *, exists: bool) -> None:
    names = [quoted(name) for name in table.column_names]
    if table.view_sql:
        statements = [f"CREATE OR REPLACE VIEW {table.name} ({', '.join(names)}) AS {table.view_sql}"]
    else:
        typed = [f"{name} {column.type}" for name, column in zip(names, table.columns, strict=True)]
        if exists:
            statements = [f"ALTER TABLE {table.name} ADD COLUMN IF NOT EXISTS {column}" for column in typed]
        else:
            statements = [f"CREATE TABLE {table.name} ({', '.join(typed)})"]
    kind = "VIEW" if table.view_sql else "TABLE"
    statements.append(f"COMMENT ON {kind} {table.name} IS {literal(table.description)}")
    statements += [
        f"COMMENT ON COLUMN {table.name}.{name} IS {literal(column.meaning)}"
        for name, column in zip(names, table.columns, strict=True)
    ]
    warehouse.execute(";".join(statements))


def migrate(warehouse: Warehouse, path: Path) -> None:
    for version in range(stored_version(warehouse, path), FORMAT_VERSION):
        MIGRATIONS[version](warehouse)
    declarations = sha256(repr((FORMAT_VERSION, all_tables())).encode()).hexdigest()
    if warehouse.get_property("declarations") == declarations:
        return
    _move_namesakes(warehouse)
    warehouse.execute("BEGIN")
    present = warehouse.table_names()
    for table in all_tables():
        _declare(warehouse, table, exists=table.name in present)
    warehouse.set_property("format_version", str(FORMAT_VERSION))
    warehouse.set_property("declarations", declarations)
    warehouse.execute("COMMIT")


def create_warehouse(path: Path) -> Warehouse:
    """A private database with every table declared."""
    warehouse = Warehouse.open(path)
    migrate(warehouse, path)
    return warehouse
