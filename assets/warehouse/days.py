"""Keeps track of which service days changed, so that a refresh derives only those."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date
from hashlib import sha256
from importlib.metadata import version

import polars as pl

from assets.base.progress import log
from assets.warehouse.database import Warehouse
from quality_checks.schema import Table
from quality_checks.tables.bookkeeping import DERIVED_DAYS, SERVICE_DAYS

# Bounds memory, whatever the length of the history.
EVENTS_PER_BATCH = 300_000
_RELEASE = version("knockon")


def record_days(warehouse: Warehouse, days: list[date]) -> None:
    """Bring `service_days` up to date. Whoever writes to `events` calls this for the days written."""
    summary = warehouse.frame(
        """
        SELECT service_date, count(DISTINCT train) AS n_trains, count(*) AS n_events,
               count(delay_s) FILTER (NOT cancelled) AS n_measured,
               count(*) FILTER (cancelled) AS n_cancelled,
               hex(sum(hash(train, sequence, location, event, track, category, line,
                            planned, actual, cancelled, block, planned_track))) AS checksum
        FROM events WHERE service_date IN (SELECT unnest(?)) GROUP BY ALL ORDER BY service_date
        """,
        [days],
    )
    warehouse.replace(SERVICE_DAYS, summary, service_date=days)


def batches(warehouse: Warehouse, days: list[date]) -> Iterator[list[date]]:
    """The days in order, in groups small enough to hold in memory."""
    sizes = warehouse.read(SERVICE_DAYS, service_date=days).sort("service_date")
    batch = (pl.col("n_events").cum_sum() - pl.col("n_events")) // EVENTS_PER_BATCH
    for _, group in sizes.group_by(batch.alias("batch"), maintain_order=True):
        yield group["service_date"].to_list()


def fingerprint(*parts: object) -> str:
    """Changes with `parts`, and with the release, which may derive things differently."""
    return sha256(repr((_RELEASE, parts)).encode()).hexdigest()[:24]


def derive_by_day(
    warehouse: Warehouse,
    tables: Sequence[Table],
    derive: Callable[[list[date]], Sequence[pl.DataFrame]],
    *,
    recipe: Callable[[date], object] = lambda day: None,
    redo: Sequence[date] = (),
) -> list[date]:
    """Derive `tables` for the days that changed or are in `redo`, and return those days.

    `recipe` gives all else that a day's result depends on; when its repr changes, the day is stale.
    """
    name = tables[0].name
    days, shape = warehouse.read(SERVICE_DAYS), fingerprint(tables, warehouse.timezone)
    stamps = [
        fingerprint(shape, checksum, recipe(day)) for day, checksum in days["service_date", "checksum"].rows()
    ]
    wanted = days.select("service_date", table_name=pl.lit(name), stamp=pl.Series(stamps, dtype=pl.String))
    current = warehouse.read(DERIVED_DAYS, table_name=name).join(
        wanted, on=["service_date", "stamp"], how="semi"
    )
    fresh = set(current["service_date"]) - set(redo)
    stale = sorted(set(wanted["service_date"]) - fresh)
    for table in tables:
        warehouse.execute(
            f"DELETE FROM {table.name} WHERE service_date NOT IN (SELECT unnest(?::DATE[]))", [sorted(fresh)]
        )
    for batch in batches(warehouse, stale):
        log.info("Deriving %s: day %d of %d", name, stale.index(batch[-1]) + 1, len(stale))
        for table, rows in zip(tables, derive(batch), strict=True):
            warehouse.append(table, rows)
    warehouse.replace(DERIVED_DAYS, wanted, table_name=name)
    return stale
