"""Diagnoses a stored forecast, once, and stores what is found."""

from datetime import date

import polars as pl

from assets.base.frames import lookup
from assets.base.progress import log
from assets.capacity.refresh import capacity_tables, indicator_tables
from assets.capacity.sections import Layout
from assets.capacity.settings import CapacitySettings
from assets.constraints.headways.planned import planned_headways
from assets.diagnosis.reasons import delay_parts, hold_rows, holds_between_trains, link_rows
from assets.diagnosis.trace import trace
from assets.diagnosis.worth import weak_points
from assets.forecasts.requests import Planners, busiest_day, stored_forecast, stored_request
from assets.forecasts.shown import timetable_rows
from assets.model.settings import Calibration
from assets.scenarios.planning import DayPlan
from assets.warehouse.database import Warehouse
from quality_checks.tables.diagnosis import (
    DIAGNOSES,
    DIAGNOSIS_TABLES,
    FORECAST_CRITICAL_POINTS,
    FORECAST_DELAY_PARTS,
    FORECAST_HOLDS,
    FORECAST_LINKS,
    FORECAST_SINGLE_TRACKS,
    FORECAST_THIN_BUFFERS,
    WEAK_POINTS,
)

_PAIR = ["first_train", "second_train"]


def _of_the_timetable(
    warehouse: Warehouse, plan: DayPlan, settings: CapacitySettings, calibration: Calibration
) -> dict[str, pl.DataFrame]:
    """The capacity tables of the trains that run, each by its name for a forecast."""
    events = plan.events.filter(pl.col("run_probability") > 0)
    if events.is_empty():
        return {}
    layout = Layout(plan.constraints.headways, plan.constraints.single_tracks, plan.constraints.lanes)
    pairs = planned_headways(events.with_columns(delay_s=pl.lit(None, pl.Float64)), layout.headways)
    planned = events.select("planned", second_train="train", second_sequence="sequence")
    buffers = lookup(pairs, planned.unique(["second_train", "second_sequence"]), planned.columns[1:])
    tables = indicator_tables(events, layout, buffers, settings)
    tables |= capacity_tables(warehouse, events, layout, settings, calibration)
    return {f"forecast_{table.name}": rows for table, rows in tables.items()}


def _both_ways(pairs: pl.DataFrame) -> pl.DataFrame:
    return pl.concat([pairs, pairs.with_columns(first_train="second_train", second_train="first_train")])


def _with_worth(pairs: pl.DataFrame, holds: pl.DataFrame, ranked: pl.DataFrame) -> pl.DataFrame:
    if pairs.is_empty():
        return pairs
    conflicts = holds.filter(~pl.col("cause").is_in(["turnaround", "connection"]))
    held = _both_ways(conflicts.select("held_s", first_train="causing_train", second_train="train"))
    pairs = lookup(pairs, held.group_by(_PAIR).sum(), _PAIR).with_columns(pl.col("held_s").fill_null(0))
    return lookup(pairs, _both_ways(ranked).group_by(_PAIR).agg(weak_point=pl.col("rank").min()), _PAIR)


def _store(warehouse: Warehouse, name: str, day: date, found: dict[str, pl.DataFrame]) -> None:
    for table in DIAGNOSIS_TABLES:
        rows = found.get(table.name, pl.DataFrame())
        named = rows if rows.is_empty() else rows.with_columns(forecast=pl.lit(name), service_date=day)
        warehouse.replace(table, named, forecast=name)


def diagnose(warehouse: Warehouse, name: str, settings: CapacitySettings, calibration: Calibration) -> None:
    """A diagnosis lasts as long as its forecast, unless the capacity settings change."""
    about = stored_forecast(warehouse, name)
    if warehouse.count(DIAGNOSES, forecast=name, settings=settings.model_dump_json()):
        return
    log.info("Tracing the delays of %s", name)
    request, day = stored_request(warehouse, name), busiest_day(warehouse, name)
    options = request.options
    plan = Planners(warehouse, calibration).planner(request).plan(request.timetable, day)
    traced = trace(plan.network, options.runs, options.seed)
    rows = timetable_rows(plan.events, request.timetable, options.measure)
    holds = holds_between_trains(plan, traced)
    points, ranked = weak_points(plan, traced, holds, rows, by_measure=bool(about["measure"]))
    log.info("Judging the timetable of %s", name)
    found = _of_the_timetable(warehouse, plan, settings, calibration)
    for table in (FORECAST_THIN_BUFFERS, FORECAST_CRITICAL_POINTS):
        found[table.name] = _with_worth(found.get(table.name, pl.DataFrame()), holds, ranked)
    made_as = (about["train_order"], about["runs"], about["model"])
    summary = {
        "runs": traced.n_runs,
        "replayed_runs": len(traced.kept),
        "is_exact": made_as == ("dispatch", traced.n_runs, warehouse.get_property("model_stamp")),
        "settings": settings.model_dump_json(),
    }
    found |= {
        DIAGNOSES.name: pl.DataFrame([summary]),
        WEAK_POINTS.name: points,
        FORECAST_DELAY_PARTS.name: delay_parts(plan, traced, rows),
        FORECAST_HOLDS.name: hold_rows(holds),
        FORECAST_LINKS.name: link_rows(plan, traced),
        FORECAST_SINGLE_TRACKS.name: plan.constraints.single_tracks,
    }
    _store(warehouse, name, day, found)
