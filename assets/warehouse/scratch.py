"""A throwaway warehouse that knows only the past."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import date
from pathlib import Path

from assets.warehouse.database import Warehouse, literal
from assets.warehouse.migrations import create_warehouse
from quality_checks.schema import Table


@contextmanager
def as_it_was(warehouse: Warehouse, tables: Sequence[Table], before: date) -> Iterator[Warehouse]:
    """A warehouse with the rows of `tables` whose service day is before `before`, and nothing else."""
    with tempfile.TemporaryDirectory(dir=warehouse.folder) as folder:
        path = Path(folder) / "past.duckdb"
        with closing(create_warehouse(path)) as past:
            past.remember_timezone(warehouse.timezone)
        warehouse.execute(f"ATTACH {literal(str(path))} AS past")
        try:
            for table in tables:
                copy = f"INSERT INTO past.{table.name} BY NAME FROM {table.name} WHERE service_date < ?"
                warehouse.execute(copy, [before])
        finally:
            warehouse.execute("DETACH past")
        # What is remembered there is found only by the checksums of its days, so no later day can leak.
        with closing(Warehouse.open(path)) as past, past.sharing(warehouse.spare):
            yield past
