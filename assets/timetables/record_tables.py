"""Reads tables of records as a timetable."""

from collections.abc import Iterator
from datetime import date
from pathlib import Path

import polars as pl

from assets.base.progress import log
from assets.base.wording import counted
from assets.records import service_days
from assets.records.options import ReadOptions
from assets.records.reading import limits
from assets.records.reading.files import Batch, files_at, read_file
from assets.records.runs import settle
from assets.timetables.plan import no_trains
from assets.timetables.stated import from_text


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


def parsed_tables(
    path: Path, options: ReadOptions, scratch: Path, *, with_actuals: bool
) -> Iterator[tuple[Batch, pl.DataFrame]]:
    """Each batch, and its events with the number of their `table`."""
    sources: dict[str, int] = {}
    for file in files_at(path):
        for batch in read_file(file, options, "UTC", scratch, with_actuals=with_actuals):
            table = sources.setdefault(batch.source, len(sources))
            yield batch, batch.parsed.events.with_columns(table=pl.lit(table, pl.Int32))


def read_record_tables(
    path: Path, options: ReadOptions, day: date | None, scratch: Path
) -> tuple[pl.DataFrame, str]:
    sources: dict[str, None] = {}
    batches, findings, implied_zone = [], [], None
    for batch, events in parsed_tables(path, options, scratch, with_actuals=False):
        sources[batch.source], implied_zone = None, implied_zone or batch.implied_zone
        batches.append(events)
        findings.append(batch.parsed.findings.with_columns(source=pl.lit(batch.source)))
        limits.enforce(str(path), sum(map(len, batches)), limits.TIMETABLE_EVENTS, "events in a timetable")
    parsed = service_days.dated(pl.concat(batches, how="diagonal"))
    if day and day not in parsed["service_date"]:
        raise no_trains(path, day, parsed["service_date"])
    settled = settle(parsed.filter(service_date=day) if day else parsed)
    noted = settled.outcomes.filter(pl.col("note").is_not_null())
    later = noted.select(
        "row",
        source=pl.Series(list(sources)).gather(noted["table"]),
        reason="note",
        set_aside=pl.col("fate") == "set aside",
    )
    _warn(pl.concat([*findings, later], how="diagonal"))
    return from_text(settled.events, path), options.timezone or implied_zone or "UTC"
