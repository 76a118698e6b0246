"""The Dagster steps that forecast, and that test the forecast on days it has not seen."""

from collections.abc import Callable
from datetime import date
from functools import partial
from pathlib import Path

import dagster as dg
import polars as pl
from pydantic import Field

from assets.base.errors import KnockonError
from assets.base.progress import log
from assets.base.second_process import Meanwhile
from assets.base.toml_files import read_text
from assets.forecasts.backtest import (
    BACKTEST_TABLES,
    LEAST_DAYS,
    backtest_tables,
    held_out_days,
    losses,
    model_name,
)
from assets.forecasts.forecasting import store_forecasts
from assets.forecasts.link_file import with_links_from
from assets.forecasts.own_timetable import own_timetable
from assets.forecasts.recorded_days import timetable_of
from assets.forecasts.requests import Request
from assets.forecasts.settings import ENGINES, TYPICAL, BacktestSettings
from assets.model.settings import Calibration, ForecastSettings
from assets.scenarios.names import respelt
from assets.timetables.names import own_names
from assets.timetables.settings import TimetableSettings
from assets.timetables.typical_day import typical_day
from assets.warehouse.database import Warehouse
from assets.warehouse.table_assets import Results, WarehouseParam, materialized, parse_day, table_asset
from quality_checks.schema import Table
from quality_checks.tables.backtests import (
    BACKTEST_CALIBRATION,
    BACKTEST_DAYS,
    BACKTEST_SCORES,
    ENTRY_BACKTEST_SCORES,
)
from quality_checks.tables.forecasts import (
    FORECAST_CAUSES,
    FORECAST_DAYS,
    FORECAST_EVENTS,
    FORECAST_SUMMARIES,
    FORECASTS,
)
from quality_checks.tables.headways import CONFLICTS, MINIMUM_HEADWAYS
from quality_checks.tables.model import DELAY_MODEL, PRIORITIES
from quality_checks.tables.records import EVENTS

_BEATS_RIVALS = dg.AssetCheckSpec(
    "beats_rivals",
    asset=BACKTEST_SCORES.name,
    description="Warns if simply repeating the past would have forecast the held-out days better.",
)


class EngineConfig(dg.Config):
    """What is left out comes from knockon.toml."""

    engine: str | None = Field(None, description="simulation or analytic")
    order: str | None = Field(None, description="dispatch, pairwise or fixed")
    runs: int | None = None
    seed: int | None = None
    given: str | None = Field(None, description="entries: each train's first actual time is taken as known.")

    @property
    def has_entries(self) -> bool:
        if self.given not in (None, "entries"):
            raise KnockonError(f"Only entries can be given, not {self.given!r}.")
        return bool(self.given)

    def over(self, settings: ForecastSettings) -> ForecastSettings:
        if self.engine and self.engine != settings.engine:
            settings = settings.model_copy(update={"order": None})
        return settings.changed(engine=self.engine, order=self.order, runs=self.runs, seed=self.seed)


class ForecastConfig(EngineConfig):
    name: str = Field(TYPICAL, description="A forecast of the same name is replaced.")
    timetable: str | None = Field(None, description="A timetable file; else a day of the records.")
    date: str | None = Field(None, description="One service day, YYYY-MM-DD.")
    threshold_s: int | None = None
    links: str | None = Field(None, description="A CSV file of connections and turnarounds.")
    scenario: str | None = Field(None, description="A scenario file.")
    scenario_text: str | None = Field(None, description="A scenario as TOML, in place of a file.")
    dask: str | None = Field(None, description="The address of a Dask scheduler.")
    reading: dict[str, str] = Field(default_factory=dict, description="timezone, format, mapping, ...")


class BacktestConfig(EngineConfig):
    cut: str | None = Field(None, description="The first day to hold out, YYYY-MM-DD.")
    all_engines: bool = False


def _timetable(config: ForecastConfig, warehouse: Warehouse, settings: TimetableSettings) -> pl.DataFrame:
    day = parse_day(config.date) if config.date else None
    if config.timetable:
        timetable = own_timetable(
            warehouse, Path(config.timetable), day, config.reading, settings, entries=config.has_entries
        )
    else:
        timetable = timetable_of(warehouse, [day or typical_day(warehouse)], entries=config.has_entries)
    if timetable.is_empty():
        raise KnockonError(f"The records have no trains on {day}.")
    if config.has_entries and not (
        "entry_delay_s" in timetable.columns and timetable["entry_delay_s"].count()
    ):
        raise KnockonError(
            f"{config.timetable or 'That day'} has no actual time at any train's first event to give."
        )
    return timetable


