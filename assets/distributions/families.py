"""The families of distributions, and a fitted member of one."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special as sp

from assets.base.errors import KnockonError

_TINY = 1e-12
_HEAVIEST_SHAPE = 0.9  # at 1, generalised Pareto and extreme value distributions have no mean


class Outline(NamedTuple):
    """A distribution in rough terms that suit every family, so that one search serves them all."""

    mean: np.ndarray
    sd: np.ndarray
    tail: np.ndarray  # any real number; larger is heavier
    given: np.ndarray  # the parameter that is not searched for, if the family has one

    @property
    def cv(self) -> np.ndarray:
        return self.sd / self.mean


@dataclass(frozen=True)
class Family:
    name: str
    parameter_names: tuple[str, ...]
    searched: tuple[str, ...]  # the fields of Outline that are free
    from_outline: Callable[[Outline], tuple[np.ndarray, ...]]
    formula: Callable[..., np.ndarray]  # the cumulative distribution of (x, *parameters), within its support
    quantile: Callable[..., np.ndarray]  # of (p, *parameters)
    positive: bool = True

    def cdf(self, x: np.ndarray, *parameters: np.ndarray | float) -> np.ndarray:
        with np.errstate(over="ignore", divide="ignore"):
            if self.positive:
                return np.where(x > 0, self.formula(np.maximum(x, _TINY), *parameters), 0)
            return self.formula(x, *parameters)


def _pareto_survival(z: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """(1 + shape z) ** (-1 / shape), continued beyond its support and through shape = 0."""
    shape = np.where(np.abs(shape) < _TINY, _TINY, shape)
    return np.exp(-np.log1p(np.maximum(shape * z, -1)) / shape)


def _inverse_gaussian_cdf(x: np.ndarray, mean: np.ndarray, shape: np.ndarray) -> np.ndarray:
    root = np.sqrt(shape / x)
    below, above = root * (x / mean - 1), root * (x / mean + 1)
    # The textbook's exp(2 shape / mean) overflows; erfcx carries that factor.
    return sp.ndtr(below) + np.exp(-(below**2) / 2) * sp.erfcx(above / np.sqrt(2)) / 2


def _inverse_gaussian_quantile(p: np.ndarray, mean: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """By bisection of the logarithm, as there is no closed form."""
    log_ratio = np.zeros_like(p)
    for step in 16 * 0.5 ** np.arange(40):
        log_ratio = log_ratio + np.where(
            _inverse_gaussian_cdf(mean * np.exp(log_ratio), mean, shape) < p, step, -step
        )
    return mean * np.exp(log_ratio)


def _weibull_from_outline(outline: Outline) -> tuple[np.ndarray, ...]:
    shape = np.maximum(outline.cv**-1.086, 0.05)  # Justus's approximation
    return shape, outline.mean / sp.gamma(1 + 1 / shape)


def _pareto_from_outline(outline: Outline) -> tuple[np.ndarray, ...]:
    shape = _HEAVIEST_SHAPE * np.tanh(outline.tail)
    return shape, outline.mean * np.exp(-shape)


def _negative_binomial_from_outline(outline: Outline) -> tuple[np.ndarray, ...]:
    size = outline.cv**-2
    return size, size / (size + outline.mean / outline.given), outline.given


def _gamma_cdf(x: np.ndarray, shape: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return sp.gammainc(shape, x / scale)


def _gamma_quantile(p: np.ndarray, shape: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return scale * sp.gammaincinv(shape, p)


_MEAN_AND_SD = ("mean", "sd")
_ALL = (
    Family(
        "degenerate",
        ("value_s",),
        (),
        lambda o: (o.given,),
        lambda x, value: 1.0 * (x >= value),
        lambda p, value: np.full_like(p, value),
        positive=False,
    ),
    Family(
        "exponential",
        ("scale_s",),
        ("mean",),
        lambda o: (o.mean,),
        lambda x, scale: -np.expm1(-x / scale),
        lambda p, scale: -scale * np.log1p(-p),
    ),
    Family(
        "gamma",
        ("shape", "scale_s"),
        _MEAN_AND_SD,
        lambda o: (o.cv**-2, o.sd * o.cv),
        _gamma_cdf,
        _gamma_quantile,
    ),
    Family(
        "erlang",
        ("shape", "scale_s"),
        ("mean",),
        lambda o: (o.given, o.mean / o.given),
        _gamma_cdf,
        _gamma_quantile,
    ),
    Family(
        "weibull",
        ("shape", "scale_s"),
        _MEAN_AND_SD,
        _weibull_from_outline,
        lambda x, shape, scale: -np.expm1(-((x / scale) ** shape)),
        lambda p, shape, scale: scale * (-np.log1p(-p)) ** (1 / shape),
    ),
    Family(
        "lognormal",
        ("sigma", "median_s"),
        _MEAN_AND_SD,
        lambda o: (np.sqrt(np.log1p(o.cv**2)), o.mean / np.hypot(1, o.cv)),
        lambda x, sigma, median: sp.ndtr(np.log(x / median) / sigma),
        lambda p, sigma, median: median * np.exp(sigma * sp.ndtri(p)),
    ),
    Family(
        "generalised_pareto",
        ("shape", "scale_s"),
        ("mean", "tail"),
        _pareto_from_outline,
        lambda x, shape, scale: 1 - _pareto_survival(x / scale, shape),
        lambda p, shape, scale: -scale * sp.boxcox1p(-p, -shape),
    ),
    Family(
        "inverse_gaussian",
        ("mean_s", "shape_s"),
        _MEAN_AND_SD,
        lambda o: (o.mean, o.mean / o.cv**2),
        _inverse_gaussian_cdf,
        _inverse_gaussian_quantile,
    ),
    Family(
        "birnbaum_saunders",
        ("shape", "scale_s"),
        _MEAN_AND_SD,
        lambda o: (o.cv, o.mean / (1 + o.cv**2 / 2)),
        lambda x, shape, scale: sp.ndtr((x - scale) / (shape * np.sqrt(x * scale))),
        lambda p, shape, scale: scale * np.exp(2 * np.arcsinh(shape * sp.ndtri(p) / 2)),
    ),
    # The count k is spread over the step from k to k + 1, so that this too describes unrounded times.
    Family(
        "negative_binomial",
        ("size", "probability", "step_s"),
        _MEAN_AND_SD,
        _negative_binomial_from_outline,
        lambda x, size, probability, step: sp.betainc(size, x / step, probability),
        lambda p, size, probability, step: step * sp.btdtrib(size, p, probability),
    ),
    Family(
        "normal",
        ("location_s", "scale_s"),
        _MEAN_AND_SD,
        lambda o: (o.mean, o.sd),
        lambda x, location, scale: sp.ndtr((x - location) / scale),
        lambda p, location, scale: location + scale * sp.ndtri(p),
        positive=False,
    ),
    Family(
        "logistic",
        ("location_s", "scale_s"),
        _MEAN_AND_SD,
        lambda o: (o.mean, 0.55 * o.sd),
        lambda x, location, scale: sp.expit((x - location) / scale),
        lambda p, location, scale: location + scale * sp.logit(p),
        positive=False,
    ),
    Family(
        "student_t",
        ("degrees_of_freedom", "location_s", "scale_s"),
        (*_MEAN_AND_SD, "tail"),
        lambda o: (1 + 200 * sp.expit(-4 - o.tail), o.mean, 0.75 * o.sd),
        lambda x, degrees, location, scale: sp.stdtr(degrees, (x - location) / scale),
        lambda p, degrees, location, scale: location + scale * sp.stdtrit(degrees, p),
        positive=False,
    ),
    Family(
        "gev",
        ("shape", "location_s", "scale_s"),
        (*_MEAN_AND_SD, "tail"),
        lambda o: (_HEAVIEST_SHAPE * np.tanh(o.tail), o.mean - 0.45 * o.sd, 0.78 * o.sd),
        lambda x, shape, location, scale: np.exp(-_pareto_survival((x - location) / scale, shape)),
        lambda p, shape, location, scale: location - scale * sp.boxcox(-np.log(p), -shape),
        positive=False,
    ),
)
FAMILIES = {family.name: family for family in _ALL}


@dataclass(frozen=True)
class FittedDistribution:
    """Zero with probability `zero_mass`, else the family's value plus `shift_s`, held within the limits."""

    family: Family
    parameters: tuple[float, ...]
    zero_mass: float = 0.0
    shift_s: float = 0.0
    floor_s: float = -np.inf
    ceiling_s: float = np.inf

    @classmethod
    def from_row(cls, family: str, parameters: str | Mapping[str, float]) -> Self:
        """From the columns of distribution_fits that have these names."""
        if family not in FAMILIES:
            raise KnockonError(
                f"{family!r} is not a family of distributions. Use one of {', '.join(FAMILIES)}."
            )
        names = FAMILIES[family].parameter_names
        try:
            given = dict(json.loads(parameters) if isinstance(parameters, str) else parameters)
            if given.get("zero_mass"):
                given.setdefault("floor_s", 0.0)
            return cls(FAMILIES[family], tuple(float(given.pop(name)) for name in names), **given)
        except (KeyError, TypeError, ValueError) as error:
            raise KnockonError(
                f"The {family} family takes the parameters {', '.join(names)}, not {parameters}."
            ) from error

    def cdf(self, x: ArrayLike) -> np.ndarray:
        x = np.asarray(x, dtype=float)
        within = self.zero_mass + (1 - self.zero_mass) * self.family.cdf(x - self.shift_s, *self.parameters)
        return np.where(x < self.floor_s, 0.0, np.where(x >= self.ceiling_s, 1.0, within))

    def quantile(self, p: ArrayLike) -> np.ndarray:
        """Finite at 0 and 1 too."""
        beyond_zero = (np.asarray(p, dtype=float) - self.zero_mass) / max(1 - self.zero_mass, _TINY)
        values = self.shift_s + self.family.quantile(np.clip(beyond_zero, _TINY, 1 - _TINY), *self.parameters)
        if self.zero_mass:
            values = np.where(beyond_zero > 0, values, 0.0)
        return np.clip(values, self.floor_s, self.ceiling_s)

    @cached_property
    def mean(self) -> float:
        # No closed form covers the limits. Levels evenly spaced in log-odds reach far into both tails.
        levels = sp.expit(np.linspace(-25, 25, 1001))
        quantiles = self.quantile(self.zero_mass + (1 - self.zero_mass) * levels)
        return float((1 - self.zero_mass) * np.average(quantiles, weights=levels * (1 - levels)))
