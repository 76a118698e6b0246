"""The data of "Why is this train late?", and of the connections and turnarounds."""

from datetime import date
from typing import Any

import polars as pl

from assets.report.diagram import codes, midnight_s
from assets.warehouse.database import Warehouse
from quality_checks.tables.diagnosis import FORECAST_DELAY_PARTS, FORECAST_HOLDS, FORECAST_LINKS, PARTS

# About 1.5 MB.
MOST_POINTS = 40_000
_CULPRITS_SHOWN = 8
_LEAST_WAIT_S = 0.5
_LINKS_SHOWN = 12


def _points(parts: pl.DataFrame) -> pl.DataFrame:
    """Each train as it leaves each place; if they are too many, the trains that end latest."""
    leaving = parts.sort("train", "sequence").filter(
        pl.col("location").ne_missing(pl.col("location").shift(-1).over("train"))
    )
    trains = leaving.group_by("train").agg(pl.len(), pl.col("mean_delay_s").last())
    fitting = trains.sort(-pl.col("mean_delay_s"), "train").filter(pl.col("len").cum_sum() <= MOST_POINTS)
    return fitting.select("train").join(leaving, on="train", maintain_order="left_right")


def _culprits(holds: pl.DataFrame) -> pl.DataFrame:
    """By train, cause and causing train, with the place where most of it happens."""
    return (
        holds.sort(-pl.col("held_s"), "sequence")
        .group_by("train", "cause", "causing_train")
        .agg(pl.col("location", "probability").first(), pl.col("held_s", "left_s").sum().round(1))
        .filter(pl.col("held_s") >= _LEAST_WAIT_S)
        .sort("train", -pl.col("held_s"), "causing_train", "cause")
        .filter(pl.int_range(pl.len()).over("train") < _CULPRITS_SHOWN)
        .with_columns(pl.col("probability").round(3))
    )


def late_trains(warehouse: Warehouse, name: str, day: date) -> dict[str, Any] | None:
    parts = warehouse.read(FORECAST_DELAY_PARTS, forecast=name)
    points = _points(parts)
    if points.is_empty():
        return None
    lines = warehouse.frame(
        """SELECT train, any_value(coalesce(line, category)) AS service FROM forecast_events
           WHERE forecast = ? AND service_date = ? GROUP BY train""",
        [name, day],
    )
    trains = points.group_by("train", maintain_order=True).agg(n_points=pl.len())
    culprits = _culprits(warehouse.read(FORECAST_HOLDS, forecast=name)).join(
        trains, on="train", how="semi", maintain_order="left"
    )
    locations, location = codes(points["location"])
    start_s, used = midnight_s(warehouse, day), [part for part in PARTS if points[part].max()]
    return {
        "n_left_out": parts["train"].n_unique() - len(trains),
        "parts": used,
        "data": {
            "midnight_s": start_s,
            "timezone": warehouse.timezone,
            "parts": used,
            "locations": locations,
            "trains": trains.join(lines, on="train", how="left", maintain_order="left"),
            "points": points.select(
                pl.col(used).round().cast(pl.Int64),
                location=location,
                planned_s=pl.col("planned").dt.epoch("s") - int(start_s),
            ),
            "culprits": culprits,
        },
    }


def links(warehouse: Warehouse, name: str) -> list[dict[str, Any]]:
    """Each kind's totals and worst patterns: the same two lines at one place, the same time apart."""
    rows = warehouse.read(FORECAST_LINKS, forecast=name).sort("p_holds", "planned", "to_train", "from_train")
    pattern = ["location", "from_line", "to_line", pl.col("planned_s") // 60]
    found = []
    for kind in ("turnaround", "connection"):
        own = rows.filter(kind=kind)
        patterns = own.group_by(pattern, maintain_order=True).agg(
            pl.col("from_train", "to_train", "planned", "minimum_s").first(),
            pl.col("p_holds", "p_waits").mean(),
            pl.col("passed_on_s").sum(),
            n=pl.len(),
            gap_s=pl.col("planned_s").first(),
        )
        failures = pl.col("n") * (1 - pl.col("p_holds"))
        worst = patterns.sort(
            -pl.col("passed_on_s") if kind == "turnaround" else -failures, maintain_order=True
        )
        if len(own):
            found.append(
                {
                    "kind": kind,
                    "n": len(own),
                    "p_holds": own["p_holds"].mean(),
                    "passed_on_s": own["passed_on_s"].sum(),
                    "n_patterns": len(patterns),
                    "patterns": worst.head(_LINKS_SHOWN).to_dicts(),
                }
            )
    return found
