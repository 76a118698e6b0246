"""Runs an engine over a timetable, day by day, and stores the forecast."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import groupby
from operator import itemgetter

import numpy as np
import polars as pl

from assets.base.progress import log
from assets.base.threads import one_ahead
from assets.base.wording import counted
from assets.constraints.links.declared import check_links
from assets.forecasts.assumptions import defaults_note, timetable_notes
from assets.forecasts.causes import cause_rows, knock_on_by_cause
from assets.forecasts.cluster import Task, solve_each
from assets.forecasts.own_timetable import recorded_locations
from assets.forecasts.requests import Planners, Request
from assets.forecasts.shown import as_in_timetable
from assets.forecasts.summaries import Summaries
from assets.model.model import Model
from assets.model.rounding import as_recorded, thresholds_needed
from assets.model.settings import Calibration, ForecastSettings
from assets.scenarios.planning import DayPlan, Planner
from assets.warehouse.database import Warehouse
from propagation.base.result import Result
from quality_checks.tables.diagnosis import DIAGNOSIS_TABLES
from quality_checks.tables.forecasts import (
    FORECAST_BATCHES,
    FORECAST_CAUSES,
    FORECAST_DAYS,
    FORECAST_EVENTS,
    FORECAST_SUMMARIES,
    FORECAST_TIMETABLES,
    FORECASTS,
)
from quality_checks.tables.what_if import ADVICE_TABLES, COMPARISONS

_TABLES = (
    *DIAGNOSIS_TABLES,
    FORECASTS,
    FORECAST_TIMETABLES,
    FORECAST_EVENTS,
    FORECAST_DAYS,
    FORECAST_SUMMARIES,
    FORECAST_BATCHES,
    FORECAST_CAUSES,
    *ADVICE_TABLES,
)
_FALLBACKS = {
    "line": "the line's history, as the train is new there",
    "place": "the location's history, as the line is new there",
    "pooled": "values pooled over the whole railway, as too few trains are recorded doing the same there",
    "default": "the default delays in the settings, as there is no history, or too little",
}
_NOTES_KEPT = 12


@dataclass(frozen=True)
class DayForecast:
    day: date
    rows: pl.DataFrame  # the described events, with the columns of forecast_events
    result: Result
    causes: pl.DataFrame


def _thresholds_s(options: ForecastSettings) -> dict[str, int]:
    return {
        "p_within_3min": 180,
        "p_within_5min": 300,
        "p_within_6min": 360,
        "p_within_threshold": options.threshold_s,
        "p_punctual": options.measure.threshold_s,
    }


def _task(plan: DayPlan, options: ForecastSettings) -> Task:
    thresholds_s = thresholds_needed(_thresholds_s(options).values(), plan.events)
    return Task(plan.network, options.engine, options.train_order, options.runs, options.seed, thresholds_s)


def _with_result(events: pl.DataFrame, result: Result, thresholds_s: dict[str, int]) -> pl.DataFrame:
    return events.with_columns(
        *(
            pl.Series(name, getattr(result, name), pl.Float64).clip(0)
            for name in ("mean_delay_s", "knock_on_s", "held_s")
        ),
        *(
            pl.Series(name, result.within[limit], pl.Float64).clip(0, 1)
            for name, limit in thresholds_s.items()
        ),
        delay_quantiles_s=pl.Series(result.quantiles_s.astype(float).round(1)).arr.to_list(),
    ).with_columns(p_punctual=pl.when("counts").then("p_punctual"))


def _day_forecast(
    plan: DayPlan, result: Result, timetable: pl.DataFrame, options: ForecastSettings
) -> DayForecast:
    thresholds_s = _thresholds_s(options)
    causes = knock_on_by_cause(plan.events, result, plan.network.is_first)
    events, result = as_in_timetable(plan.events, result, timetable, options.measure)
    recorded = as_recorded(result, events, thresholds_s.values())
    return DayForecast(plan.day, _with_result(events, recorded, thresholds_s), recorded, causes)


def forecast_day(plan: DayPlan, timetable: pl.DataFrame, options: ForecastSettings) -> DayForecast:
    ((_, result),) = solve_each([(None, _task(plan, options))])
    return _day_forecast(plan, result, timetable, options)


def _forecast_days(
    work: Sequence[tuple[Planner, pl.DataFrame, ForecastSettings]], dask: str | None = None
) -> Iterator[tuple[int, DayForecast]]:
    """Every day of every timetable in turn, each with the number of its timetable."""
    n_days = sum(timetable["service_date"].n_unique() for _, timetable, _ in work)
    plans = ((number, plan) for number, (planner, days, _) in enumerate(work) for plan in planner.plans(days))

    def tasks() -> Iterator[tuple[tuple[int, DayPlan], Task]]:
        for done, (number, plan) in enumerate(one_ahead(plans), 1):
            log.info("Forecasting %s: day %d of %d", plan.day, done, n_days)
            yield (number, plan), _task(plan, work[number][2])

    for (number, plan), result in solve_each(tasks(), dask):
        yield number, _day_forecast(plan, result, *work[number][1:])


def day_row(forecast: DayForecast) -> pl.DataFrame:
    """Of `forecast_days`, without the forecast's name."""
    rows = forecast.rows
    weight = np.maximum(rows["run_probability"].to_numpy(), 1e-300)
    low, high = forecast.result.punctuality_band or (None, None)
    means = {"within_3min": "p_within_3min", "mean_delay_s": "mean_delay_s", "knock_on_s": "knock_on_s"}
    row = {
        "service_date": forecast.day,
        "n_events": len(rows),
        "within_3min_p10": low,
        "within_3min_p90": high,
    }
    row["punctuality"] = (
        rows.select(
            pl.col("p_punctual").dot("run_probability") / pl.col("run_probability").filter("counts").sum()
        )
        .to_series()
        .fill_nan(None)
        .item()
    )
    return pl.DataFrame(
        [row | {name: np.average(rows[column], weights=weight) for name, column in means.items()}]
    )


