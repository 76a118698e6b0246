"""The Dagster steps that answer a planner's questions. They run when asked, and in no refresh."""

from pathlib import Path

import dagster as dg
from pydantic import Field

from assets.forecasts.advice.advising import AdviceOptions, store_advice
from assets.forecasts.comparing import store_comparison
from assets.forecasts.disruptions.fitting import fit_disruptions
from assets.forecasts.disruptions.log_file import read_log
from assets.forecasts.forecasting import store_forecasts
from assets.forecasts.requests import sweep_requests
from assets.forecasts.settings import TYPICAL
from assets.table_assets import Results, SettingsParam, WarehouseParam, materialized, parse_day, table_asset
from quality_checks.tables.disruptions import DISRUPTION_FITS, DISRUPTION_LOG, INCIDENTS
from quality_checks.tables.forecasts import FORECAST_SUMMARIES, FORECASTS
from quality_checks.tables.model import DELAY_MODEL
from quality_checks.tables.primary_delays import KNOCK_ON_DELAYS, PRIMARY_DELAYS
from quality_checks.tables.what_if import ADVICE, COMPARISONS, RETIMINGS

_GROUP = "what_if"


class CompareConfig(dg.Config):
    a: str = Field(TYPICAL, description="The forecast to compare with.")
    b: list[str] = Field(default_factory=list, description="Stored forecasts to compare with it.")
    scenarios: list[str] = Field(
        default_factory=list,
        description="Scenario files to forecast on top of it first, each named by its file.",
    )
    dask: str | None = Field(None, description="The address of a Dask scheduler.")


class AdviceConfig(dg.Config):
    forecast: str = TYPICAL
    date: str | None = Field(None, description="Which of its days, YYYY-MM-DD; else the busiest.")
    max_shift_s: int | None = Field(None, description="Default: 120.")
    step_s: int | None = Field(None, description="Shifts are multiples of this. Default: 30.")
    max_share: float | None = Field(None, description="Of the day's trains. Default: 0.05.")
    freeze: list[str] = Field(default_factory=list, description="Trains, lines or categories that must stay.")
    trials: int | None = Field(None, description="Simulations to spend on the search. Default: 256.")


class DisruptionConfig(dg.Config):
    log: str | None = Field(None, description="A CSV file of infrastructure faults; else they are detected.")


@table_asset(COMPARISONS, group=_GROUP, deps=[FORECAST_SUMMARIES, DELAY_MODEL])
def comparisons(config: CompareConfig, warehouse: WarehouseParam, settings: SettingsParam) -> Results:
    requests = sweep_requests(warehouse, config.a, [Path(path) for path in config.scenarios])
    if requests:
        store_forecasts(warehouse, requests, settings, config.dask)
    for name in (*config.b, *(request.name for request in requests if request.name != config.a)):
        store_comparison(warehouse, config.a, name)
    yield materialized(warehouse, COMPARISONS)


@table_asset(ADVICE, RETIMINGS, group=_GROUP, deps=[FORECASTS, DELAY_MODEL])
def advice(config: AdviceConfig, warehouse: WarehouseParam, settings: SettingsParam) -> Results:
    options = AdviceOptions().changed(**config.model_dump(exclude={"forecast", "date"}))
    store_advice(
        warehouse, config.forecast, parse_day(config.date) if config.date else None, options, settings
    )
    figures = warehouse.read(ADVICE, forecast=config.forecast).select("n_moved", "knock_on_saved_s")
    yield materialized(warehouse, ADVICE, **figures.row(0, named=True))
    yield materialized(warehouse, RETIMINGS)


@table_asset(INCIDENTS, DISRUPTION_FITS, group=_GROUP, deps=[PRIMARY_DELAYS, KNOCK_ON_DELAYS, DELAY_MODEL])
def disruption_fits(config: DisruptionConfig, warehouse: WarehouseParam, settings: SettingsParam) -> Results:
    warehouse.delete(DISRUPTION_LOG)
    if config.log:
        locations = warehouse.frame("SELECT DISTINCT location FROM events ORDER BY ALL")["location"].to_list()
        warehouse.append(DISRUPTION_LOG, read_log(Path(config.log), warehouse.timezone, locations))
    faults, fits = fit_disruptions(warehouse, settings)
    warehouse.replace(INCIDENTS, faults.incidents)
    warehouse.replace(DISRUPTION_FITS, fits)
    yield materialized(warehouse, INCIDENTS)
    yield materialized(warehouse, DISRUPTION_FITS, single_train_faults=len(faults.train_faults))
