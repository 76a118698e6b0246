"""The Dagster step that notes each refresh, and warns of what has changed for the worse."""

import shutil
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import dagster as dg

from assets.base.progress import log
from assets.forecasts.backtest import model_name
from assets.model.settings import ForecastSettings
from assets.monitoring import drift
from assets.monitoring.clocks import shifted_clocks
from assets.monitoring.history import record_refresh
from assets.monitoring.settings import MonitoringSettings
from assets.warehouse.database import Warehouse
from assets.warehouse.table_assets import Results, WarehouseParam, materialized, table_asset
from quality_checks.tables.backtests import BACKTEST_DAYS, BACKTEST_SCORES
from quality_checks.tables.bookkeeping import SERVICE_DAYS
from quality_checks.tables.forecasts import FORECAST_SUMMARIES
from quality_checks.tables.monitoring import REFRESH_HISTORY

# A run needs room for two copies. The warning comes while there is still time to act.
_COPIES = 4
_CHECKS = {
    "records_are_fresh": "Warns when records stop coming.",
    "feed_is_full": "Warns when the latest day has far fewer actual times than such days usually have.",
    "locations_still_report": "Warns when a location that usually reports has no actual times.",
    "clocks_hold": "Warns when all times have moved together, at one location or everywhere.",
    "forecasts_hold_their_band": "Warns when held-out days keep falling outside their forecast band.",
    "disk_has_room": f"Warns when the disk has no room for {_COPIES} more copies of the database.",
}


def _lack_of_room(warehouse: Warehouse) -> str | None:
    size = sum(file.stat().st_size for file in warehouse.folder.glob("*.duckdb"))
    free = shutil.disk_usage(warehouse.folder).free
    if free >= _COPIES * size:
        return None
    return f"The disk has {free / 1e6:,.0f} MB free, and a run needs about {2 * size / 1e6:,.0f} MB."


def findings(
    warehouse: Warehouse, now: datetime, model: str, settings: MonitoringSettings
) -> dict[str, str | None]:
    """By check: what is wrong, or None."""
    today = now.astimezone(ZoneInfo(warehouse.timezone)).date()
    feed = drift.read_feed(warehouse, today)
    # Nobody waits for more of the demo's records.
    stale_after_days = 0 if warehouse.get_property("notice") else settings.stale_after_days
    return {
        "records_are_fresh": drift.staleness(warehouse, today, stale_after_days),
        "feed_is_full": drift.thinning(feed, settings.thin_share),
        "locations_still_report": drift.vanished_locations(feed, settings.location_events),
        "clocks_hold": shifted_clocks(warehouse, feed, settings.clock_shift_s),
        "forecasts_hold_their_band": drift.missed_bands(
            warehouse.read(BACKTEST_DAYS, model=model), settings.band_days
        ),
        "disk_has_room": _lack_of_room(warehouse),
    }


@table_asset(
    REFRESH_HISTORY,
    group="monitoring",
    deps=[SERVICE_DAYS, FORECAST_SUMMARIES, BACKTEST_SCORES, BACKTEST_DAYS],
    checks=[
        dg.AssetCheckSpec(name, asset=REFRESH_HISTORY.name, description=description)
        for name, description in _CHECKS.items()
    ],
)
def refresh_history(
    warehouse: WarehouseParam,
    monitoring_settings: dg.ResourceParam[MonitoringSettings],
    forecast_settings: dg.ResourceParam[ForecastSettings],
) -> Results:
    now, model = datetime.now(UTC), model_name(forecast_settings)
    found = findings(warehouse, now, model, monitoring_settings)
    record_refresh(warehouse, now, model, [name for name, finding in found.items() if finding])
    yield materialized(warehouse, REFRESH_HISTORY)
    for name, finding in found.items():
        if finding:
            log.warning("%s", finding)
        yield dg.AssetCheckResult(
            check_name=name,
            asset_key=REFRESH_HISTORY.name,
            passed=not finding,
            severity=dg.AssetCheckSeverity.WARN,
            description=finding,
        )