def _fallback_notes(bases: Counter[str], model: Model) -> list[str]:
    notes = [
        f"For {counted(bases[basis], 'event')}, the forecast uses {words}."
        for basis, words in _FALLBACKS.items()
        if bases[basis]
    ]
    if bases["default"]:
        notes.append(defaults_note(model.settings.model.defaults))
    if not any(model.constants.day_effects):
        notes.append("No good and bad days are known from records, so days may vary more than forecast.")
    if model.constraints.headways["h_min_s"].is_null().all():
        notes.append(
            f"No minimum headway is known from records. Those not declared are taken to be at most"
            f" {model.settings.headways.default_same_track_s:g} s on one track."
        )
    return notes


def _forget(warehouse: Warehouse, name: str) -> None:
    for table in _TABLES:
        warehouse.delete(table, forecast=name)
    warehouse.delete(COMPARISONS, forecast_a=name)
    warehouse.delete(COMPARISONS, forecast_b=name)


def _store_days(
    warehouse: Warehouse, request: Request, days: Iterable[DayForecast]
) -> tuple[Counter[str], list[str]]:
    """Returns the number of events on each basis, and the engine's notes."""
    name, timetable = request.name, request.timetable
    named = pl.lit(name).alias("forecast")
    warehouse.append(FORECAST_TIMETABLES, timetable.with_columns(named))
    summaries, bases, causes = Summaries(), Counter[str](), []
    engine_notes: dict[str, None] = {}
    for forecast in days:
        warehouse.append(FORECAST_EVENTS, forecast.rows.with_columns(named))
        warehouse.append(FORECAST_DAYS, day_row(forecast).with_columns(named))
        summaries.add(forecast.rows, forecast.result)
        causes.append(forecast.causes)
        bases.update(dict(forecast.rows["basis"].value_counts().iter_rows()))
        engine_notes |= dict.fromkeys(forecast.result.notes)
    warehouse.append(FORECAST_SUMMARIES, summaries.rows().with_columns(named))
    warehouse.append(FORECAST_BATCHES, summaries.batch_rows().with_columns(named))
    warehouse.append(FORECAST_CAUSES, cause_rows(causes).with_columns(named))
    notes = list(engine_notes)[:_NOTES_KEPT]
    if len(engine_notes) > _NOTES_KEPT:
        notes.append(
            f"The engine had {len(engine_notes) - _NOTES_KEPT} more notes; use --date to see one day's."
        )
    return bases, notes


def _about(request: Request, bases: Counter[str], notes: list[str], model: str | None) -> pl.DataFrame:
    options = request.options
    row = {
        "forecast": request.name,
        "timetable": request.timetable_source,
        "scenario": request.scenario_text,
        "engine": options.engine,
        "train_order": options.train_order,
        "runs": options.runs if options.engine == "simulation" else None,
        "seed": options.seed,
        "threshold_s": options.threshold_s,
        "first_day": request.timetable["service_date"].min(),
        "last_day": request.timetable["service_date"].max(),
        "n_events": bases.total(),
        "n_fallback": bases.total() - bases["train"],
        "notes": notes,
        "settings": options.model_dump_json(),
        "model": model,
        "given": "entries"
        if "entry_delay_s" in request.timetable and request.timetable["entry_delay_s"].count()
        else None,
        "measure": options.measure.in_words,
    }
    return pl.DataFrame([row], schema_overrides={"notes": pl.List(pl.String)})


def store_forecasts(
    warehouse: Warehouse, requests: Sequence[Request], settings: Calibration, dask: str | None = None
) -> None:
    """Make the forecasts, each in place of any other of its name. `dask` is the address of a scheduler."""
    planners = Planners(warehouse, settings)
    work = [(planners.planner(request), request.timetable, request.options) for request in requests]
    for number, days in groupby(_forecast_days(work, dask), key=itemgetter(0)):
        request, planner = requests[number], work[number][0]
        _forget(warehouse, request.name)
        bases, engine_notes = _store_days(warehouse, request, map(itemgetter(1), days))
        known = recorded_locations(warehouse) if request.timetable_source else None
        notes = [
            *timetable_notes(request.timetable, request.options, known),
            *_fallback_notes(bases, planners.model),
            *check_links(request.timetable, request.options.declared),
            *request.options.measure.unknown_names(request.timetable),
            *planner.notes,
            *engine_notes,
        ]
        warehouse.append(FORECASTS, _about(request, bases, notes, warehouse.get_property("model_stamp")))
