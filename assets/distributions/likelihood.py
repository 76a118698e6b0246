"""Interval-censored maximum likelihood: one family fitted to a batch of samples."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from assets.distributions.cells import Cells
from assets.distributions.families import FAMILIES, Family, Outline
from assets.distributions.newton import maximise

# No cell is less likely than this, so that one wrong timestamp cannot decide between the families.
_LEAST_PROBABILITY = 1e-9
_FURTHEST_SHIFT_SD = 30  # further down, a positive family is a normal distribution in all but name
_DIFFERENCE = 1e-5
_MOST_THREADS = 4


class Estimate(NamedTuple):
    """One row for each sample."""

    log_likelihood: np.ndarray
    parameters: np.ndarray  # (samples, the family's parameters)
    shift: np.ndarray
    zero_mass: np.ndarray
    cdf: np.ndarray  # (samples, edges)
    sensitivity: np.ndarray  # (samples, edges, estimated quantities): how the cdf moves with each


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
        cells, shift = self.cells, self.shift
        free = {name: points[..., [index]] for index, name in enumerate(self.family.searched)}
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
        return self.family.from_outline(Outline(mean, cells.sd * np.exp(spread), tail, self.given)), shift

    def family_cdf(self, points: np.ndarray) -> np.ndarray:
        parameters, shift = self.unpack(points)
        return self.family.cdf(self.cells.edges - shift, *parameters)

    def zero_mass(self, family_cdf: np.ndarray) -> np.ndarray:
        """The zeros that rounding does not explain: the likelihood's maximum, in closed form."""
        if self.signed:
            return np.zeros_like(family_cdf[..., :1])
        counts = self.cells.counts
        not_zero = 1 - counts[:, :1] / counts.sum(axis=1, keepdims=True)
        return 1 - not_zero / np.maximum(1 - family_cdf[..., :1], not_zero)

    def log_likelihood(self, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        model = replace(self, cells=self.cells.take(rows), given=self.given[rows], shift=self.shift[rows])
        cdf = model.family_cdf(points)
        cdf = cdf + model.zero_mass(cdf) * (1 - cdf)
        probabilities = np.maximum(np.diff(cdf, prepend=0, append=1), 0) + _LEAST_PROBABILITY
        return (model.cells.counts * np.log(probabilities)).sum(axis=-1)

    def fit(self, start: dict[str, float]) -> Estimate:
        n_samples, n_free = len(self.shift), len(self.family.searched) + self.free_shift
        first = [start.get(name, 0.0) for name in self.family.searched] + [0.0] * self.free_shift
        points = maximise(self.log_likelihood, np.tile(first, (n_samples, 1)))
        parameters, shift = self.unpack(points)
        cdf = self.family_cdf(points)
        zero_mass = self.zero_mass(cdf)

        sensitivity = np.zeros((*cdf.shape, len(self.family.searched) + 1))
        for index, offset in enumerate(_DIFFERENCE * np.eye(n_free)):
            change = self.family_cdf(points + offset) - self.family_cdf(points - offset)
            sensitivity[..., index] = change / (2 * _DIFFERENCE)
        if not self.signed:  # a sample has a mass at zero or a shift, never both
            sensitivity[..., -1] = (zero_mass > 0) * (1 - cdf)
        return Estimate(
            self.log_likelihood(points, np.arange(n_samples)),
            np.hstack(parameters),
            shift[:, 0],
            zero_mass[:, 0],
            cdf + zero_mass * (1 - cdf),
            sensitivity,
        )


def fit_families(cells: Cells, *, signed: bool) -> dict[str, Estimate]:
    """Signed samples give positive families a fitted shift; the others give every family a mass at zero."""

    def fit(family: Family, givens: list[np.ndarray]) -> Estimate:
        models = [model for given in givens for model in _candidates(family, cells, signed, given)]
        return _best([model.fit(start) for model in models for start in _starts(family)])

    # Most of the time goes into SciPy's special functions, which release the interpreter.
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
        fits = {
            name: pool.submit(fit, family, [cells.mode if name == "degenerate" else cells.resolution])
            for name, family in FAMILIES.items()
            if name != "erlang"
        }
        shape = fits["gamma"].result().parameters[:, :1]
        fits["erlang"] = pool.submit(
            fit, FAMILIES["erlang"], [np.maximum(np.floor(shape), 1), np.ceil(shape)]
        )
        return {name: fits[name].result() for name in FAMILIES}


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
    return [{}, {"mean": -0.3, "sd": -0.7, "tail": 0.7}] if "tail" in family.searched else [{}]


def _best(estimates: list[Estimate]) -> Estimate:
    best = np.argmax([estimate.log_likelihood for estimate in estimates], axis=0)
    return Estimate(*(np.stack(field)[best, np.arange(len(best))] for field in zip(*estimates, strict=True)))
