"""Fits each family that is no mixture to a batch of samples."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from assets.distributions.cells import Cells
from assets.distributions.formulas import FAMILIES, Family
from assets.distributions.likelihood import Estimate, Likelihood
from assets.distributions.newton import maximise
from assets.distributions.outlines import SEARCHES, Outline

_FURTHEST_SHIFT_SD = 30  # further down, a positive family is a normal distribution in all but name
_DIFFERENCE = 1e-5
_MOST_THREADS = 4


@dataclass(frozen=True)
class _Model:
    """A family as a function of search coordinates, which are all zero at the sample's own moments."""

    family: Family
    cells: Cells
    signed: bool
    given: np.ndarray
    shift: np.ndarray  # where it is fixed, or where the search for it starts
    free_shift: bool = False

    def unpack(self, points: np.ndarray) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
        """The family's parameters and its shift."""
        cells, shift, search = self.cells, self.shift, SEARCHES[self.family.name]
        free = {name: points[..., [index]] for index, name in enumerate(search.free)}
        along, spread, tail = (free.get(name, np.zeros_like(shift)) for name in ("mean", "sd", "tail"))
        highest_shift = cells.lowest + cells.resolution / 2
        if self.free_shift:
            gap = (highest_shift - shift) * np.exp(points[..., -1:])
            shift = highest_shift - gap / (1 + gap / (_FURTHEST_SHIFT_SD * cells.sd))
        if self.family.positive:
            # The mean stays put as the shift moves, or the search would crawl along a curved ridge.
            mean = np.maximum(cells.mean, highest_shift + cells.resolution / 4) - shift
            mean = mean * np.exp(along * np.minimum(cells.sd / mean, 1))
        else:
            mean = cells.mean + along * cells.sd
        return search.parameters(Outline(mean, cells.sd * np.exp(spread), tail, self.given)), shift

    def family_cdf(self, points: np.ndarray) -> np.ndarray:
        parameters, shift = self.unpack(points)
        # Most edges of a small sample are padding, and special functions are dear.
        edges = self.cells.edges
        is_new = np.ones(edges.shape, bool)
        is_new[:, 1:] = edges[:, 1:] != edges[:, :-1]
        repeats = is_new.sum(axis=1)
        shift, *own = (np.repeat(one[..., 0], repeats, axis=-1) for one in (shift, *parameters))
        cdf = self.family.cdf(edges[is_new] - shift, *own)
        return cdf.take(is_new.cumsum().reshape(edges.shape) - 1, axis=-1)

    def log_likelihood(self, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        model = replace(self, cells=self.cells.take(rows), given=self.given[rows], shift=self.shift[rows])
        return Likelihood.of(model.family_cdf(points), model.cells.counts, signed=self.signed).log

    def fit(self, start: dict[str, float]) -> Estimate:
        first = [start.get(name, 0.0) for name in SEARCHES[self.family.name].free] + [0.0] * self.free_shift
        points = maximise(self.log_likelihood, np.tile(first, (len(self.shift), 1)))
        parameters, shift = self.unpack(points)
        likelihood = Likelihood.of(self.family_cdf(points), self.cells.counts, signed=self.signed)
        slopes = [
            (self.family_cdf(points + offset) - self.family_cdf(points - offset)) / (2 * _DIFFERENCE)
            for offset in _DIFFERENCE * np.eye(len(first))
        ]
        if self.signed and self.family.positive and not self.free_shift:
            slopes.append(np.zeros_like(likelihood.cdf))  # the shift sits on its kink
        return likelihood.estimate(np.hstack(parameters), shift[:, 0], slopes)


def fit_single_families(cells: Cells, *, signed: bool) -> dict[str, Estimate]:
    """Signed samples give positive families a fitted shift; the others give every family a mass at zero."""

    def fit(family: Family, givens: list[np.ndarray]) -> Estimate:
        models = [model for given in givens for model in _candidates(family, cells, signed, given)]
        return _best([model.fit(start) for model in models for start in _starts(family)])

    # Most of the time goes into SciPy's special functions, which release the interpreter.
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
        fits = {
            name: pool.submit(fit, FAMILIES[name], [cells.mode if name == "degenerate" else cells.resolution])
            for name in SEARCHES
            if name != "erlang"
        }
        shape = fits["gamma"].result().parameters[:, :1]
        fits["erlang"] = pool.submit(
            fit, FAMILIES["erlang"], [np.maximum(np.floor(shape), 1), np.ceil(shape)]
        )
        return {name: fits[name].result() for name in SEARCHES}


def _candidates(family: Family, cells: Cells, signed: bool, given: np.ndarray) -> list[_Model]:
    half_step = cells.resolution / 2
    if not (signed and family.positive):
        # The negative binomial's count k stands for the times that round to k steps.
        shift = -half_step if family.name == "negative_binomial" else np.zeros_like(half_step)
        return [_Model(family, cells, signed, given, shift)]
    # The likelihood has a kink where the shift meets the lowest cell's edge: try on it and on either side.
    edge = cells.lowest - half_step
    return [
        _Model(family, cells, signed, given, edge),
        _Model(family, cells, signed, given, edge + half_step, free_shift=True),
        _Model(family, cells, signed, given, edge - cells.sd / 2, free_shift=True),
    ]


def _starts(family: Family) -> list[dict[str, float]]:
    """A family with a free tail can explain a spread by its scale or by its tail: two peaks to climb."""
    return [{}, {"mean": -0.3, "sd": -0.7, "tail": 0.7}] if "tail" in SEARCHES[family.name].free else [{}]


def _best(estimates: list[Estimate]) -> Estimate:
    best = np.argmax([estimate.log_likelihood for estimate in estimates], axis=0)
    return Estimate(*(np.stack(field)[best, np.arange(len(best))] for field in zip(*estimates, strict=True)))
