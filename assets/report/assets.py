"""The Dagster step that writes the report."""

import dagster as dg
from pydantic import Field

from assets.base.progress import log
from assets.model.settings import Calibration
from assets.report.page import render_report
from assets.warehouse.table_assets import HomeParam, Results, WarehouseParam, published_step
from quality_checks.tables import (
    backtests,
    bookkeeping,
    capacity,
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
    capacity.LINE_CAPACITY,
    capacity.CAPACITY_CURVES,
    capacity.OCCUPANCY,
    capacity.THIN_BUFFERS,
    capacity.CRITICAL_POINTS,
    what_if.COMPARISONS,
    what_if.ADVICE,
    what_if.ADVICE_CHANGES,
    what_if.RETIMINGS,
)


class ReportConfig(dg.Config):
    forecast: str | None = Field(None, description="Which forecast; else typical, else the latest stored.")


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
    home: HomeParam,
) -> Results:
    log.info("Writing the report")
    page = render_report(warehouse, calibration, config.forecast).encode()
    (warehouse.folder / "publish" / home.report.name).write_bytes(page)
    yield dg.MaterializeResult(
        metadata={"path": dg.MetadataValue.path(home.report), "size_mb": round(len(page) / 1e6, 2)}
    )
