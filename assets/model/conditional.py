"""Tabulates one process's delay against how late the train already is."""

from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri

from assets.distributions.tails import empirical_quantiles
from propagation.base.arrays import Array
from propagation.delays.primary import SCORES, ConditionalDelay
from propagation.network.links import VEHICLE_REACH_S

SCORE_LEVELS = ndtr(SCORES)
# Bands are narrow at the ends, where behaviour changes: trains waiting, and trains far out of their path.
_BAND_LEVELS = np.array([0.005, 0.02, 0.06, 0.14, 0.27, 0.44, 0.62, 0.78, 0.9, 0.97])
_CORNER_S = np.array([-120.0, -45, 0])
_LEAST_IN_BAND, _NARROWEST_BAND_S = 40, 15
_ENOUGH_FOR_TAILS, _HALF_WEIGHT_BEYOND = 4000, 15
_FAR_S = 7200.0
_TRIMMED = np.array([0.05, 0.95])
_TIED_S = 1e-6


def _bands(lateness_s: Array, corner_s: float | None) -> list[Array]:
    order = np.argsort(lateness_s, kind="stable")
    ordered = lateness_s[order]
    least = min(_LEAST_IN_BAND, max(len(order) // 3, 1))
    cuts = [0]
    edges_s = ordered[(_BAND_LEVELS * len(order)).astype(int)]
    if corner_s is not None:
        edges_s = np.union1d(edges_s, corner_s + _CORNER_S)
    for cut in np.searchsorted(ordered, edges_s):
        if (
            min(cut - cuts[-1], len(order) - cut) >= least
            and ordered[cut] - ordered[cuts[-1]] >= _NARROWEST_BAND_S
        ):
            cuts.append(cut)
    return np.split(order, cuts[1:])


def _centre(values: Array) -> float:
    """A mean that outliers cannot move far. A median would jump by a whole minute on rounded times."""
    ordered = np.sort(values)
    low, high = np.interp(_TRIMMED * (len(ordered) - 1), np.arange(len(ordered)), ordered)
    return float(ordered.clip(low, high).mean())


def _normal_scores(weight: Array) -> Array:
    """Of values in order."""
    upto = np.cumsum(weight, dtype=float)
    return ndtri((upto - weight / 2) / upto[-1])


def _band_quantiles(residual: Array, weight: Array, bands: list[Array]) -> Iterator[Array]:
    """Each band's own, where it has enough values beyond them. Its tails lean on the bands beside it."""

    @cache
    def of_bands(begin: int, end: int) -> Array:
        taken = np.concatenate(bands[begin:end])
        return empirical_quantiles(residual[taken], SCORE_LEVELS, weight[taken])

    for number, own in enumerate(bands):
        begin, end = number, number + 1
        quantiles = of_bands(begin, end)
        while sum(map(len, bands[begin:end])) < min(_ENOUGH_FOR_TAILS, len(residual)):
            begin, end = max(begin - 1, 0), min(end + 1, len(bands))
        beyond, shared = len(own) * np.minimum(SCORE_LEVELS, 1 - SCORE_LEVELS), of_bands(begin, end)
        yield np.sort(shared + (quantiles - shared) * beyond / (beyond + _HALF_WEIGHT_BEYOND))


def conditional_table(
    lateness_s: Array, excess_s: Array, weight: Array, kind: str
) -> tuple[ConditionalDelay, Array]:
    """The table for an entry, run or dwell, and the normal score of each observation in it."""
    # Where behaviour turns a corner: the train is just in time for its departure, or its vehicle is.
    corner_s = {"dwell": 0.0, "entry": VEHICLE_REACH_S}.get(kind)
    bands = _bands(lateness_s, corner_s)
    knots = np.array([_centre(lateness_s[band]) for band in bands])
    centres = np.array([_centre(excess_s[band]) for band in bands])
    slope = np.clip((centres[1] - centres[0]) / (knots[1] - knots[0]), -1, 0) if len(bands) > 1 else 0.0
    # However early a train comes, it then leaves at the same time. That wait is known, and so not tabulated.
    waits = kind == "dwell" and knots[0] < 0 and (slope < -0.5 or centres[0] > -knots[0] * 0.9)
    if waits:
        excess_s = excess_s + np.minimum(lateness_s, 0)
        centres = np.array([_centre(excess_s[band]) for band in bands])
    slope *= not waits and kind != "entry"
    residual = excess_s - np.interp(lateness_s, knots, centres) - slope * np.minimum(lateness_s - knots[0], 0)
    random = np.random.default_rng(0)
    # Ties are broken at random: times in whole minutes would otherwise have only a few scores.
    bands = [band[np.argsort(residual[band] + _TIED_S * random.random(len(band)))] for band in bands]
    rows = centres[:, None] + np.array(list(_band_quantiles(residual, weight, bands)))
    scores = np.empty(len(residual), np.float32)
    for band in bands:
        scores[band] = _normal_scores(weight[band])
    if waits:
        # From the corner on, a train loses what late ones do.
        wider = np.union1d(knots, 0.0)
        rows = rows[np.minimum(np.searchsorted(knots, wider), len(knots) - 1)]
        knots, rows, slope = wider, rows - np.minimum(wider, 0)[:, None], -1.0
    if slope:
        knots, rows = np.append(knots[0] - _FAR_S, knots), np.vstack([rows[0] - slope * _FAR_S, rows])
    return ConditionalDelay(knots, rows), scores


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
