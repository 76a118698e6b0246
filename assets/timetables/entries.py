"""The actual times in a file of records that is given as a timetable."""

import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import polars as pl

from assets.base.errors import KnockonError
from assets.base.frames import lookup
from assets.records.options import ReadOptions
from assets.records.runs import settle
from assets.records.service_days import dated
from assets.timetables.record_tables import parsed_tables

_EVENT = ["train", "location", "event", "planned"]
_ACTUAL = ("actual", "actual_wall", "delay_s")


def _parsed(path: Path, options: ReadOptions) -> Iterator[pl.DataFrame]:
    """Times are still as the file gives them: instants, local times or delays."""
    with tempfile.TemporaryDirectory() as folder:
        yield from (events for _, events in parsed_tables(path, options, Path(folder), with_actuals=True))


def has_actual_times(path: Path, options: ReadOptions) -> bool:
    with suppress(KnockonError):
        return any(events[name].count() for events in _parsed(path, options) for name in _ACTUAL)
    return False


def delays_in(path: Path, options: ReadOptions, timetable: pl.DataFrame) -> pl.Series:
    """For each event of the timetable that was read from that file."""
    events = settle(dated(pl.concat(_parsed(path, options), how="diagonal"))).events
    planned = pl.col("planned").dt.convert_time_zone("UTC")
    seen = events.select(*_EVENT[:-1], planned, "delay_s").unique(_EVENT, keep="last")
    return lookup(timetable.select(*_EVENT[:-1], planned), seen, _EVENT)["delay_s"]
