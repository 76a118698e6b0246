"""Gives a train that runs through a loop untimed an event there, since it may have to wait for another."""

import polars as pl

from assets.constraints.movements import in_context
from assets.constraints.processes import with_processes
from assets.constraints.single_track.claims import single_legs
from assets.timetables.hidden import with_hidden


def with_loops(timetable: pl.DataFrame, stretches: pl.DataFrame) -> pl.DataFrame:
    """The timetable, with a hidden pass at each loop that a run skips, timed as trains usually run."""
    if stretches.is_empty():
        return timetable
    events = with_processes(in_context(timetable))
    skipped = single_legs(events, stretches)[0].filter("to_loop")
    if skipped.is_empty():
        return timetable
    before = events[skipped["id"] - 1]
    share = skipped["share"]
    passes = before.select(
        *(name for name in ("service_date", "train", "category", "line", "block") if name in events.columns),
        sequence=before["sequence"] + share * (skipped["sequence"] - before["sequence"]),
        location=skipped["end"],
        event=pl.lit("pass"),
        planned=(
            pl.col("planned") + pl.duration(seconds=pl.lit(share * skipped["planned_time_s"]).round())
        ).cast(timetable.schema["planned"]),
    )
    return with_hidden(timetable, passes)
