"""Finds the stretches on which trains cannot overtake."""

import numpy as np
import polars as pl

from assets.base.frames import lookup, numbered
from propagation.base.arrays import Array

# From the fewest lanes to the most.
DIVISIONS = {
    "nothing": [],
    "start": ["previous_track"],
    "end": ["track"],
    "both": ["previous_track", "track"],
}
STRETCH = ["previous_location", "location"]
# Wrong timestamps account for this share of overtakes.
_OVERTAKES_TOLERATED = 0.005


def find_lanes(runs: pl.DataFrame) -> pl.DataFrame:
    """Rows of `lanes`: for each stretch, the fewest lanes within which trains keep their order."""
    runs = (
        runs.filter(pl.col("measured") & (pl.col("kind") == "run"))
        .select(
            "service_date",
            *STRETCH,
            *DIVISIONS["both"],
            begin_s=pl.col("previous_planned_s") + pl.col("previous_delay_s"),
            end_s=pl.col("planned_s") + pl.col("delay_s"),
        )
        .sort("begin_s", "end_s")
    )
    overtakes = pl.concat(
        runs.with_columns(overtook=(pl.col("end_s").diff() < 0).over("service_date", *STRETCH, *tracks))
        .group_by(STRETCH)
        .agg(pl.col("overtook").mean(), divided_by=pl.lit(name))
        for name, tracks in DIVISIONS.items()
    )
    in_order = overtakes.filter(pl.col("overtook") <= _OVERTAKES_TOLERATED)
    return in_order.unique(STRETCH, keep="first", maintain_order=True).drop("overtook").sort(STRETCH)


def lanes_among(events: pl.DataFrame, lanes: pl.DataFrame) -> Array:
    """The lane in which each event is reached; -1 where trains can overtake."""
    runs = lookup(events.select(*STRETCH, *DIVISIONS["both"]), lanes, STRETCH)
    divided_by = pl.col("divided_by")
    runs = runs.with_columns(
        pl.when(divided_by.is_in([name for name, tracks in DIVISIONS.items() if track in tracks]))
        .then(track)
        .alias(track)
        for track in DIVISIONS["both"]
    )
    return np.where(runs["divided_by"].is_null(), -1, numbered(runs, [*STRETCH, *DIVISIONS["both"]])[1])
