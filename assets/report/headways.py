"""The pairs of trains behind the minimum headways."""

from typing import Any

import polars as pl

from assets.constraints.headways.estimators import CLOSE_PAIR_S
from assets.constraints.headways.minimum import is_passenger
from assets.constraints.settings import HeadwaySettings
from assets.warehouse.database import Warehouse
from quality_checks.tables.headways import KIND, MINIMUM_HEADWAYS

_KINDS_SHOWN = 30
_PER_LOCATION = 4

# Pairs are counted on a grid, so the page does not grow with the history.
_POINTS = f"""
    SELECT number, (round(planned_headway_s / 30) * 30)::INT AS planned_s,
           (round(delay_change_s / 10) * 10)::INT AS change_s, count(*) AS n
    FROM planned_headways p
    JOIN shown ON {" AND ".join(f"p.{name} IS NOT DISTINCT FROM shown.{name}" for name in KIND)}
    WHERE planned_headway_s <= $close AND planned_headway_s + delay_change_s BETWEEN 0 AND $close
      AND hour BETWEEN $first_hour AND $last_hour
      AND NOT list_has_any($others::VARCHAR[], [p.first_category, p.second_category])
    GROUP BY ALL ORDER BY ALL
"""


def headways(
    warehouse: Warehouse, settings: HeadwaySettings, worst_places: list[str]
) -> dict[str, Any] | None:
    """The best-founded kinds of conflict, with the pairs that pass the estimator's filters."""
    kinds = warehouse.read(MINIMUM_HEADWAYS).filter(
        pl.col("first_category").is_null(), pl.col("status") != "not_exclusive"
    )
    if kinds.is_empty():
        return None
    rank = {location: place for place, location in enumerate(worst_places)}
    shown = (
        kinds.filter(pl.col("n_pairs") >= settings.min_pairs)
        .sort(
            pl.col("h_min_s").is_null(),
            pl.col("location").replace_strict(rank, default=len(rank), return_dtype=pl.Int64),
            -pl.col("n_pairs"),
            *KIND,
        )
        .filter(pl.int_range(pl.len()).over("location") < _PER_LOCATION)
        .head(_KINDS_SHOWN)
        .with_row_index("number")
    )
    categories = warehouse.frame("SELECT DISTINCT category FROM events")["category"]
    filters = {
        "close": CLOSE_PAIR_S,
        "first_hour": settings.first_hour,
        "last_hour": settings.last_hour,
        "others": [category for category in categories if not is_passenger(category, settings)],
    }
    points = warehouse.frame(_POINTS, filters, shown=shown.select("number", *KIND))
    by_kind = points.partition_by("number", as_dict=True, include_key=False)
    return {
        "n_kinds": len(kinds),
        "n_known": kinds["h_min_s"].count(),
        "median_s": kinds["h_min_s"].median(),
        "kinds": [
            kind | {"points": by_kind[key]}
            for kind in shown.to_dicts()
            if (key := (kind["number"],)) in by_kind
        ],
    }
