"""The timetable of recorded days, holding only what a forecast may know of them."""

from datetime import date

import polars as pl

from assets.timetables.recorded import on_planned_tracks
from assets.timetables.usual import usual_calls
from assets.warehouse.database import Warehouse
from quality_checks.tables.records import EVENTS


def known_beforehand(events: pl.DataFrame, usual: pl.DataFrame, *, entries: bool = False) -> pl.DataFrame:
    """With `entries`, each train's first `delay_s` stays as its `entry_delay_s`."""
    is_first = pl.col("sequence") == pl.col("sequence").min().over("service_date", "train")
    given_s = pl.when(is_first).then("delay_s") if entries else pl.lit(None, pl.Float64)
    timetable = events.with_columns(entry_delay_s=given_s, recorded=True)
    return on_planned_tracks(timetable.drop("actual", "delay_s", "cancelled", strict=False), usual)


def timetable_of(warehouse: Warehouse, days: list[date], *, entries: bool = False) -> pl.DataFrame:
    """What was planned for those days, whatever came of it."""
    events = warehouse.read(EVENTS, service_date=days)
    return known_beforehand(events, usual_calls(warehouse, min(days)), entries=entries)


def usual_for(warehouse: Warehouse, timetable: pl.DataFrame) -> pl.DataFrame | None:
    """The calls that its days were expected to have; None for a planner's timetable, which says all."""
    if "recorded" not in timetable.columns or not timetable["recorded"].any():
        return None
    return usual_calls(warehouse, timetable["service_date"].sort()[0])