@table_asset(
    FORECAST_EVENTS,
    FORECAST_DAYS,
    FORECAST_SUMMARIES,
    FORECAST_CAUSES,
    FORECASTS,
    group="forecasts",
    deps=[DELAY_MODEL, PRIORITIES, MINIMUM_HEADWAYS],
)
def forecast_events(
    config: ForecastConfig,
    warehouse: WarehouseParam,
    calibration: dg.ResourceParam[Calibration],
    forecast_settings: dg.ResourceParam[ForecastSettings],
    timetable_settings: dg.ResourceParam[TimetableSettings],
) -> Results:
    if not config.name.strip():
        raise KnockonError("A forecast needs a name.")
    options = config.over(forecast_settings).changed(threshold_s=config.threshold_s)
    options = with_links_from(Path(config.links), options) if config.links else options
    if config.scenario and config.scenario_text:
        raise KnockonError("Give either scenario or scenario_text.")
    text = read_text(Path(config.scenario)) if config.scenario else config.scenario_text
    timetable = _timetable(config, warehouse, timetable_settings)
    options = respelt(options, own_names(timetable))
    request = Request(
        config.name, timetable, options, config.timetable, text, config.scenario or "scenario_text"
    )
    store_forecasts(warehouse, [request], calibration, config.dask)
    overall = warehouse.read(FORECAST_SUMMARIES, forecast=config.name, dimension="all")
    figures = overall.select("forecast", "within_3min", "mean_delay_s", "knock_on_share").row(0, named=True)
    yield materialized(warehouse, FORECAST_EVENTS, **figures)
    for table in (FORECAST_DAYS, FORECAST_SUMMARIES, FORECAST_CAUSES, FORECASTS):
        yield materialized(warehouse, table)


def backtest_work(
    config: BacktestConfig,
    warehouse: Warehouse,
    calibration: Calibration,
    forecast: ForecastSettings,
    settings: BacktestSettings,
) -> tuple[ForecastSettings, list[date], Callable[[Warehouse], dict[Table, pl.DataFrame]]]:
    """The engine of the forecasts, the days held out, and the work that gives the rows to store."""
    own = config.over(forecast.changed(runs=settings.runs))
    engines = (
        [own.changed(engine=engine, order=order) for engine, order in ENGINES]
        if config.all_engines
        else [own]
    )
    days = held_out_days(warehouse, parse_day(config.cut) if config.cut else None, settings.days)
    work = partial(
        backtest_tables, days=days, settings=calibration, engines=engines, only_entries=config.has_entries
    )
    return own, days, work


@table_asset(*BACKTEST_TABLES, group="forecasts", deps=[EVENTS, CONFLICTS], checks=[_BEATS_RIVALS], late=True)
def backtest_scores(
    config: BacktestConfig,
    warehouse: WarehouseParam,
    meanwhile: dg.ResourceParam[Meanwhile],
    calibration: dg.ResourceParam[Calibration],
    forecast_settings: dg.ResourceParam[ForecastSettings],
    backtest_settings: dg.ResourceParam[BacktestSettings],
) -> Results:
    own, days, work = backtest_work(config, warehouse, calibration, forecast_settings, backtest_settings)
    for table, rows in meanwhile.result(BACKTEST_SCORES.name, lambda: work(warehouse)).items():
        warehouse.replace(table, rows)
    scores = warehouse.read(BACKTEST_SCORES)
    figures = scores.filter(model=model_name(own)).select(
        "crps_ratio", "brier_ratio", "punctuality_error_points"
    )
    yield materialized(warehouse, BACKTEST_SCORES, **(figures.row(0, named=True) if len(figures) else {}))
    yield materialized(warehouse, BACKTEST_DAYS)
    yield materialized(warehouse, BACKTEST_CALIBRATION)
    yield materialized(warehouse, ENTRY_BACKTEST_SCORES)
    if not days:
        doubt = f"The forecast is untested: a backtest needs actual times on at least {LEAST_DAYS} days."
    elif lost := losses(
        warehouse.read(ENTRY_BACKTEST_SCORES) if config.has_entries else scores, model_name(own)
    ):
        doubt = f"On the held-out days, {'; '.join(lost)}."
    else:
        doubt = None
    if doubt:
        log.warning(doubt)
    yield dg.AssetCheckResult(
        check_name=_BEATS_RIVALS.name,
        asset_key=BACKTEST_SCORES.name,
        passed=not doubt,
        severity=dg.AssetCheckSeverity.WARN,
        description=doubt,
    )
