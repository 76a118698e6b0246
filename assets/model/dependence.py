"""What ties draws together: the day that they share, and the train that they share."""

import numpy as np

from assets.model.observations import Observations
from propagation.base.arrays import Array

_DAY_LEVELS = (np.arange(200) + 0.5) / 200
_LEAST_DAYS = 5
_CLEAR_SIGMAS = 2
_PRIOR_THIN_DAYS = 1
# A correlation is halved when it rests on this many observations.
_PRIOR_OBSERVATIONS = 100
_STRONGEST_CARRY = 0.8


def day_effects(
    observations: Observations, residual: Array, source: Array, sway_s: Array
) -> tuple[Array, Array]:
    """Each day's effect, standardised, and how much each source's scores move with it.

    A day's effect is its mean residual score, each process counting by the seconds (`sway_s`) that a score
    is worth there. Loadings come from the other half of the trains, or chance would pass for a day effect.
    """
    n_days, n_sources = len(observations.days), len(sway_s)
    half = (np.cumsum(~observations.follows) % 2).astype(np.int32)
    slot = (half * n_days + observations.day) * n_sources + source
    sums, counts = (
        np.bincount(slot, values, 2 * n_days * n_sources).reshape(2, n_days, -1)
        for values in (residual, None)
    )
    mass = counts @ sway_s + 1e-9
    halves = sums @ sway_s / mass
    trust = mass.min(axis=0)
    halves -= np.average(halves, axis=1, weights=trust)[:, None]
    shared = np.average(halves[0] * halves[1], weights=trust)
    # Loadings are divided by what the halves share, so a chance agreement would blow them up.
    by_chance = np.sqrt(np.average(halves**2, axis=1, weights=trust).prod() * (trust @ trust)) / trust.sum()
    if n_days < _LEAST_DAYS or shared <= _CLEAR_SIGMAS * by_chance + 1e-9:
        return np.zeros(n_days), np.zeros(n_sources)
    loading = np.einsum("hds,hd->s", sums, halves[::-1]) / np.sqrt(shared)
    pooled = loading @ sway_s / mass.sum()
    loading = (loading + pooled * 5 * _PRIOR_OBSERVATIONS) / (
        counts.sum(axis=(0, 1)) + 5 * _PRIOR_OBSERVATIONS
    )
    effect = np.average(halves, axis=0, weights=mass)
    # A thin day says little, and is pulled towards an ordinary one.
    noise = np.average((halves[0] - halves[1]) ** 2, weights=trust) / 4 * np.median(trust) / trust
    effect *= np.sqrt(shared / (shared + noise))
    return (effect - effect.mean()) / effect.std(), loading


def thin_day_effect(effect: Array, thinness: Array) -> float:
    """How a day's effect changes from a full service to a thin one; pulled to 0 if few days are thin."""
    deviation = thinness - thinness.mean()
    return float(deviation @ effect / (deviation @ deviation + _PRIOR_THIN_DAYS))


def day_distribution(effect: Array) -> Array:
    """Equally likely day effects with mean 0, from each day's."""
    smooth = np.quantile(effect, _DAY_LEVELS, method="hazen")
    return smooth - smooth.mean() if effect.any() else np.zeros(1)


def carries(observations: Observations, own: Array, source: Array, n_sources: int) -> Array:
    """Each source's correlation with the train's score in the process before."""
    follows = np.flatnonzero(observations.follows)
    products = np.bincount(source[follows], own[follows] * own[follows - 1], n_sources)
    squares = np.bincount(source[follows], (own[follows] ** 2 + own[follows - 1] ** 2) / 2, n_sources)
    return np.clip(products / (squares + _PRIOR_OBSERVATIONS), -_STRONGEST_CARRY, _STRONGEST_CARRY)
