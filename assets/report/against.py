"""One forecast beside another: what differs in the timetable, and which changes are more than noise."""

from datetime import date
from typing import Any

import polars as pl

from assets.advice.comparing import caveats, comparison
from assets.base.errors import KnockonError
from assets.forecasts.requests import busiest_day, stored_forecast
from assets.warehouse.database import Warehouse
from quality_checks.tables.what_if import MEASURES

_ROWS_SHOWN = 10
# Identical runs can still differ in the last digits.
_EXACT = 1e-6
_TRAINS = """
    WITH plans AS (
        SELECT forecast, train,
               list((location, event, planned::TIMESTAMP - service_date::TIMESTAMP) ORDER BY sequence) calls
        FROM forecast_events WHERE run_probability > 0
             AND (forecast = $a AND service_date = $day_a OR forecast = $b AND service_date = $day_b)
        GROUP BY ALL
    )
    SELECT count_if(a.calls IS NULL) AS n_added, count_if(b.calls IS NULL) AS n_removed,
           coalesce(count_if(a.calls <> b.calls), 0) AS n_retimed,
           coalesce(count_if(a.calls = b.calls), 0) AS n_same
    FROM (FROM plans WHERE forecast = $a) a FULL JOIN (FROM plans WHERE forecast = $b) b USING (train)
"""


def _with_verdicts(rows: pl.DataFrame) -> pl.DataFrame:
    """A change is noise if its 95% interval includes zero."""

    def verdict(measure: str) -> pl.Expr:
        change, low, high = (pl.col(f"{measure}_{part}") for part in ("change", "low", "high"))
        return (
            pl.when(change.is_null())
            .then(None)
            .when(change.abs() < _EXACT)
            .then(pl.lit("same"))
            .when(low <= 0, high >= 0)
            .then(pl.lit("noise"))
            .when(change < 0 if measure.endswith("_s") else change > 0)
            .then(pl.lit("better"))
            .otherwise(pl.lit("worse"))
        )

    return rows.with_columns(verdict(measure).alias(f"{measure}_verdict") for measure in MEASURES)


def changes_by(found: dict[str, Any] | None, dimension: str) -> pl.DataFrame | None:
    """Of the mean delay, for the map and the diagram."""
    if not found:
        return None
    return (
        found["rows"]
        .filter(dimension=dimension)
        .select(
            name="value",
            change_s="mean_delay_s_change",
            margin_s=pl.col("mean_delay_s_high") - pl.col("mean_delay_s_change"),
            verdict="mean_delay_s_verdict",
        )
    )


def against(warehouse: Warehouse, name: str, day: date, other: str) -> dict[str, Any]:
    if other == name:
        raise KnockonError(f"{name!r} cannot be set against itself. Name the other forecast with --forecast.")
    other_day = busiest_day(warehouse, stored_forecast(warehouse, other)["forecast"])
    rows = _with_verdicts(comparison(warehouse, other, name))
    in_all_s = pl.col("mean_delay_s_change").abs() * pl.col("n_events_b")
    changed = rows.filter(pl.col("value").is_not_null(), pl.col("mean_delay_s_verdict") != "same")
    largest = changed.sort(pl.col("mean_delay_s_verdict") == "noise", -in_all_s, "value")
    days = {"a": other, "b": name, "day_a": other_day, "day_b": day}
    return {
        "name": other,
        "day": other_day,
        "rows": rows,
        "overall": rows.row(by_predicate=pl.col("dimension") == "all", named=True),
        "trains": warehouse.frame(_TRAINS, days).row(0, named=True),
        "largest": {
            dimension: {
                "groups": groups.head(_ROWS_SHOWN).to_dicts(),
                "verdicts": dict(groups["mean_delay_s_verdict"].value_counts().rows()),
            }
            for dimension in ("line", "location", "train", "hour")
            if len(groups := largest.filter(dimension=dimension))
        },
        "caveats": caveats(warehouse, other, name),
    }
