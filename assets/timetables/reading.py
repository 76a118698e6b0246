"""Reads a record file or a GTFS feed as a timetable."""

import tempfile
from datetime import date
from pathlib import Path

import polars as pl

from assets.base.errors import KnockonError
from assets.base.progress import log
from assets.base.wording import counted
from assets.records import service_days
from assets.records.options import ReadOptions
from assets.records.reading import limits
from assets.records.reading.files import blaming, files_at, read_file
from assets.records.runs import settle
from assets.timetables.gtfs import read_gtfs
from assets.timetables.gtfs_feed import Feed, is_feed
from quality_checks.tables.records import EVENTS

_COLUMNS = [name for name in EVENTS.column_names if name not in ("actual", "delay_s")]


def _no_trains(path: Path, day: date | None, days: pl.Series) -> KnockonError:
    if days.is_empty() or not day:
        return KnockonError(f"{path}: has no trains on any day.")
    first, last = days.sort().gather([0, -1])
    return KnockonError(
        f"{path}: has no trains on {day}. It has {counted(days.n_unique(), 'day')} from {first} to {last}."
    )


def _warn(findings: pl.DataFrame) -> None:
    for (source, reason, set_aside), rows in findings.group_by(
        "source", "reason", "set_aside", maintain_order=True
    ):
        outcome = "left out" if set_aside else "amended"
        log.warning(
            "%s: %s %s, the first row %d: %s.",
            source,
            counted(rows.height, "row"),
            outcome,
            rows["row"].min(),
            reason,
        )


def _read_records(
    path: Path, options: ReadOptions, day: date | None, scratch: Path
) -> tuple[pl.DataFrame, str]:
    sources: list[str] = []
    batches, findings, implied_zone = [], [], None
    for file in files_at(path):
        for batch in read_file(file, options, "UTC", scratch, with_actuals=False):
            if batch.source not in sources:
                sources.append(batch.source)
            batches.append(
                batch.parsed.events.with_columns(table=pl.lit(sources.index(batch.source), pl.Int32))
            )
            findings.append(batch.parsed.findings.with_columns(source=pl.lit(batch.source)))
            implied_zone = implied_zone or batch.implied_zone
            limits.enforce(
                str(path), sum(map(len, batches)), limits.TIMETABLE_EVENTS, "events in a timetable"
            )
    parsed = pl.concat(batches)
    if parsed["service_date"].has_nulls():
        parsed = service_days.with_service_dates(
            parsed, service_days.run_starts(parsed.select(service_days.COLUMNS))
        )
    if day and day not in parsed["service_date"]:
        raise _no_trains(path, day, parsed["service_date"])
    settled = settle(parsed.filter(service_date=day) if day else parsed)
    noted = settled.outcomes.filter(pl.col("note").is_not_null())
    later = noted.select(
        "row",
        source=pl.Series(sources).gather(noted["table"]),
        reason="note",
        set_aside=pl.col("fate") == "set aside",
    )
    _warn(pl.concat([*findings, later], how="diagonal"))
    return settled.events, options.timezone or implied_zone or "UTC"


def read_timetable(path: Path, options: ReadOptions, day: date | None = None) -> pl.DataFrame:
    """The planned events on `day`, or on every day, sorted by their key. Actual times are never read.

    Times without an offset are in the zone of the options, else of the format, else in UTC; a GTFS feed has
    its own. `planned` comes back in that zone.
    """
    with tempfile.TemporaryDirectory() as folder, blaming(path):
        unspecified = not options.format and not options.mapping
        if path.exists() and (options.format == "gtfs" or (unspecified and is_feed(path))):
            feed = Feed(path, options, Path(folder))
            (events, days), zone = read_gtfs(feed, day), feed.zone
            if events.is_empty():
                raise _no_trains(path, day, days)
        else:
            events, zone = _read_records(path, options, day, Path(folder))
    return events.select(_COLUMNS).with_columns(pl.col("planned").dt.convert_time_zone(zone)).sort(EVENTS.key)
