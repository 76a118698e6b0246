"""Who delayed whom, where and by how much, traced back to the first cause."""

import numpy as np
import polars as pl

from assets.constraints.movements import pairs_by
from propagation.base.arrays import Array

# A held train follows within this long of the way being clear; one that comes later had its own reasons.
_FOLLOWS_WITHIN_S = 60
_LEAST_S = 5
_LONGEST_CHAIN = 500


def _holds(runs: pl.DataFrame, headways: pl.DataFrame) -> pl.DataFrame:
    """For each event that was held: the event ahead that cleared last, and the lateness added."""
    actual = pl.when("timed").then(pl.col("planned_s") + pl.col("delay_s"))
    pairs, kinds = pairs_by(runs, actual, headways)
    actual_s = runs.select(actual).to_series().to_numpy()
    free_s, planned_s = runs["free_s"].to_numpy(), runs["planned_s"].to_numpy()
    headway_s = kinds["h_used_s"].to_numpy()[pairs.conflict]
    clear_s = actual_s[pairs.first] + headway_s
    # Had the train been there long before the other was ready, it would have gone first.
    went_second_s = np.where(
        kinds["occupies"].to_numpy()[pairs.conflict], -np.inf, free_s[pairs.first] - headway_s
    )
    could_have_s = np.maximum(np.maximum(free_s, planned_s)[pairs.second], went_second_s)
    return (
        pl.DataFrame(
            {
                "cause": pairs.first,
                "event": pairs.second,
                "pattern": kinds["pattern"].gather(pairs.conflict),
                "slack_s": actual_s[pairs.second] - clear_s,
                "knock_on_s": np.minimum(actual_s[pairs.second], clear_s) - could_have_s,
            }
        )
        .filter(pl.col("slack_s").abs() <= _FOLLOWS_WITHIN_S, pl.col("knock_on_s") >= _LEAST_S)
        .sort("event", "slack_s", "cause")
        .unique("event", keep="first", maintain_order=True)
    )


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
    return so_far.to_series().to_numpy()[holds["cause"]]


def knock_on_delays(runs: pl.DataFrame, headways: pl.DataFrame) -> pl.DataFrame:
    """Rows of `knock_on_delays`, from runs with the time (`free_s`) at which each train could have come."""
    holds = _holds(runs, headways)
    holds = holds.filter(runs["measured"].gather(holds["event"]))
    parent = _parents(runs, holds)
    origin, depth = np.arange(len(holds)), np.ones(len(holds), int)
    for _ in range(_LONGEST_CHAIN):
        climbing = parent[origin] >= 0
        if not climbing.any():
            break
        origin[climbing] = parent[origin[climbing]]
        depth += climbing
    names = runs.select("service_date", "location", "train", "sequence", "line", "hour")
    causing, affected = names[holds["cause"]], names[holds["event"]]
    return affected.with_columns(
        *holds.select("pattern", "knock_on_s"),
        causing_train=causing["train"],
        affected_train="train",
        affected_sequence="sequence",
        causing_line=causing["line"],
        affected_line="line",
        origin_train=causing["train"].gather(origin),
        origin_location=causing["location"].gather(origin),
        depth=depth,
    )
