"""Follows a day's simulated runs, and adds up who held whom."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from propagation.base.arrays import Array
from propagation.base.result import CAUSES
from propagation.network.network import Network
from propagation.simulation.tracing import Run, holds_of, traced_runs

# Events times runs: about as many as one core traces in five seconds, and replays in two.
_TRACED_SAMPLES, _REPLAYED_SAMPLES = 20_000_000, 3_000_000
_LEAST_RUNS, _MOST_REPLAYED = 20, 400
_RUNS_PER_SUM = 100
# Less is lost in the rounding of planned times.
NOTICEABLE_S = 10
# The simulation's times are single precision.
_EXACT_S = 0.01


@dataclass(frozen=True, eq=False)
class Trace:
    n_runs: int
    mean_delay_s: Array
    # A row for each `row` held, `cause` and row waited for (`by`, or null), with its `key` as in a Run.
    holds: pl.DataFrame
    p_in_time: Array  # by link: ready by the planned time
    p_made: Array  # by link: ready by the time that the train leaves
    kept: list[Run]  # for replaying


def _summed(parts: list[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(parts).group_by("key").sum()


def trace(network: Network, most_runs: int, seed: int) -> Trace:
    n_runs = min(most_runs, max(_LEAST_RUNS, _TRACED_SAMPLES // network.n_events))
    n_kept = min(_MOST_REPLAYED, max(_LEAST_RUNS, _REPLAYED_SAMPLES // network.n_events))
    links, planned_s = network.links, network.planned_s
    spare_s = planned_s[links.second] - planned_s[links.first] - links.minimum_s + _EXACT_S
    late_s, in_time, made = np.zeros(network.n_events), np.zeros(len(spare_s)), np.zeros(len(spare_s))
    parts, kept = [], []
    for number, run in enumerate(traced_runs(network, n_runs, seed)):
        late_s += run.delay_s.clip(0)
        in_time += run.delay_s[links.first] <= spare_s
        made += run.delay_s[links.first] - run.delay_s[links.second] <= spare_s
        parts.append(
            pl.DataFrame({"key": run.keys, "held_s": run.held_s, "n": 1.0 * (run.held_s >= NOTICEABLE_S)})
        )
        if len(parts) > _RUNS_PER_SUM:
            parts = [_summed(parts)]
        if number < n_kept:
            kept.append(run)
    sums = _summed(parts).sort("key")
    row, cause, by = holds_of(sums["key"].to_numpy(), network.n_events)
    holds = sums.select(
        "key",
        row=row,
        cause=pl.Series(CAUSES).gather(cause),
        by=pl.Series(by).replace(-1, None),
        held_s=pl.col("held_s") / n_runs,
        probability=pl.col("n") / n_runs,
    )
    return Trace(n_runs, late_s / n_runs, holds, in_time / n_runs, made / n_runs, kept)
