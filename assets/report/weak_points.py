"""What a planner could change: weak points by worth, thin buffers, critical points and full sections."""

from typing import Any

import altair as alt
import polars as pl

from assets.capacity.charts import capacity_chart
from assets.report.fits import family_name
from assets.warehouse.database import Warehouse
from quality_checks.tables.diagnosis import (
    FORECAST_CAPACITY_CURVES,
    FORECAST_CRITICAL_POINTS,
    FORECAST_THIN_BUFFERS,
    WEAK_POINTS,
)

_POINTS_SHOWN = 12
_ROWS_SHOWN = 6
_SECTIONS_SHOWN = 12
_BUFFERS = {
    "timetable": "As timetabled",
    "fitted": "Fitted",
    "exponential": "Random",
    "strele": "STRELE formula",
}
# Two trains that lose less than this to each other, on average, delay nobody.
_HARMLESS_S = 5


def ranked(warehouse: Warehouse, name: str) -> list[dict[str, Any]]:
    return warehouse.read(WEAK_POINTS, forecast=name).sort("rank").head(_POINTS_SHOWN).to_dicts()


def _worst_by_place(pairs: pl.DataFrame, margin: str) -> list[dict[str, Any]]:
    """A clock-face timetable repeats each weakness every hour, so a location is listed once."""
    places = (
        pairs.sort(-pl.col("held_s"), margin, "planned", "first_train")
        .group_by("location", maintain_order=True)
        .agg(
            pl.all().first(),
            n_pairs=pl.len(),
            n_negative=(pl.col(margin) < 0).sum(),
            lost_s=pl.col("held_s").sum(),
        )
    )
    return places.sort(-pl.col("lost_s"), "location").head(_ROWS_SHOWN).to_dicts()


def margins(warehouse: Warehouse, name: str) -> dict[str, Any]:
    thin = warehouse.read(FORECAST_THIN_BUFFERS, forecast=name)
    return {
        "n_thin": len(thin),
        "n_infeasible": thin["infeasible"].sum(),
        "n_harmless": len(thin.filter("infeasible", pl.col("held_s") < _HARMLESS_S)),
        "thin": _worst_by_place(thin, "buffer_s"),
        "critical": _worst_by_place(warehouse.read(FORECAST_CRITICAL_POINTS, forecast=name), "robustness_s"),
    }


def _curves(section: dict[str, Any], curves: pl.DataFrame) -> dict[str, Any]:
    rows = curves.filter(section=section["section"]).to_dicts()
    # Checking against Vega-Lite's schema takes longer than all the rest of the report.
    with alt.utils.schemapi.debug_mode(False):
        return capacity_chart(rows, planned_buffer_s=section["mean_buffer_s"]).to_dict(validate=False)


def capacity(warehouse: Warehouse, name: str) -> dict[str, Any] | None:
    sections = warehouse.frame(
        """FROM forecast_line_capacity LEFT JOIN (
               SELECT forecast, section, max(occupancy) AS occupancy FROM forecast_occupancy GROUP BY ALL
           ) USING (forecast, section) WHERE forecast = ? ORDER BY utilisation DESC, section""",
        [name],
    )
    if sections.is_empty():
        return None
    fullest = sections.head(_SECTIONS_SHOWN).to_dicts()
    curves = (
        warehouse.read(
            FORECAST_CAPACITY_CURVES, forecast=name, section=[section["section"] for section in fullest]
        )
        .sort(pl.col("buffer_distribution").cast(pl.Enum(list(_BUFFERS))), "mean_buffer_s")
        .with_columns(pl.col("buffer_distribution").replace(_BUFFERS))
    )
    return {
        "n_sections": len(sections),
        "n_overloaded": (sections["utilisation"] > 1).sum(),
        "sections": [
            section
            | {"spec": _curves(section, curves), "family": family_name(section["fitted_family"] or "")}
            for section in fullest
        ],
    }
