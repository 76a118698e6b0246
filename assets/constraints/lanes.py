"""Finds the stretches on which trains cannot overtake."""

import polars as pl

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
