"""Gives stored events the columns that were not kept when their file was first read.

Nothing else of an event is touched, so a correction from a file that has since gone still holds.
"""

import tempfile
from datetime import date
from pathlib import Path

import polars as pl

from assets.records.ledger import Source
from assets.records.reading.files import read_file
from assets.records.runs import settle
from assets.records.spool import Spool
from assets.warehouse.database import Warehouse

_KEY = ("service_date", "train", "location", "event", "planned")
_HAS_ANY = pl.col("block").is_not_null() | pl.col("planned_track").is_not_null()
_FILL = """
    UPDATE events
    SET block = coalesce(events.block, found.block),
        planned_track = coalesce(events.planned_track, found.planned_track)
    FROM found
    WHERE (events.service_date, events.train, events.location, events.event, events.planned)
        = (found.service_date, found.train, found.location, found.event, found.planned)
"""


def backfill(warehouse: Warehouse, source: Source) -> set[date]:
    """Returns the days that the file had something for."""
    days: set[date] = set()
    with tempfile.TemporaryDirectory(dir=warehouse.folder) as folder:
        spool, tables, has_any = Spool(Path(folder)), dict[str, int](), False
        for batch in read_file(source.path, source.options, warehouse.timezone, Path(folder)):
            spool.add(tables.setdefault(batch.source, len(tables)), batch.parsed.events)
            has_any |= not batch.parsed.events.filter(_HAS_ANY).is_empty()
        if not has_any:
            return days
        spool.derive_service_dates(warehouse)
        for _, parsed in spool.batches(lambda table, day: True):
            found = settle(parsed).events.filter(_HAS_ANY).select(*_KEY, "block", "planned_track")
            warehouse.execute(_FILL, found=found)
            days.update(found["service_date"].unique())
    return days
