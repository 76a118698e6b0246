"""Tables as they are now, for another process to read: only one can hold the database."""

import glob
import tempfile
from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TypeVar

from assets.warehouse.database import Warehouse, literal
from quality_checks.schema import Table
from quality_checks.tables.bookkeeping import PROPERTIES

T = TypeVar("T")


def on_snapshot(
    warehouse: Warehouse, tables: Sequence[Table], work: Callable[[Warehouse], T]
) -> Callable[[], T]:
    """The work, with a warehouse that has those tables alone. It can be done while this one is open."""
    assert warehouse.spare
    warehouse.spare.mkdir(exist_ok=True)
    folder = Path(tempfile.mkdtemp(dir=warehouse.spare))
    names = [table.name for table in (PROPERTIES, *tables)]
    for name in names:
        warehouse.execute(f"COPY {name} TO {literal(str(folder / name))} (FORMAT parquet)")
    return partial(_work_on, folder, names, work)


def _work_on(folder: Path, names: Sequence[str], work: Callable[[Warehouse], T]) -> T:
    with closing(Warehouse.open(folder / "snapshot.duckdb")) as warehouse:
        for name in names:
            # Brackets and stars in a home's path would be taken for a pattern.
            file = literal(glob.escape(str(folder / name)))
            warehouse.execute(f"CREATE VIEW {name} AS FROM read_parquet({file}, hive_partitioning = false)")
        warehouse.use_timezone(warehouse.timezone)
        with warehouse.sharing(folder.parent):
            return work(warehouse)
