"""The Dagster step that writes the report."""

import dagster as dg
from pydantic import Field

from assets.base.progress import log
from assets.capacity.settings import CapacitySettings
from assets.diagnosis.diagnosing import diagnose
from assets.forecasts.requests import chosen_forecast, stored_forecast
from assets.model.settings import Calibration
from assets.warehouse.table_assets import HomeParam, Results, WarehouseParam, published_step
from quality_checks.tables import (
    backtests,
    bookkeeping,
    diagnosis,
    fits,
    forecasts,
    headways,
    primary_delays,
    records,
    what_if,
)

SHOWN = (
    records.EVENTS,
    records.REJECTED_RECORDS,
    records.AMENDED_RECORDS,
    records.SOURCE_FILES,
    bookkeeping.SERVICE_DAYS,
    headways.PLANNED_HEADWAYS,
    headways.MINIMUM_HEADWAYS,
    headways.BUFFER_TIMES,
    primary_delays.PRIMARY_DELAYS,
    primary_delays.KNOCK_ON_DELAYS,
    fits.DISTRIBUTION_FITS,
    forecasts.FORECASTS,
    forecasts.FORECAST_EVENTS,
    forecasts.FORECAST_DAYS,
    forecasts.FORECAST_SUMMARIES,
    backtests.BACKTEST_SCORES,
    backtests.BACKTEST_DAYS,
    backtests.BACKTEST_CALIBRATION,
    *diagnosis.DIAGNOSIS_TABLES,
    what_if.COMPARISONS,
    what_if.ADVICE,
    what_if.ADVICE_CHANGES,
    what_if.RETIMINGS,
)


class ReportConfig(dg.Config):
    forecast: str | None = Field(None, description="Which forecast; else typical, else the latest stored.")
    against: str | None = Field(None, description="Another forecast, to set it beside.")


@dg.asset(
    group_name="report",
    deps=[table.name for table in SHOWN],
    kinds={"html"},
    description="One HTML file that works offline: how punctual, how sure, where fragile, what to change.",
)
@published_step
def report(
    config: ReportConfig,
    warehouse: WarehouseParam,
    calibration: dg.ResourceParam[Calibration],
    capacity_settings: dg.ResourceParam[CapacitySettings],
    home: HomeParam,
) -> Results:
    # Their libraries would add to the start of every command.
    from assets.report.page import render_report
    from assets.report.workbook import write_report_workbook

    if about := chosen_forecast(warehouse, config.forecast):
        # For a run of this step alone; otherwise it has just been done.
        diagnose(warehouse, about["forecast"], capacity_settings, calibration)
    elif config.against is not None:
        stored_forecast(warehouse, config.against)
    log.info("Writing the report")
    page = render_report(warehouse, calibration, config.forecast, config.against).encode()
    write_report_workbook(warehouse, about, config.against, warehouse.folder / "publish" / home.workbook.name)
    (warehouse.folder / "publish" / home.report.name).write_bytes(page)
    yield dg.MaterializeResult(
        metadata={"path": dg.MetadataValue.path(home.report), "size_mb": round(len(page) / 1e6, 2)}
    )
