"""The headline figures of each refresh."""

from datetime import datetime
from importlib.metadata import version

from assets.forecasts.settings import TYPICAL
from assets.warehouse.database import Warehouse
from quality_checks.tables.monitoring import RECENT_DAYS

_ADD_ROW = """
    INSERT INTO refresh_history BY NAME
    SELECT $now AS refreshed_at, $release AS release, $warnings::VARCHAR[] AS warnings, *
    FROM (SELECT max(service_date) AS last_day, count(*) AS n_days, sum(n_events) AS n_events
          FROM service_days)
    LEFT JOIN (
        SELECT avg((coalesce(delay_s < 180, false) AND NOT cancelled)::INT) AS observed_within_3min
        FROM events WHERE (cancelled OR delay_s IS NOT NULL) AND service_date >
            (SELECT max(service_date) FROM service_days WHERE n_measured > 0) - $recent_days::INT
    ) ON true
    LEFT JOIN (
        SELECT within_3min AS forecast_within_3min, mean_delay_s AS forecast_mean_delay_s, knock_on_share
        FROM forecast_summaries WHERE forecast = $typical AND dimension = 'all'
    ) ON true
    LEFT JOIN (
        SELECT crps_s, crps_ratio, punctuality_error_points, days_in_80_band
        FROM backtest_scores WHERE model = $model
    ) ON true
"""


def record_refresh(warehouse: Warehouse, now: datetime, model: str, warnings: list[str]) -> None:
    """`model` names the engine whose backtest counts."""
    values = {"now": now, "release": version("knockon"), "warnings": warnings, "model": model}
    warehouse.execute(_ADD_ROW, values | {"typical": TYPICAL, "recent_days": RECENT_DAYS})
