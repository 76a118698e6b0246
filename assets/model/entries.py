"""Gives each train with a record an entry delay of its own.

Most of a train's delay often comes from outside the area, from causes that only its own past can show.
"""

from dataclasses import replace

import numpy as np
import polars as pl
from scipy.special import ndtri

from assets.base.frames import numbered
from assets.distributions.tails import empirical_quantiles
from assets.model.conditional import SCORE_LEVELS
from assets.model.effects import member
from assets.model.model import Model, source_frame, source_row
from assets.model.network import with_sources
from assets.model.observations import Observations
from propagation.base.arrays import Array, grouped
from propagation.delays.primary import SCORES, ConditionalDelay

_LEAST_DAYS = 10
# A train's own record counts for half once it has this many days.
_HALF_WEIGHT_DAYS = 75


def with_own_entries(model: Model, observations: Observations, day_effect: Array) -> Model:
    """Average the quantiles of each train's own entries with those that its groups imply."""
    profiles = observations.profiles.with_columns(n=np.bincount(observations.profile), name=member("train"))
    trains, train_of_profile = numbered(profiles, ["kind", "process", "name"])
    commonest = (
        profiles.with_columns(id=train_of_profile)
        .filter(kind="entry")
        .sort("id", "n")
        .unique("id", keep="last")
    )
    commonest = with_sources(commonest.sort("id"), model).filter("place_known")
    # At a terminus the vehicle explains why one train starts later than another.
    at_termini = model.sources.filter(pl.col("lateness_s").list.len() > 1)["process"].implode()
    commonest = commonest.filter(~pl.col("process").is_in(at_termini))
    entries = np.flatnonzero((profiles["kind"] == "entry").to_numpy()[observations.profile])
    order, start = grouped(train_of_profile[observations.profile[entries]], len(trains))
    rows = []
    for train in commonest.iter_rows(named=True):
        own = entries[order[start[train["id"]] : start[train["id"] + 1]]]
        if len(own) < _LEAST_DAYS:
            continue
        shared = model.sources.row(train["source"], named=True)
        mean, spread, loading = train["mean"], train["spread"], train["day_loading"]
        implied_s = np.interp(mean + spread * SCORES, SCORES, model.delays[train["source"]].quantiles_s[0])
        days = observations.day[own]
        # The record includes good and bad days, which a forecast adds itself.
        scores = (
            spread * SCORES - loading * np.average(day_effect[days], weights=observations.day_weight[days])
        ) / np.hypot(spread, loading)
        # A short record knows nothing of the far tails, so there it keeps its distance from the implied ones.
        reach = -ndtri(1 / len(own))
        recorded_s = np.interp(
            scores,
            SCORES,
            empirical_quantiles(observations.excess_s[own], SCORE_LEVELS, observations.day_weight[days]),
        )
        difference_s = np.interp(np.clip(SCORES, -reach, reach), SCORES, recorded_s - implied_s)
        quantiles_s = np.sort(implied_s + difference_s * len(own) / (len(own) + _HALF_WEIGHT_DAYS))
        about = {
            "line": None,
            "train": train["name"],
            "n": len(own),
            "built_in_mean": mean,
            "built_in_spread": spread,
        }
        rows.append(
            shared | source_row(train["process"], ConditionalDelay(np.zeros(1), quantiles_s[None]), **about)
        )
    return replace(model, sources=pl.concat([model.sources, source_frame(rows)]))
