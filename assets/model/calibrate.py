"""Learns the distribution of every process's primary delay from the unhindered trains."""

from typing import Any

import numpy as np
import polars as pl

from assets.base.frames import numbered
from assets.model.conditional import conditional_table
from assets.model.dependence import carries, day_effects
from assets.model.effects import fit_effects
from assets.model.model import source_frame, source_row
from assets.model.observations import Observations
from propagation.base.arrays import Array, grouped
from propagation.delays.primary import SCORES

_LEAST_FOR_PROCESS = 30
_LEAST_FOR_LINE = 500
_LEAST_FOR_KIND = 20
_POOLED_AT_MOST = 200_000
_EARLIEST_QUANTILE = 0.002


def _source_of_profiles(observations: Observations) -> tuple[pl.DataFrame, Array]:
    """The finest of line, process and kind for which each profile has enough company."""
    profiles = observations.profiles.with_columns(n=np.bincount(observations.profile))
    n = pl.col("n").sum()
    known = n.over("process") >= _LEAST_FOR_PROCESS
    own_line = pl.col("line").is_not_null() & (n.over("process", "line") >= _LEAST_FOR_LINE)
    own_line &= n.over("process", "line") < n.over("process")
    chosen = profiles.select(
        "kind", process=pl.when(known).then("process").otherwise("kind"), line=pl.when(own_line).then("line")
    )
    # Lines that the history has not seen need the wider distributions, even if no profile does.
    wider = [
        chosen.with_columns(line=pl.lit(None, pl.String)),
        chosen.select("kind", process="kind", line=pl.lit(None, pl.String)),
    ]
    sources, source = numbered(pl.concat([chosen, *wider]), ["kind", "process", "line"])
    return sources, source[: len(profiles)]


def learn_delays(observations: Observations) -> tuple[pl.DataFrame, pl.DataFrame, Array]:
    """Rows of `delay_model` and of `group_effects`, and each day's effect."""
    sources, source_of_profile = _source_of_profiles(observations)
    source, weight = source_of_profile[observations.profile].astype(np.int32), observations.weight
    order, start = grouped(source, len(sources))
    scores = np.zeros(len(source), np.float32)
    rows: list[dict[str, Any]] = []
    sway_s = np.zeros(len(sources))
    for index, kind, process, line in sources.iter_rows():
        covered = (pl.col("kind") == kind) & ((process == kind) | (pl.col("process") == process))
        members = [index] if line is not None else sources.filter(covered)["id"].to_list()
        own = order[start[index] : start[index + 1]]
        others = [order[start[member] : start[member + 1]] for member in members if member != index]
        step = 1 + sum(map(len, others)) // _POOLED_AT_MOST
        taken = np.concatenate([own, *(other[::step] for other in others)])
        lateness_s, excess_s = observations.lateness_s[taken], observations.excess_s[taken]
        table, found = conditional_table(lateness_s, excess_s, weight[taken], kind)
        scores[own] = found[: len(own)]
        one_sigma = table.quantiles_s[:, np.searchsorted(SCORES, [-1, 1])]
        sway_s[index] = np.median(np.diff(one_sigma)) / 2
        earliest_s = min(float(np.quantile(lateness_s * (kind != "entry") + excess_s, _EARLIEST_QUANTILE)), 0)
        rows.append(
            source_row(
                process,
                table,
                line=line,
                n=len(taken),
                basis="empirical",
                earliest_s=earliest_s,
            )
        )

    _, mean, _ = fit_effects(observations, scores)
    effect, loading = day_effects(observations, scores - mean[observations.profile], source, sway_s)
    # Recent days set the level on which forecasts are centred.
    effect -= np.average(effect, weights=observations.day_weight)
    scores -= (loading[source] * effect[observations.day]).astype(np.float32)
    effects, mean, spread = fit_effects(observations, scores)
    own_scores = (scores - mean[observations.profile]) / spread[observations.profile]
    learned = source_frame(rows).with_columns(
        carry=carries(observations, own_scores, source, len(sources)), day_loading=loading
    )
    return learned.filter(pl.col("n") >= _LEAST_FOR_KIND), effects, effect
