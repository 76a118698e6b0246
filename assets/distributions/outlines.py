"""Each single family in terms of a rough mean, spread and tail, so that one search serves them all."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special as sp

_HEAVIEST_SHAPE = 0.9  # at 1, generalised Pareto and extreme value distributions have no mean


class Outline(NamedTuple):
    mean: np.ndarray
    sd: np.ndarray
    tail: np.ndarray  # any real number; larger is heavier
    given: np.ndarray  # the parameter that is not searched for, if the family has one

    @property
    def cv(self) -> np.ndarray:
        return self.sd / self.mean


class Search(NamedTuple):
    parameters: Callable[[Outline], tuple[np.ndarray, ...]]
    free: tuple[str, ...] = ("mean", "sd")  # fields of the outline


def _weibull(outline: Outline) -> tuple[np.ndarray, ...]:
    shape = np.maximum(outline.cv**-1.086, 0.05)  # Justus's approximation
    return shape, outline.mean / sp.gamma(1 + 1 / shape)


def _pareto(outline: Outline) -> tuple[np.ndarray, ...]:
    shape = _HEAVIEST_SHAPE * np.tanh(outline.tail)
    return shape, outline.mean * np.exp(-shape)


def _negative_binomial(outline: Outline) -> tuple[np.ndarray, ...]:
    size = outline.cv**-2
    return size, size / (size + outline.mean / outline.given), outline.given


_WITH_TAIL = ("mean", "sd", "tail")
SEARCHES = {
    "degenerate": Search(lambda o: (o.given,), ()),
    "exponential": Search(lambda o: (o.mean,), ("mean",)),
    "gamma": Search(lambda o: (o.cv**-2, o.sd * o.cv)),
    "erlang": Search(lambda o: (o.given, o.mean / o.given), ("mean",)),
    "weibull": Search(_weibull),
    "lognormal": Search(lambda o: (np.sqrt(np.log1p(o.cv**2)), o.mean / np.hypot(1, o.cv))),
    "generalised_pareto": Search(_pareto, ("mean", "tail")),
    "inverse_gaussian": Search(lambda o: (o.mean, o.mean / o.cv**2)),
    "birnbaum_saunders": Search(lambda o: (o.cv, o.mean / (1 + o.cv**2 / 2))),
    "negative_binomial": Search(_negative_binomial),
    "normal": Search(lambda o: (o.mean, o.sd)),
    "logistic": Search(lambda o: (o.mean, 0.55 * o.sd)),
    "student_t": Search(lambda o: (1 + 200 * sp.expit(-4 - o.tail), o.mean, 0.75 * o.sd), _WITH_TAIL),
    "gev": Search(
        lambda o: (_HEAVIEST_SHAPE * np.tanh(o.tail), o.mean - 0.45 * o.sd, 0.78 * o.sd), _WITH_TAIL
    ),
}
