"""The empirical distribution, with a fitted upper tail: the worst yet seen is not the worst possible."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import boxcox

from assets.base.errors import KnockonError

_TAIL_SHARE = 0.02
_TAIL_VALUES = 10  # a small sample gives up a larger share, to have this many to fit
_LARGEST_TAIL_SHARE = 0.25
_SHAPE_BOUNDS = (-0.5, 0.5)  # beyond 0.5 the variance is infinite
_SHAPE_PRIOR_VALUES = 10  # an exponential tail counts for this many values
_WILD_EXCESS = 50  # times the median excess: further out, a value is more likely a wrong timestamp


def empirical_quantiles(values: ArrayLike, levels: ArrayLike, weights: ArrayLike | None = None) -> np.ndarray:
    """The weighted quantiles of signed values, generalised Pareto in the top few percent.

    The tail keeps the mean of the values that it replaces, and ends as far above the largest value as that
    is above the median.
    """
    distinct, shares, half_steps = _distinct_values(values, weights)
    levels = np.asarray(levels, dtype=float)
    upto = np.cumsum(shares)
    # Each value sits in the middle of its weight; equal values make a flat stretch.
    knots = np.column_stack((upto - shares + half_steps, upto - half_steps)).ravel()
    heights = np.repeat(distinct, 2)

    n_effective = 0.5 / (shares @ half_steps)
    tail_share = min(max(_TAIL_SHARE, _TAIL_VALUES / n_effective), _LARGEST_TAIL_SHARE)
    n_body = np.searchsorted(upto, 1 - tail_share - 1e-9) + 1
    body = np.interp(levels, knots[: 2 * n_body], heights[: 2 * n_body])
    if n_body >= len(distinct):
        return body

    tail_share = shares[n_body:].sum()
    excess = distinct[n_body:] - distinct[n_body - 1]
    scale, shape = _fit_tail(excess, shares[n_body:] / tail_share, tail_share * n_effective)
    survival = np.clip((1 - levels) / tail_share, 1e-12, 1)
    ceiling = 2 * distinct[-1] - distinct[np.searchsorted(upto, 0.5 - 1e-9)]
    return np.minimum(body - scale * boxcox(survival, -shape), ceiling)


def _distinct_values(values: ArrayLike, weights: ArrayLike | None) -> tuple[np.ndarray, ...]:
    """The values in order, the share of the weight that each has, and half that of one of its occurrences."""
    values = np.asarray(values, dtype=float)
    weights = np.ones_like(values) if weights is None else np.asarray(weights, dtype=float)
    if weights.shape != values.shape or not np.isfinite(weights).all() or (weights < 0).any():
        raise KnockonError("Quantiles need one finite weight, zero or more, for each value.")
    if not weights.all():
        values, weights = values[weights > 0], weights[weights > 0]
    if not values.size or not np.isfinite(values).all():
        raise KnockonError(
            "Quantiles need at least one value with weight, and none that is missing or infinite."
        )
    # This kind of sort is quick on values that come as a few ordered runs.
    order = np.argsort(values, kind="stable")
    ordered = values[order]
    bounds = np.flatnonzero(np.concatenate(([True], ordered[1:] != ordered[:-1], [True])))
    distinct, repeats = ordered[bounds[:-1]], bounds[1:] - bounds[:-1]
    shares = np.add.reduceat(weights[order], bounds[:-1]) / weights.sum()
    return distinct, shares, shares / (2 * repeats)


def _fit_tail(excess: np.ndarray, shares: np.ndarray, n_values: float) -> tuple[float, float]:
    """The scale and shape, by probability-weighted moments, which need no search and suit few values."""
    upto = np.cumsum(shares)
    excess = np.minimum(excess, _WILD_EXCESS * excess[np.searchsorted(upto, 0.5 - 1e-9)])
    mean = shares @ excess
    half_mean_difference = shares @ (excess * (2 * upto - shares - 1))
    shape = 2 - mean / max(half_mean_difference, 1e-9 * mean)
    shape = min(max(shape, _SHAPE_BOUNDS[0]), _SHAPE_BOUNDS[1]) * n_values / (n_values + _SHAPE_PRIOR_VALUES)
    return mean * (1 - shape), shape
