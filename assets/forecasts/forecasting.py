"""Runs an engine over a timetable, day by day, and stores the forecast."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from assets.distributions.model import Model
from assets.errors import KnockonError
from assets.forecasts.links import check_links
from assets.forecasts.network import build_network, describe, headways_for
from assets.forecasts.settings import ForecastSettings
from assets.forecasts.summaries import Summaries
from assets.progress import log
from assets.settings import Settings
from assets.warehouse.database import Warehouse
from assets.wording import counted
from propagation.engines import propagate
from propagation.network import Network
from propagation.result import Result
from quality_checks.tables.forecasts import (
    FORECAST_BATCHES,
    FORECAST_DAYS,
    FORECAST_EVENTS,
    FORECAST_SUMMARIES,
    FORECAST_TIMETABLES,
    FORECASTS,
)
from quality_checks.tables.records import EVENTS

_TABLES = (
    FORECASTS,
    FORECAST_TIMETABLES,
    FORECAST_EVENTS,
    FORECAST_DAYS,
    FORECAST_SUMMARIES,
    FORECAST_BATCHES,
)
_THRESHOLDS_S = {"p_within_3min": 180, "p_within_5min": 300, "p_within_6min": 360}
_FALLBACKS = {
    "line": "their line's history, as the train is new there",
    "place": "their location's history, as the line is new there",
    "pooled": "values pooled over the whole railway, as there is too little history at their location",
    "default": "the default delays in the settings, as there is no history",
}
_NOTES_KEPT = 12


@dataclass(frozen=True)
class DayForecast:
    day: date
    rows: pl.DataFrame  # the described events, with the columns of forecast_events
    result: Result


def timetable_of(warehouse: Warehouse, days: list[date]) -> pl.DataFrame:
    """What was planned for those days, whatever came of it."""
    return warehouse.read(EVENTS, service_date=days).drop("actual", "delay_s", "cancelled")


def run_engine(network: Network, settings: ForecastSettings) -> Result:
    try:
        return propagate(
            network,
            engine=settings.engine,
            order=settings.train_order,
            runs=settings.runs,
            seed=settings.seed,
            thresholds_s=sorted({*_THRESHOLDS_S.values(), settings.threshold_s}),
        )
    except ValueError as error:
        raise KnockonError(str(error)) from error


def _with_result(events: pl.DataFrame, result: Result, threshold_s: int) -> pl.DataFrame:
    thresholds_s = _THRESHOLDS_S | {"p_within_threshold": threshold_s}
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
    )


def forecast_each_day(timetable: pl.DataFrame, model: Model, settings: Settings) -> Iterator[DayForecast]:
    days = timetable["service_date"].unique().sort()
    for number, day in enumerate(days, 1):
        log.info("Forecasting %s: day %d of %d", day, number, len(days))
        events = describe(timetable.filter(service_date=day), model, settings)
        network = build_network(events, headways_for(events, model, settings), model, settings.forecast)
        result = run_engine(network, settings.forecast)
        yield DayForecast(day, _with_result(events, result, settings.forecast.threshold_s), result)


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
    return pl.DataFrame(
        [row | {name: np.average(rows[column], weights=weight) for name, column in means.items()}]
    )


def _fallback_notes(bases: Counter[str], model: Model, settings: Settings) -> list[str]:
    notes = [
        f"{counted(bases[basis], 'event')} rest on {words}."
        for basis, words in _FALLBACKS.items()
        if bases[basis]
    ]
    if model.headways["h_min_s"].is_null().all():
        notes.append(
            f"No minimum headway is known from records. Those not declared are taken to be at most"
            f" {settings.headways.default_same_track_s:g} s on one track."
        )
    return notes


def store_forecast(
    warehouse: Warehouse,
    name: str,
    timetable: pl.DataFrame,
    model: Model,
    settings: Settings,
    *,
    source: str | None,
) -> None:
    """Make the forecast, in place of any other of that name."""
    for table in _TABLES:
        warehouse.delete(table, forecast=name)
    named = pl.lit(name).alias("forecast")
    block = pl.col("block") if "block" in timetable.columns else pl.lit(None, pl.String).alias("block")
    warehouse.append(FORECAST_TIMETABLES, timetable.with_columns(named, block))
    summaries, bases = Summaries(), Counter[str]()
    engine_notes: dict[str, None] = {}
    for forecast in forecast_each_day(timetable, model, settings):
        warehouse.append(FORECAST_EVENTS, forecast.rows.with_columns(named))
        warehouse.append(FORECAST_DAYS, day_row(forecast).with_columns(named))
        summaries.add(forecast.rows, forecast.result)
        bases.update(dict(forecast.rows["basis"].value_counts().iter_rows()))
        engine_notes |= dict.fromkeys(forecast.result.notes)
    warehouse.append(FORECAST_SUMMARIES, summaries.rows().with_columns(named))
    warehouse.append(FORECAST_BATCHES, summaries.batch_rows().with_columns(named))
    options = settings.forecast
    notes = [
        *_fallback_notes(bases, model, settings),
        *check_links(timetable, options),
        *list(engine_notes)[:_NOTES_KEPT],
    ]
    if len(engine_notes) > _NOTES_KEPT:
        notes.append(
            f"The engine had {len(engine_notes) - _NOTES_KEPT} more notes; use --date to see one day's."
        )
    row = {
        "forecast": name,
        "timetable": source,
        "scenario": None,
        "engine": options.engine,
        "train_order": options.train_order,
        "runs": options.runs if options.engine == "simulation" else None,
        "seed": options.seed,
        "threshold_s": options.threshold_s,
        "first_day": timetable["service_date"].min(),
        "last_day": timetable["service_date"].max(),
        "n_events": bases.total(),
        "n_fallback": bases.total() - bases["train"],
        "notes": notes,
        "settings": options.model_dump_json(),
    }
    warehouse.append(FORECASTS, pl.DataFrame([row], schema_overrides={"notes": pl.List(pl.String)}))
