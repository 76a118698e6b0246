"""What mending each weak point is worth: the simulated days are replayed without it."""

import numpy as np
import polars as pl

from assets.diagnosis.patterns import losing_runs, waiting_pairs
from assets.diagnosis.trace import Trace
from assets.scenarios.planning import DayPlan
from propagation.base.arrays import Array
from propagation.network.network import Network
from propagation.simulation.tracing import gains_s

# A day's saving under this is not worth a line.
_LEAST_SAVED_S = 1


def _replayed(network: Network, traced: Trace, cases: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    """Each mend's savings over the timetable's `rows`."""

    def weights(counted: pl.DataFrame) -> Array:
        chances = counted["run_probability"].to_numpy()
        return np.bincount(counted["shows"].to_numpy(), chances, network.n_events).astype(np.float32)

    n_mends, weight, counts = cases["mend"].n_unique(), weights(rows), weights(rows.filter("counts"))
    holds = cases.select("mend", "keys").explode("keys").drop_nulls().sort("keys")
    keys, mends = np.append(holds["keys"], np.iinfo(np.int64).max), np.append(holds["mend"], -1)
    eased, runs = np.full((network.n_events, 2), -1.0), cases.filter(kind="run")
    eased[runs["row"].to_numpy()] = runs.select("mend", "loss_s").to_numpy()
    saved_s, rescued, late_s = np.zeros(n_mends), np.zeros(n_mends), 0.0
    for run in traced.kept:
        at = np.searchsorted(keys, run.keys)
        gain_s = gains_s(network, run, n_mends, np.where(keys[at] == run.keys, mends[at], -1), eased)
        saved_s += weight @ gain_s
        missed = np.flatnonzero((run.delay_s >= network.punctual_s) & (counts > 0))
        rescued += counts[missed] @ (gain_s[missed] > run.delay_s[missed, None] - network.punctual_s)
        late_s += weight @ run.delay_s.clip(0)
    return pl.DataFrame({"mend": np.arange(n_mends), "saved_s": saved_s, "rescued": rescued}).select(
        "mend",
        delay_saved_s=pl.col("saved_s") / len(traced.kept),
        delay_share=(pl.col("saved_s") / late_s).fill_nan(0).clip(0, 1),
        punctuality_gain=(pl.col("rescued") / (len(traced.kept) * counts.sum())).fill_nan(None).clip(0, 1),
    )


def weak_points(
    plan: DayPlan, traced: Trace, holds: pl.DataFrame, rows: pl.DataFrame, *, by_measure: bool
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Rows of `weak_points`, and each pair of trains that is part of one, with that one's `rank`."""
    pairs, runs = waiting_pairs(plan.events, holds), losing_runs(plan.events, traced)
    runs = runs.with_columns(pl.col("mend") + pairs["mend"].n_unique())
    cases = pl.concat([pairs, runs], how="diagonal_relaxed").cast({"mend": pl.Int64})
    line = pl.col("second_line")
    points = (
        cases.sort(-pl.col("lost_s"), "planned", "second_train")
        .group_by("mend")
        .agg(
            pl.exclude("lost_s", "second_line").first(),
            pl.col("lost_s").sum(),
            second_line=pl.when(line.n_unique() == 1).then(line.first()),
            n_repeats=pl.len(),
            trains=pl.col("second_train").sort_by("planned").unique(maintain_order=True),
        )
        .join(_replayed(plan.network, traced, cases, rows), on="mend")
        .filter(pl.col("delay_saved_s") >= _LEAST_SAVED_S)
        .sort(*["punctuality_gain"] * by_measure, "delay_saved_s", -pl.col("mend"), descending=True)
        .with_row_index("rank", 1)
    )
    conflicts = cases.filter(~pl.col("kind").is_in(["run", "turnaround", "connection"]))
    ranked = conflicts.join(points.select("mend", "rank"), on="mend")
    return points, ranked.select("first_train", "second_train", "rank")
