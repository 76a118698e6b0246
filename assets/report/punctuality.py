"""How punctual the timetable will be, and how far the backtest bears such forecasts out."""

from operator import itemgetter
from typing import Any

import polars as pl
from scipy.special import bdtr

from assets.forecasts.rivals import POOLED_HISTORY, TRAIN_HISTORY
from assets.warehouse.database import Warehouse
from quality_checks.tables.backtests import (
    BACKTEST_CALIBRATION,
    BACKTEST_DAYS,
    BACKTEST_SCORES,
    ENTRY_BACKTEST_SCORES,
)
from quality_checks.tables.forecasts import FORECAST_DAYS, FORECAST_SUMMARIES

_GROUPS_SHOWN = 10
# An hour or a place with a train or two would set the chart's scale, or head every list.
_THIN_GROUP = 0.1
_BAND_SHARE, _SIGNIFICANCE = 0.8, 0.05
# Scores this close are a draw.
_DRAW = 0.005


def punctuality(warehouse: Warehouse, about: dict[str, Any]) -> dict[str, Any]:
    name = about["forecast"]
    summaries = warehouse.read(FORECAST_SUMMARIES, forecast=name)
    days = warehouse.read(FORECAST_DAYS, forecast=name)
    worst_first = (
        summaries.drop_nulls("value")
        .filter(pl.col("n_events") >= _THIN_GROUP * pl.col("n_events").mean().over("dimension"))
        .sort("within_3min", "value")
    )
    hours = worst_first.filter(dimension="hour")
    return summaries.row(by_predicate=pl.col("dimension") == "all", named=True) | {
        "low": days["within_3min_p10"].mean(),
        "high": days["within_3min_p90"].mean(),
        "hours": hours.select("within_3min", "n_events", hour=pl.col("value").cast(pl.Int8)).sort("hour"),
        "worst": {
            dimension: groups.head(_GROUPS_SHOWN).to_dicts()
            for dimension in ("location", "line", "category", "train")
            if len(groups := worst_first.filter(dimension=dimension)) > 1
        },
        "assumed_share": warehouse.value(
            "SELECT avg((basis = 'default')::INT) FROM forecast_events WHERE forecast = ?", [name]
        ),
        "is_outdated": about["model"] != warehouse.get_property("model_stamp"),
    }


def _verdict(own: dict[str, Any], scores: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """A loss to either rival on either score is a loss. `gap` is a share of the larger error."""
    gaps = {
        (rival, score): (own[score] - scores[rival][score]) / (max(own[score], scores[rival][score]) or 1)
        for rival in (TRAIN_HISTORY, POOLED_HISTORY)
        for score in ("crps_s", "brier")
    }
    (rival, _), gap = max(gaps.items(), key=itemgetter(1))
    return {
        "outcome": "loses" if gap > _DRAW else "wins" if gap < -_DRAW else "draws",
        "rival": rival,
        "gap": gap,
    }


def backtest(warehouse: Warehouse, about: dict[str, Any] | None) -> dict[str, Any]:
    """`own` is None unless the backtest covered the forecast's engine."""
    model = about and f"{about['engine']}/{about['train_order']}"
    scores = {row["model"]: row for row in warehouse.read(BACKTEST_SCORES).to_dicts()}
    tables = {
        "scores": list(scores.values()),
        "given_entries": warehouse.read(ENTRY_BACKTEST_SCORES).to_dicts(),
    }
    if model not in scores:
        return tables | {"own": None}
    own = scores[model]
    in_band = own["days_in_80_band"]
    n_in_band = None if in_band is None else round(in_band * own["n_days"])
    return tables | {
        "own": own,
        "bias_points": 100 * (round(own["forecast_within_3min"], 3) - round(own["observed_within_3min"], 3)),
        "verdict": _verdict(own, scores),
        "n_in_band": n_in_band,
        "band_fails": n_in_band is not None and bdtr(n_in_band, own["n_days"], _BAND_SHARE) < _SIGNIFICANCE,
        "days": warehouse.read(BACKTEST_DAYS, model=model).drop("model").sort("service_date"),
        "calibration": warehouse.read(BACKTEST_CALIBRATION, model=[model, TRAIN_HISTORY])
        .with_columns(is_own=pl.col("model") == model)
        .drop("model"),
    }
