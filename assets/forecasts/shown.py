"""From the events that an engine was given to those that the timetable has."""

from dataclasses import replace

import polars as pl

from assets.constraints.portions import leading_rows
from assets.model.measure import Measure
from assets.timetables.hidden import shown_events
from assets.timetables.timing_points import BRIDGED, DOUBLED
from propagation.base.result import Result

_OWN = ["location", "event", "track", "line", "category"]


def _left_out(events: pl.DataFrame, timetable: pl.DataFrame) -> pl.DataFrame:
    """The timetable's rows that no engine saw, each described as its nearest event and moved as that was."""
    key = ["service_date", "train", "place"]
    rows = timetable.sort(key).join(
        events.select(*key, "row", moved="planned"), on=key, how="left", maintain_order="left"
    )
    role, planned = pl.col("role"), pl.col("planned")
    is_passed_over = role.is_in([BRIDGED, DOUBLED]).fill_null(False) & pl.col("row").is_null()
    # The neighbours of these are never passed over, but a scenario may have cancelled them.
    near = pl.when(~is_passed_over).then(pl.struct("row", at=planned, by=pl.col("moved") - planned))
    before, after = near.forward_fill().struct, near.backward_fill().struct
    is_later = after["at"] - planned <= planned - before["at"]
    share = ((planned - before["at"]) / (after["at"] - before["at"])).fill_nan(0).clip(0, 1)
    by_us = (
        before["by"].dt.total_microseconds() + share * (after["by"] - before["by"]).dt.total_microseconds()
    )
    found = rows.with_columns(
        near=pl.when(is_later).then(after["row"]).otherwise(before["row"]),
        later=pl.duration(milliseconds=(by_us / 1000).round().cast(pl.Int64, strict=False)),
    ).filter(is_passed_over, pl.col("later").is_not_null())
    moved = (found["planned"] + found["later"]).cast(events.schema["planned"])
    return (
        events[found["near"]]
        .with_columns(*found.select(*_OWN, "sequence"), shown=True, repeats=True, moved=moved)
        .with_columns(
            planned_s=pl.col("planned_s")
            + (pl.col("moved") - pl.col("planned")).dt.total_milliseconds() / 1000,
            planned="moved",
            hour=pl.col("moved").dt.hour(),
        )
        .drop("moved")
    )


def _as_recorded(rows: pl.DataFrame) -> pl.DataFrame:
    """A planned pass that became a stop has two rows in the records, and the reverse has one."""
    if "recorded_event" not in rows:
        return rows.with_columns(expected_event="event")
    arrivals = rows.drop_nulls("stop_sequence").with_columns(
        sequence="stop_sequence", recorded_event=pl.lit("arrival"), repeats=True
    )
    rows = pl.concat([arrivals, rows], how="vertical_relaxed").sort("run", "sequence")
    return rows.with_columns(expected_event="event", event=pl.coalesce("recorded_event", "event"))


def timetable_rows(events: pl.DataFrame, timetable: pl.DataFrame, measure: Measure) -> pl.DataFrame:
    """Hidden events go and bridged ones come back. Each row `shows` the result of one of the `events`."""
    rows = events.with_row_index("row").with_columns(shows=leading_rows(events), shown=shown_events(events))
    rows = rows.with_columns(repeats=pl.col("shows") != pl.col("row"))
    if "role" in events and timetable["role"].count():
        day = timetable.filter(service_date=events["service_date"][0])
        rows = pl.concat([rows, _left_out(rows, day)], how="vertical_relaxed").sort("run", "sequence")
    return (
        _as_recorded(rows.with_columns(counts=measure.counts(rows)))
        .filter("shown")
        .cast({"sequence": pl.Int64})
    )


def as_in_timetable(
    events: pl.DataFrame, result: Result, timetable: pl.DataFrame, measure: Measure
) -> tuple[pl.DataFrame, Result]:
    """The timetable's rows and their results. Coupled portions get the leading one's."""
    rows = timetable_rows(events, timetable, measure)
    result = result.take(rows["shows"].to_numpy())
    # A hold counts only once, however many rows show its event.
    counts = ~rows["repeats"].to_numpy()
    held_by_cause_s = {cause: held_s * counts for cause, held_s in result.held_by_cause_s.items()}
    return rows.drop("row", "shows", "repeats"), replace(
        result, held_s=result.held_s * counts, held_by_cause_s=held_by_cause_s
    )
