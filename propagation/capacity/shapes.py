"""Distributions of buffers and delays, each of which can be stretched to any mean."""

from collections.abc import Callable

import numpy as np
from scipy.special import gammaincinv, ndtri

from propagation.base.arrays import Array

N_LEVELS = 4096
_LEVELS = (np.arange(N_LEVELS) + 0.5) / N_LEVELS

# Given a mean in seconds: N_LEVELS equally likely values, ascending and never negative, with that mean.
Shape = Callable[[float], Array]


def _with_mean(values: Array, mean_s: float) -> Array:
    return values * (mean_s / values.mean())


def scaled(quantile: Callable[[Array], Array]) -> Shape:
    """The shape of any distribution, given by its quantile function. Negative values count as zero."""
    values = np.maximum(quantile(_LEVELS), 0.0)
    if not (np.isfinite(values).all() and values.any()):
        raise ValueError("a distribution needs finite values, some of them above zero")
    return lambda mean_s: _with_mean(values, mean_s)


def empirical(values: Array, counts: Array | None = None) -> Shape:
    """The shape of observed values, each seen `counts` times."""
    return scaled(lambda levels: np.quantile(values, levels, weights=counts, method="inverted_cdf"))


def exponential() -> Shape:
    return scaled(lambda levels: -np.log1p(-levels))


def erlang(phases: int) -> Shape:
    return scaled(lambda levels: gammaincinv(phases, levels))


def degenerate() -> Shape:
    return scaled(np.ones_like)


def normal(deviation_s: float = 60.0) -> Shape:
    """Its spread stays the same whatever the mean, until the mean is so low that zero cuts it off."""
    spread_s = deviation_s * ndtri(_LEVELS)
    return lambda mean_s: _with_mean(np.maximum(mean_s + spread_s, 0.0), mean_s)
