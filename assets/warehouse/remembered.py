"""Frames that several steps make from the same days' events are made once, and wait on disk."""

import os
from collections.abc import Callable
from datetime import date
from functools import wraps

import polars as pl
import pyarrow as pa

from assets.base.files import replacing
from assets.warehouse.database import Warehouse
from assets.warehouse.days import fingerprint
from quality_checks.tables.bookkeeping import SERVICE_DAYS

OfDays = Callable[[Warehouse, list[date]], pl.DataFrame]

# Fewer events are quicker to read again.
_LEAST_EVENTS = 10_000
# A plain file is used where it lies, but takes 400 bytes for an event. Those of a larger history are packed.
_MOST_UNPACKED = 2_000_000
# Windows cannot remove a file that is mapped.
_open = pa.OSFile if os.name == "nt" else pa.memory_map


def recalled(
    warehouse: Warehouse, days: list[date], name: object, make: Callable[[], pl.DataFrame]
) -> pl.DataFrame:
    """`make` must depend only on `name` and those days' events. It lasts while the warehouse is open."""
    history = warehouse.read(SERVICE_DAYS).sort("service_date")
    contents = history.filter(pl.col("service_date").is_in(days))
    if contents["n_events"].sum() < _LEAST_EVENTS or not warehouse.spare:
        return make()
    path = warehouse.spare / f"{fingerprint(name, warehouse.timezone, contents.rows())}.arrow"
    if path.exists():
        with _open(str(path)) as file:
            return pl.DataFrame(pa.ipc.open_file(file).read_all())
    rows = make().rechunk()
    table = rows.to_arrow(compat_level=pl.CompatLevel.newest())
    options = pa.ipc.IpcWriteOptions(
        compression="lz4" if history["n_events"].sum() > _MOST_UNPACKED else None
    )
    path.parent.mkdir(exist_ok=True)
    with replacing(path) as partial, pa.ipc.new_file(str(partial), table.schema, options=options) as file:
        file.write(table)
    return rows


def remembered(make: OfDays) -> OfDays:
    """A function whose frames are `recalled`."""

    @wraps(make)
    def of_days(warehouse: Warehouse, days: list[date]) -> pl.DataFrame:
        return recalled(warehouse, days, (make.__module__, make.__name__), lambda: make(warehouse, days))

    return of_days
