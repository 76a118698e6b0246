"""Reads a timetable from a planning tool's file, or from a table of records."""

import tempfile
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import polars as pl

from assets.base.errors import KnockonError
from assets.records.options import TIMETABLE_FORMATS, ReadOptions
from assets.records.reading.files import blaming
from assets.timetables.cif.schedules import read_cif
from assets.timetables.gtfs.trips import read_gtfs
from assets.timetables.netzgrafik.day import read_netzgrafik
from assets.timetables.plan import Plan, spellings_of, timetable_of_plan
from assets.timetables.railml.trains import read_railml
from assets.timetables.record_tables import read_record_tables
from assets.timetables.sources import gtfs_feeds, planning_files
from assets.timetables.stated import COLUMNS, completed
from quality_checks.tables.records import EVENTS

_READERS = {"railml": read_railml, "cif": read_cif, "netzgrafik": read_netzgrafik}


@dataclass(frozen=True, eq=False)
class Timetable:
    events: pl.DataFrame
    spellings: dict[str, list[str]]  # each location's other names and codes in the file
    from_records: bool = False
    positions: pl.DataFrame = field(default_factory=pl.DataFrame)  # rows of `location_positions`


def _plan(path: Path, options: ReadOptions, day: date | None, scratch: Path) -> tuple[Plan, str] | None:
    """With its time zone. None for what can only be a table of records."""
    format = options.format
    if options.mapping or (format and format not in TIMETABLE_FORMATS):
        return None
    if not path.exists():
        raise KnockonError(f"{path}: no such file or folder.")
    if format in (None, "gtfs") and (feeds := gtfs_feeds(path, scratch)):
        return read_gtfs(feeds, options, day, scratch)
    if format == "gtfs":
        raise KnockonError(f"{path}: is not a GTFS feed: it has neither trips.txt nor stop_times.txt.")
    if found := planning_files(path, format, scratch):
        format, files = found
        zone = options.timezone or ("Europe/London" if format == "cif" else "UTC")
        return _READERS[format](files, options.encoding, day, scratch), zone
    return None


def load_timetable(path: Path, options: ReadOptions, day: date | None = None) -> Timetable:
    """The planned events on `day`, or on every day, sorted by their key. Actual times are never read.

    Times without an offset are in the zone of the options, else of the format, else in UTC; a GTFS feed has
    its own. `planned` comes back in that zone.
    """
    with tempfile.TemporaryDirectory() as folder, blaming(path):
        if found := _plan(path, options, day, Path(folder)):
            plan, zone = found
            events, spellings = timetable_of_plan(plan, zone, path), plan.spellings
        else:
            events, zone = read_record_tables(path, options, day, Path(folder))
            others = [name for name in ("location_code", "recorded_as") if name in events]
            spellings = spellings_of(events.select("location", *others).unique(), *others) if others else {}
    events = completed(events).select(COLUMNS).with_columns(pl.col("planned").dt.convert_time_zone(zone))
    positions = found[0].positions if found else pl.DataFrame()
    return Timetable(events.sort(EVENTS.key), spellings, not found, positions)


def read_timetable(path: Path, options: ReadOptions, day: date | None = None) -> pl.DataFrame:
    return load_timetable(path, options, day).events
