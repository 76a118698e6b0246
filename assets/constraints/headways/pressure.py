"""Tells the signalling's limit from a floor that trains inherit from a dwell or a bottleneck before.

Behind an inherited floor hardly any train could come sooner. The few that could, because the train ahead lost
time, show the limit: they are held at it, or else come as early as they can.
"""

import numpy as np
import polars as pl

from assets.constraints.movements import pairs_by
from propagation.base.arrays import Array
from quality_checks.tables.headways import KIND

_REACH_S = 600
_PRESSED_BY_S, _PRESSED_BY_SHARE = 10, 0.1
_LEAST_PRESSED = 10
_SETTLED_S = 3


def pressed_pairs(runs: pl.DataFrame, conflicts: pl.DataFrame) -> pl.DataFrame:
    """By kind of conflict: how soon after the train ahead each was `due_s` at its usual pace, and came."""
    actual_s = pl.col("planned_s") + pl.col("delay_s")
    pairs, kinds = pairs_by(runs, pl.when("timed").then(actual_s), conflicts)
    # A train with time in hand hides its losses.
    hurries = (pl.col("kind") != "dwell") | (pl.col("lateness_s") > 0)
    usual_loss_s = (actual_s - pl.col("free_s")).filter(hurries).median().over("process").fill_null(0).clip(0)
    times = runs.select(actual_s=actual_s, due_s=pl.when("measured").then(pl.col("free_s") + usual_loss_s))
    # A train that starts where the other ends may be waiting for its vehicle.
    starts = runs["kind"] == "entry"
    may_turn = starts.gather(pairs.second) & starts.shift(-1, fill_value=True).gather(pairs.first)
    may_turn &= runs["event"].gather(pairs.first) != runs["event"].gather(pairs.second)
    ahead_s = times["actual_s"].gather(pairs.first)
    close = (
        pl.DataFrame({"conflict": pairs.conflict})
        .with_columns(
            due_s=(times["due_s"].gather(pairs.second) - ahead_s).cast(pl.Float32),
            came_s=(times["actual_s"].gather(pairs.second) - ahead_s).cast(pl.Float32),
        )
        .filter(pl.col("due_s") < _REACH_S, ~may_turn)
        .group_by("conflict")
        .agg(pl.all())
    )
    return kinds.select(KIND)[close["conflict"]].with_columns(close["due_s"], close["came_s"])


def own_limit_s(floor_s: float, due_s: Array, came_s: Array) -> tuple[float, bool]:
    """The floor, or the shorter headway that pressed trains come down to, and whether they are held at it."""
    while True:
        pressed_s = came_s[due_s < floor_s - max(_PRESSED_BY_S, _PRESSED_BY_SHARE * floor_s)]
        if len(pressed_s) < _LEAST_PRESSED:
            return floor_s, False
        usual_s = float(np.median(pressed_s).round())
        if usual_s > floor_s - _SETTLED_S:
            return min(floor_s, usual_s), True
        floor_s = usual_s
