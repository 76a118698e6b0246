"""The Dagster steps that answer a planner's questions. They run when asked, and in no refresh."""

from pathlib import Path

import dagster as dg
from pydantic import Field

from assets.advice.comparing import store_comparison
from assets.advice.options import AdviceOptions
from assets.forecasts.forecasting import store_forecasts
from assets.forecasts.requests import sweep_requests
from assets.forecasts.settings import TYPICAL
from assets.model.settings import Calibration
from assets.warehouse.table_assets import (
    Results,
    WarehouseParam,
    also_written,
    materialized,
    parse_day,
    table_asset,
)
from quality_checks.tables.forecasts import (
    FORECAST_CAUSES,
    FORECAST_DAYS,
    FORECAST_EVENTS,
    FORECAST_SUMMARIES,
    FORECASTS,
)
from quality_checks.tables.model import DELAY_MODEL
from quality_checks.tables.what_if import ADVICE, ADVICE_TABLES, COMPARISONS

_GROUP = "what_if"
_SWEPT = (FORECAST_CAUSES, FORECAST_EVENTS, FORECAST_DAYS, FORECAST_SUMMARIES, FORECASTS)
_SWEPT_CHECK = dg.AssetCheckSpec(
    "forecasts_meet_declarations",
    asset=COMPARISONS.name,
    blocking=True,
    description="The suites of the forecast tables, if scenarios were forecast for the comparison.",
)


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
    max_share: float | None = Field(
        None, description="Of the day's trains. Default: 0.05; 1 with clock_face."
    )
    freeze: list[str] = Field(default_factory=list, description="Trains, lines or categories that must stay.")
    trials: int | None = Field(None, description="Simulations to spend on the search. Default: 256.")
    clock_face: bool = Field(False, description="Move all trains of a line and direction together.")
    supplements: bool = Field(False, description="Also move running and dwell supplements along journeys.")
    keep_times: list[str] = Field(
        default_factory=list,
        description="PLACE, or NAME@PLACE for a train, line or category: times that stay.",
    )
    objective: str | None = Field(None, description="delay (the default), or measure for the operator's own.")


@table_asset(COMPARISONS, group=_GROUP, deps=[FORECAST_SUMMARIES, DELAY_MODEL], checks=[_SWEPT_CHECK])
def comparisons(
    config: CompareConfig, warehouse: WarehouseParam, calibration: dg.ResourceParam[Calibration]
) -> Results:
    requests = sweep_requests(warehouse, config.a, [Path(path) for path in config.scenarios])
    if requests:
        store_forecasts(warehouse, requests, calibration, config.dask)
    for name in (*config.b, *(request.name for request in requests if request.name != config.a)):
        store_comparison(warehouse, config.a, name)
    yield materialized(warehouse, COMPARISONS)
    yield also_written(warehouse, _SWEPT_CHECK, _SWEPT if requests else ())


@table_asset(*ADVICE_TABLES, group=_GROUP, deps=[FORECASTS, DELAY_MODEL])
def advice(
    config: AdviceConfig, warehouse: WarehouseParam, calibration: dg.ResourceParam[Calibration]
) -> Results:
    options = AdviceOptions().changed(**config.model_dump(exclude={"forecast", "date"}))
    from assets.advice.advising import store_advice  # Its solvers would add to the start of every command.

    store_advice(
        warehouse, config.forecast, parse_day(config.date) if config.date else None, options, calibration
    )
    figures = warehouse.read(ADVICE, forecast=config.forecast).select("n_moved", "knock_on_saved_s")
    yield materialized(warehouse, ADVICE, **figures.row(0, named=True))
    yield from (materialized(warehouse, table) for table in ADVICE_TABLES[1:])
