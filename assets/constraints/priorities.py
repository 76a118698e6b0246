"""Learns which train categories dispatchers let go first."""

import numpy as np
import polars as pl
from scipy.special import expit

from assets.base.frames import numbered
from assets.constraints.movements import pairs_by
from propagation.base.arrays import Array

_CONTEST_S = 180
_LEAST_CONTESTS = 100
_CLEAR_SIGMAS = 3
_STRONGEST_FACTOR = 0.8
_NO_PRIORITIES = {
    "category": pl.String,
    "n_contests": pl.Int64,
    "advantage_s": pl.Float64,
    "rank": pl.Float64,
}


def _contests(runs: pl.DataFrame, headways: pl.DataFrame) -> pl.DataFrame:
    """Trains of two categories that came from different places, and were ready at about the same moment.

    Departures are left out: records cannot tell when a standing train was ready.
    """
    # A category that is merely slow to get ready must not look like one that is made to wait.
    usual_loss_s = (
        (pl.col("planned_s") + pl.col("delay_s") - pl.col("free_s")).median().over("process", "category")
    )
    runs = runs.with_columns(
        ready_s=pl.when("measured", pl.col("kind") == "run").then(pl.col("free_s") + usual_loss_s)
    )
    pairs, kinds = pairs_by(runs, pl.col("ready_s"), headways.filter(~pl.col("occupies")))
    needed = runs.select("category", "ready_s", "planned_s", "delay_s", route="previous_location")
    first, second = needed[pairs.first], needed[pairs.second]
    planned_lead_s = second["planned_s"] - first["planned_s"]
    return pl.DataFrame(
        {
            "first": first["category"],
            "second": second["category"],
            "lead_s": second["ready_s"] - first["ready_s"],
            "planned_first": planned_lead_s.sign(),
            "went_first": planned_lead_s + second["delay_s"] - first["delay_s"] >= 0,
            "headway_s": kinds["h_used_s"].gather(pairs.conflict),
        }
    ).filter(
        pl.col("lead_s") < _CONTEST_S, pl.col("first") != pl.col("second"), first["route"] != second["route"]
    )


def _logistic_fit(features: Array, outcome: Array) -> tuple[Array, Array]:
    """Coefficients and standard errors, under a standard normal prior that keeps rare categories tame."""
    coefficients = np.zeros(features.shape[1])
    for _ in range(25):
        chance = expit(features @ coefficients)
        information = (features.T * chance * (1 - chance)) @ features + np.eye(len(coefficients))
        coefficients += np.linalg.solve(information, features.T @ (outcome - chance) - coefficients)
    return coefficients, np.sqrt(np.diag(np.linalg.inv(information)))


def learn_priorities(runs: pl.DataFrame, headways: pl.DataFrame) -> pl.DataFrame:
    """Rows of `priorities`, by regressing who went first on who was ready first and on the planned order."""
    contests = _contests(runs, headways)
    if len(contests) < _LEAST_CONTESTS:
        return pl.DataFrame(schema=_NO_PRIORITIES)
    both = pl.concat([contests.select(category="first"), contests.select(category="second")])
    categories, category = numbered(both, ["category"])
    first, second = np.eye(len(categories))[category].reshape(2, len(contests), -1)
    n_contests = np.bincount(category)
    others = np.arange(len(categories)) != n_contests.argmax()
    features = np.column_stack(
        [contests["lead_s"] / 60, contests["planned_first"], (first - second)[:, others]]
    )
    coefficients, errors = _logistic_fit(features, contests["went_first"].to_numpy())
    clear = np.abs(coefficients) > _CLEAR_SIGMAS * errors
    advantage_s = np.zeros(len(categories))
    if clear[0] and coefficients[0] > 0:
        advantage_s[others] = 60 * (coefficients * clear)[2:] / coefficients[0]
    # Büker gives rank 1 a lead of (rank - 1) / (rank + 1) of a headway; this is the inverse.
    factor = np.minimum(
        (advantage_s.max() - advantage_s) / max(np.median(contests["headway_s"]), 1), _STRONGEST_FACTOR
    )
    return categories.with_columns(
        n_contests=n_contests, advantage_s=advantage_s, rank=(1 + factor) / (1 - factor)
    ).drop("id")
