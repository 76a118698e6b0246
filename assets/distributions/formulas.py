"""Each family's parameters, cumulative distribution and quantiles.

They are written out because fitting calls them often, and `scipy.stats` spends longer on its checks.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special as sp

TINY = 1e-12
MOST_COMPONENTS = 8
_KNOWN_LEVELS = sp.ndtr(np.linspace(-6, 6, 200))[:, None]


@dataclass(frozen=True)
class Family:
    name: str
    parameter_names: tuple[str, ...]
    formula: Callable[..., np.ndarray]  # the cumulative distribution of (x, *parameters), within its support
    quantile: Callable[..., np.ndarray]  # of (p, *parameters)
    positive: bool = True
    n_components: int = 1

    @property
    def n_estimated(self) -> int:
        """The clock gives `step_s`, and a mixture's last weight follows from the others."""
        return len(self.parameter_names) - ("step_s" in self.parameter_names) - (self.n_components > 1)

    def cdf(self, x: np.ndarray, *parameters: np.ndarray | float) -> np.ndarray:
        with np.errstate(over="ignore", divide="ignore"):
            if self.positive:
                return np.where(x > 0, self.formula(np.maximum(x, TINY), *parameters), 0)
            return self.formula(x, *parameters)


def _pareto_survival(z: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """(1 + shape z) ** (-1 / shape), continued beyond its support and through shape = 0."""
    shape = np.where(np.abs(shape) < TINY, TINY, shape)
    return np.exp(-np.log1p(np.maximum(shape * z, -1)) / shape)


def _root(gap: Callable[..., np.ndarray], bracket: object, p: np.ndarray, **tolerances: float) -> np.ndarray:
    from scipy.optimize.elementwise import find_root  # Here, as it would add to the start of every command.

    return find_root(gap, bracket, args=(p,), tolerances=tolerances).x


def _inverse_gaussian_cdf(x: np.ndarray, mean: float, shape: float) -> np.ndarray:
    root = np.sqrt(shape / x)
    below, above = root * (x / mean - 1), root * (x / mean + 1)
    # The textbook's exp(2 shape / mean) overflows; erfcx carries that factor.
    return sp.ndtr(below) + np.exp(-(below**2) / 2) * sp.erfcx(above / np.sqrt(2)) / 2


def _inverse_gaussian_quantile(p: np.ndarray, mean: float, shape: float) -> np.ndarray:
    def gap(log_ratio: np.ndarray, level: np.ndarray) -> np.ndarray:
        return _inverse_gaussian_cdf(mean * np.exp(log_ratio), mean, shape) - level

    return mean * np.exp(_root(gap, (-100.0, 100.0), p, xatol=TINY))


def _gamma_cdf(x: np.ndarray, shape: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return sp.gammainc(shape, x / scale)


def _gamma_quantile(p: np.ndarray, shape: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return scale * sp.gammaincinv(shape, p)


def _mixture_cdf(component: Family, x: np.ndarray, *parameters: float) -> np.ndarray:
    weights, *own = np.reshape(parameters, (-1, 3)).T
    return component.cdf(np.asarray(x)[..., None], *own) @ (weights / weights.sum())


def _mixture_quantile(component: Family, p: np.ndarray, *parameters: float) -> np.ndarray:
    def gap(x: np.ndarray, level: np.ndarray) -> np.ndarray:
        return _mixture_cdf(component, x, *parameters) - level

    _, *own = np.reshape(parameters, (-1, 3)).T
    # It lies between the components' own; the margin is for components that are alike.
    each = component.quantile(np.asarray(p)[..., None], *own)
    low, high = each.min(axis=-1) - 1, each.max(axis=-1) * (1 + 0.01 * np.sign(each.max(axis=-1))) + 1
    # Those of other levels narrow that down, which spares most steps.
    known = np.sort(component.quantile(_KNOWN_LEVELS, *own), axis=None)
    place = np.searchsorted(_mixture_cdf(component, known, *parameters), [p - TINY, p + TINY])
    known = np.concatenate([[-np.inf], known, [np.inf]])
    bracket = np.maximum(low, known[place[0]]), np.minimum(high, known[place[1] + 1])
    return _root(gap, bracket, p, xatol=TINY, xrtol=TINY)


def _mixture(component: Family, n_components: int) -> Family:
    """Its parameters are weight_1 and the first component's, such as median_1_s, then weight_2 and so on."""
    names = [
        f"{name.removesuffix('_s')}_{number}{'_s' * name.endswith('_s')}"
        for number in range(1, n_components + 1)
        for name in ("weight", *component.parameter_names)
    ]
    return Family(
        f"{component.name}_mixture_{n_components}",
        tuple(names),
        partial(_mixture_cdf, component),
        partial(_mixture_quantile, component),
        component.positive,
        n_components,
    )


_SINGLE = (
    Family(
        "degenerate",
        ("value_s",),
        lambda x, value: 1.0 * (x >= value),
        lambda p, value: np.full_like(p, value),
        positive=False,
    ),
    Family(
        "exponential",
        ("scale_s",),
        lambda x, scale: -np.expm1(-x / scale),
        lambda p, scale: -scale * np.log1p(-p),
    ),
    Family("gamma", ("shape", "scale_s"), _gamma_cdf, _gamma_quantile),
    Family("erlang", ("shape", "scale_s"), _gamma_cdf, _gamma_quantile),
    Family(
        "weibull",
        ("shape", "scale_s"),
        lambda x, shape, scale: -np.expm1(-((x / scale) ** shape)),
        lambda p, shape, scale: scale * (-np.log1p(-p)) ** (1 / shape),
    ),
    Family(
        "lognormal",
        ("sigma", "median_s"),
        lambda x, sigma, median: sp.ndtr(np.log(x / median) / sigma),
        lambda p, sigma, median: median * np.exp(sigma * sp.ndtri(p)),
    ),
    Family(
        "generalised_pareto",
        ("shape", "scale_s"),
        lambda x, shape, scale: 1 - _pareto_survival(x / scale, shape),
        lambda p, shape, scale: -scale * sp.boxcox1p(-p, -shape),
    ),
    Family("inverse_gaussian", ("mean_s", "shape_s"), _inverse_gaussian_cdf, _inverse_gaussian_quantile),
    Family(
        "birnbaum_saunders",
        ("shape", "scale_s"),
        lambda x, shape, scale: sp.ndtr((x - scale) / (shape * np.sqrt(x * scale))),
        lambda p, shape, scale: scale * np.exp(2 * np.arcsinh(shape * sp.ndtri(p) / 2)),
    ),
    # The count k is spread over the step from k to k + 1, so that this too describes unrounded times.
    Family(
        "negative_binomial",
        ("size", "probability", "step_s"),
        lambda x, size, probability, step: sp.betainc(size, x / step, probability),
        lambda p, size, probability, step: step * sp.btdtrib(size, p, probability),
    ),
    Family(
        "normal",
        ("location_s", "scale_s"),
        lambda x, location, scale: sp.ndtr((x - location) / scale),
        lambda p, location, scale: location + scale * sp.ndtri(p),
        positive=False,
    ),
    Family(
        "logistic",
        ("location_s", "scale_s"),
        lambda x, location, scale: sp.expit((x - location) / scale),
        lambda p, location, scale: location + scale * sp.logit(p),
        positive=False,
    ),
    Family(
        "student_t",
        ("degrees_of_freedom", "location_s", "scale_s"),
        lambda x, degrees, location, scale: sp.stdtr(degrees, (x - location) / scale),
        lambda p, degrees, location, scale: location + scale * sp.stdtrit(degrees, p),
        positive=False,
    ),
    Family(
        "gev",
        ("shape", "location_s", "scale_s"),
        lambda x, shape, location, scale: np.exp(-_pareto_survival((x - location) / scale, shape)),
        lambda p, shape, location, scale: location - scale * sp.boxcox(-np.log(p), -shape),
        positive=False,
    ),
)
_MIXTURES = tuple(
    _mixture(component, n_components)
    for component in _SINGLE
    if component.name in ("lognormal", "normal")
    for n_components in range(2, MOST_COMPONENTS + 1)
)
FAMILIES = {family.name: family for family in (*_SINGLE, *_MIXTURES)}
