"""Tabulates one process's delay against how late the train already is."""

import numpy as np
from scipy.special import ndtr, ndtri

from assets.distributions.tails import empirical_quantiles
from propagation.base.arrays import Array
from propagation.delays.primary import SCORES, ConditionalDelay

SCORE_LEVELS = ndtr(SCORES)
# Bands are narrow at the ends, where behaviour changes: trains waiting, and trains far out of their path.
_BAND_LEVELS = np.array([0.005, 0.02, 0.06, 0.14, 0.27, 0.44, 0.62, 0.78, 0.9, 0.97])
_LEAST_IN_BAND = 40
_FAR_S = 7200.0


def _bands(lateness_s: Array) -> list[Array]:
    order = np.argsort(lateness_s, kind="stable")
    ordered = lateness_s[order]
    least = min(_LEAST_IN_BAND, max(len(order) // 3, 1))
    cuts = [0]
    for cut in np.searchsorted(ordered, ordered[(_BAND_LEVELS * len(order)).astype(int)]):
        if cut - cuts[-1] >= least and len(order) - cut >= least:
            cuts.append(cut)
    return np.split(order, cuts[1:])


def _centre(values: Array) -> float:
    """A mean that outliers cannot move far. A median would jump by a whole minute on rounded times."""
    return float(np.clip(values, *np.quantile(values, [0.05, 0.95])).mean(dtype=float))


def _normal_scores(values: Array, weight: Array, random: np.random.Generator) -> Array:
    # Ties are broken at random: times in whole minutes would otherwise have only a few scores.
    order = np.lexsort((random.random(len(values)), values))
    ordered = weight[order].astype(float)
    scores = np.empty(len(values), np.float32)
    scores[order] = ndtri((np.cumsum(ordered) - ordered / 2) / ordered.sum())
    return scores


def conditional_table(
    lateness_s: Array, excess_s: Array, weight: Array, *, waits: bool
) -> tuple[ConditionalDelay, Array]:
    """The table, and the normal score of each observation in it. `waits` is for a dwell."""
    bands = _bands(lateness_s)
    knots = np.array([_centre(lateness_s[band]) for band in bands])
    centres = np.array([_centre(excess_s[band]) for band in bands])
    slope = np.clip((centres[1] - centres[0]) / (knots[1] - knots[0]), -1, 0) if len(bands) > 1 else 0.0
    if waits and slope < -0.5:
        slope = -1.0  # However early a train comes, it then leaves at the same time.
    trend = np.interp(lateness_s, knots, centres) + slope * np.minimum(lateness_s - knots[0], 0)
    residual = excess_s - trend
    random = np.random.default_rng(0)
    scores, rows = np.empty(len(residual), np.float32), []
    for band, centre in zip(bands, centres, strict=True):
        rows.append(centre + empirical_quantiles(residual[band], SCORE_LEVELS, weight[band]))
        scores[band] = _normal_scores(residual[band], weight[band], random)
    if slope:
        knots, rows = np.append(knots[0] - _FAR_S, knots), [rows[0] - slope * _FAR_S, *rows]
    return ConditionalDelay(knots, np.array(rows)), scores


def with_family(table: ConditionalDelay, observed: Array, fitted: Array, *, waits: bool) -> ConditionalDelay:
    """Swap each primary delay for the fitted family's of the same rank, keeping the dependence on lateness.

    `observed` and `fitted` are the process's quantiles at SCORE_LEVELS. Early running and waiting for the
    departure time are no primary delay, and stay as observed.
    """
    distinct, tie = np.unique(observed, return_inverse=True)
    likelihood = np.exp(-(SCORES**2) / 2)
    counterpart = np.bincount(tie, fitted * likelihood) / np.bincount(tie, likelihood)
    swapped = np.interp(table.quantiles_s, distinct, counterpart)
    is_primary = (table.quantiles_s > 0) & ((table.lateness_s >= 0) | (not waits))[:, None]
    # The far row of a run only carries the slope on.
    is_primary[0] &= len(table.lateness_s) == 1 or table.lateness_s[1] - table.lateness_s[0] < _FAR_S
    return ConditionalDelay(table.lateness_s, np.where(is_primary, swapped, table.quantiles_s))
