"""What a planner could change: thin buffers, critical points, full sections and runs that lose time."""

from typing import Any

import altair as alt
import polars as pl

from assets.capacity.charts import capacity_chart
from assets.report.diagram import busiest_day
from assets.report.fits import family_name
from assets.warehouse.database import Warehouse
from quality_checks.tables.capacity import CAPACITY_CURVES, CRITICAL_POINTS, THIN_BUFFERS

_ROWS_SHOWN = 8
_SECTIONS_SHOWN = 12
_BUFFERS = {
    "timetable": "As timetabled",
    "fitted": "Fitted",
    "exponential": "Random",
    "strele": "STRELE formula",
}
# Less is lost in the rounding of planned times.
_NOTICEABLE_LOSS_S = 10

_LOSSES = """
    WITH leaving AS (
        SELECT *, mean_delay_s - knock_on_s AS own_s
        FROM forecast_events WHERE forecast = $name AND service_date = $day AND run_probability > 0
        QUALIFY location IS DISTINCT FROM lead(location) OVER (PARTITION BY train ORDER BY sequence)
    ), runs AS (
        SELECT *, lag(location) OVER run AS from_location, own_s - lag(own_s) OVER run AS loss_s
        FROM leaving WINDOW run AS (PARTITION BY train ORDER BY sequence)
    )
    SELECT from_location, location, weighted_avg(loss_s, run_probability) AS mean_loss_s,
           sum(run_probability) AS n_trains
    FROM runs WHERE loss_s IS NOT NULL AND basis NOT IN ('pooled', 'default') GROUP BY from_location, location
    HAVING mean_loss_s >= $least ORDER BY mean_loss_s * n_trains DESC, 1, 2 LIMIT $most
"""


def time_losses(warehouse: Warehouse, name: str) -> list[dict[str, Any]]:
    """Where trains' own delay grows most in all, from leaving one location to leaving the next.

    The stop counts, as it often makes up for a tight run. Pooled or assumed delays say nothing about a place.
    """
    return warehouse.frame(
        _LOSSES,
        {"name": name, "day": busiest_day(warehouse, name), "least": _NOTICEABLE_LOSS_S, "most": _ROWS_SHOWN},
    ).to_dicts()


def _worst_by_place(pairs: pl.DataFrame, margin: str, *order: pl.Expr) -> list[dict[str, Any]]:
    """A clock-face timetable repeats each weakness every hour, so a location is listed once."""
    places = (
        pairs.sort(margin, "planned", "first_train")
        .group_by("location", maintain_order=True)
        .agg(pl.all().first(), n_pairs=pl.len(), n_negative=(pl.col(margin) < 0).sum())
    )
    return places.sort(*order, margin, "location").head(_ROWS_SHOWN).to_dicts()


def margins(warehouse: Warehouse) -> dict[str, Any]:
    thin, critical = warehouse.read(THIN_BUFFERS), warehouse.read(CRITICAL_POINTS)
    return {
        "day": pl.concat([thin["service_date"], critical["service_date"]]).max(),
        "n_thin": len(thin),
        "n_infeasible": thin["infeasible"].sum(),
        "thin": _worst_by_place(thin, "buffer_s", pl.col("n_negative").cast(pl.Int64).neg()),
        "critical": _worst_by_place(critical, "robustness_s"),
    }


def _curves(section: dict[str, Any], curves: pl.DataFrame) -> dict[str, Any]:
    rows = curves.filter(section=section["section"]).to_dicts()
    # Checking against Vega-Lite's schema takes longer than all the rest of the report.
    with alt.utils.schemapi.debug_mode(False):
        return capacity_chart(rows, planned_buffer_s=section["mean_buffer_s"]).to_dict(validate=False)


def capacity(warehouse: Warehouse) -> dict[str, Any] | None:
    sections = warehouse.frame(
        """FROM line_capacity LEFT JOIN (
               SELECT section, max(occupancy) AS occupancy FROM occupancy GROUP BY section
           ) USING (section) ORDER BY utilisation DESC, section"""
    )
    if sections.is_empty():
        return None
    fullest = sections.head(_SECTIONS_SHOWN).to_dicts()
    curves = (
        warehouse.read(CAPACITY_CURVES, section=[section["section"] for section in fullest])
        .sort(pl.col("buffer_distribution").cast(pl.Enum(list(_BUFFERS))), "mean_buffer_s")
        .with_columns(pl.col("buffer_distribution").replace(_BUFFERS))
    )
    return {
        "day": sections["service_date"].max(),
        "n_sections": len(sections),
        "n_overloaded": (sections["utilisation"] > 1).sum(),
        "sections": [
            section
            | {"spec": _curves(section, curves), "family": family_name(section["fitted_family"] or "")}
            for section in fullest
        ],
    }
