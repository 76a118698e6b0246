"""Who delayed whom, where and by how much, traced back to the first cause."""

import numpy as np
import polars as pl

from propagation.base.arrays import Array
from propagation.base.result import CAUSES

_LEAST_S = 5
_LONGEST_CHAIN = 500


def _parents(runs: pl.DataFrame, holds: pl.DataFrame) -> Array:
    """For each hold, the hold that made its causing train late; -1 if most of that delay was its own."""
    received = pl.col("knock_on_s")
    is_largest = (received > 0) & (received == received.cum_max().over("run"))
    so_far = holds.select(
        "knock_on_s", hold=pl.int_range(pl.len()), run=runs["run"].gather(holds["event"])
    ).select(
        "run",
        total_s=received.cum_sum().over("run"),
        largest=pl.when(is_largest).then("hold").forward_fill().over("run"),
    )
    # The holds are in the order of their events, so this finds the causing train's latest, if it has any.
    latest = np.searchsorted(holds["event"], holds["other"], side="right") - 1
    causing = runs.select(own_run="run", delay_s="delay_s")[holds["other"]].hstack(so_far[latest])
    is_own = pl.lit(pl.Series(latest >= 0)) & (pl.col("run") == pl.col("own_run"))
    parent = pl.when(is_own, 2 * pl.col("total_s") >= pl.col("delay_s")).then("largest").fill_null(-1)
    return causing.select(parent).to_series().to_numpy()


def knock_on_delays(runs: pl.DataFrame, holds: pl.DataFrame) -> pl.DataFrame:
    """Rows of `knock_on_delays`, from runs and their holds."""
    # A train that waited for its vehicle and then for another train has one row, named for the longer wait.
    holds = (
        holds.sort("event", -pl.col("knock_on_s"), "for_vehicle")
        .with_columns(pl.col("knock_on_s").clip(0).sum().over("event"))
        .filter(pl.col("event").is_first_distinct(), pl.col("knock_on_s") >= _LEAST_S)
    )
    parent = _parents(runs, holds)
    origin, depth = np.arange(len(holds)), np.ones(len(holds), int)
    for _ in range(_LONGEST_CHAIN):
        climbing = parent[origin] >= 0
        if not climbing.any():
            break
        origin[climbing] = parent[origin[climbing]]
        depth += climbing
    names = runs.select("service_date", "location", "train", "sequence", "line", "hour", "event")
    causing, affected = names[holds["other"]], names[holds["event"]]
    return affected.with_columns(
        holds["knock_on_s"],
        cause=pl.Series(CAUSES).gather(holds["cause"]),
        pattern=causing["event"] + "-" + affected["event"],
        causing_train=causing["train"],
        affected_train="train",
        affected_sequence="sequence",
        causing_line=causing["line"],
        affected_line="line",
        origin_train=causing["train"].gather(origin),
        origin_location=causing["location"].gather(origin),
        depth=depth,
    )
