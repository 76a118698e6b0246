"""Frames that several steps make from the same days' events are made once, and wait on disk."""

from collections.abc import Callable
from datetime import date
from functools import wraps

import polars as pl

from assets.base.files import replacing
from assets.warehouse.database import Warehouse
from assets.warehouse.days import fingerprint
from quality_checks.tables.bookkeeping import SERVICE_DAYS

OfDays = Callable[[Warehouse, list[date]], pl.DataFrame]

# Fewer events are quicker to read again.
_LEAST_EVENTS = 10_000


def remembered(make: OfDays) -> OfDays:
    """`make` must depend on nothing but the events of those days. It lasts while the warehouse is open."""

    @wraps(make)
    def of_days(warehouse: Warehouse, days: list[date]) -> pl.DataFrame:
        contents = warehouse.read(SERVICE_DAYS, service_date=days).sort("service_date")
        if contents["n_events"].sum() < _LEAST_EVENTS or not warehouse.spare:
            return make(warehouse, days)
        name = fingerprint(make.__module__, make.__name__, warehouse.timezone, contents.rows())
        path = warehouse.spare / f"{name}.parquet"
        if path.exists():
            return pl.read_parquet(path, glob=False, hive_partitioning=False).rechunk()
        rows = make(warehouse, days)
        path.parent.mkdir(exist_ok=True)
        with replacing(path) as partial:
            rows.write_parquet(partial, compression="lz4", statistics=False)
        return rows

    return of_days
