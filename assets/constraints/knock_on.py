"""Who delayed whom, where and by how much, traced back to the first cause."""

import numpy as np
import polars as pl

from propagation.base.arrays import Array
from propagation.base.result import CAUSES

_LEAST_S = 5
_LONGEST_CHAIN = 500


def _parents(runs: pl.DataFrame, holds: pl.DataFrame) -> Array:
    """For each hold, the hold that made its causing train late; -1 if most of that delay was its own."""
    received_s, hold = np.zeros(len(runs)), np.full(len(runs), -1)
    received_s[holds["event"]], hold[holds["event"]] = holds["knock_on_s"], np.arange(len(holds))
    received = pl.col("received_s")
    is_largest = (received > 0) & (received == received.cum_max().over("run"))
    so_far = runs.select("run", "delay_s", received_s=received_s, hold=hold).select(
        pl.when(2 * received.cum_sum().over("run") >= pl.col("delay_s"))
        .then(pl.when(is_largest).then("hold").forward_fill().over("run"))
        .fill_null(-1)
    )
    return so_far.to_series().to_numpy()[holds["other"]]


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
