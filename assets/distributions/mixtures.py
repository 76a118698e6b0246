"""Fits mixtures to a batch of samples, with one more component for as long as that lowers the AIC.

Components are normal on an axis: the logarithm for delays, and the value itself for signed samples. A mixture
is an array (samples, 3, components) of log-odds of the weights, centres and logarithms of the spreads.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special as sp

from assets.distributions.cells import Cells
from assets.distributions.formulas import MOST_COMPONENTS, TINY
from assets.distributions.likelihood import Estimate, Likelihood, in_cells

# A component on a handful of values describes those values, such as a wrong timestamp, and no cause of delay.
_LEAST_IN_COMPONENT = 10
_PARAMETERS_IN_COMPONENT = 3
_NARROWEST, _WIDEST_LOGNORMAL, _WIDEST_NORMAL = 0.005, 2.0, 20.0
# A new component starts on a stretch between two of these quantiles, so many of them apart.
_START_LEVELS = 0.9999 * np.sin(np.linspace(0, np.pi / 2, 25)) ** 2
_START_SPANS = (1, 3, 8)
_MAX_STEPS = 100
_NEGLIGIBLE_GAIN = 0.005


@dataclass(frozen=True)
class _Samples:
    cells: Cells
    signed: bool
    axis: np.ndarray  # the cells' edges on it

    def take(self, rows: np.ndarray) -> Self:
        return replace(self, cells=self.cells.take(rows), axis=self.axis[rows])

    @property
    def n_fitted(self) -> np.ndarray:
        """The first cell holds the zeros, or nothing."""
        return self.cells.counts[:, 1:].sum(axis=1)

    def have_room(self, n_components: int) -> np.ndarray:
        """The test needs something to test: more cells than the parameters and the total can match."""
        n_spare_cells = np.count_nonzero(self.cells.counts, axis=1) - _PARAMETERS_IN_COMPONENT * n_components
        return (n_spare_cells > 1) & (self.n_fitted >= _LEAST_IN_COMPONENT * n_components)

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        shares = np.cumsum(self.cells.counts[:, 1:-1], axis=1) / self.n_fitted[:, None]
        return np.take_along_axis(self.axis, 1 + (shares[:, None] < levels[:, None]).sum(axis=2), axis=1)

    def bounded(self, mixtures: np.ndarray) -> np.ndarray:
        widest = _WIDEST_NORMAL if self.signed else _WIDEST_LOGNORMAL
        lowest = np.array([-50, -50, np.log(_NARROWEST)])[:, None]
        return np.clip(mixtures, lowest, np.array([50, 50, np.log(widest)])[:, None])

    def evaluate(self, mixtures: np.ndarray) -> tuple[Likelihood, np.ndarray]:
        """Also the derivatives (samples, coordinates, edges) of the cdf, as the mass at zero follows suit."""
        odds, centre, spread = np.exp(mixtures[:, 0]), mixtures[:, 1], np.exp(mixtures[:, 2, :, None])
        weight = (odds / odds.sum(axis=1, keepdims=True))[..., None]
        z = (self.axis[:, None] - centre[..., None]) / spread
        parts, density = weight * sp.ndtr(z), weight / np.sqrt(2 * np.pi) * np.exp(-z * z / 2)
        cdf = parts.sum(axis=1)
        likelihood = Likelihood.of(cdf, self.cells.counts, signed=self.signed)
        slopes = np.concatenate([parts - weight * cdf[:, None], density / -spread, density * -z], axis=1)
        # While there is a mass at zero, it makes up for any change in the first cell.
        beyond = 1 - likelihood.cdf
        made_up = (likelihood.zero_mass > 0) * beyond / np.maximum(beyond[:, :1], TINY)
        slopes -= made_up[:, None] * slopes[..., :1]
        return likelihood, slopes * (1 - likelihood.zero_mass[..., None])

    def estimate(self, mixtures: np.ndarray) -> Estimate:
        """With the components in the order of their centres."""
        mixtures = np.take_along_axis(mixtures, np.argsort(mixtures[:, 1:2], axis=2), axis=2)
        likelihood, slopes = self.evaluate(mixtures)
        centre, spread, cells = mixtures[:, 1], np.exp(mixtures[:, 2]), self.cells
        own = (cells.mean + cells.sd * centre, cells.sd * spread) if self.signed else (spread, np.exp(centre))
        parameters = np.stack([sp.softmax(mixtures[:, 0], axis=1), *own], axis=2)
        parameters = parameters.reshape(len(mixtures), mixtures.shape[1] * mixtures.shape[2])
        return likelihood.estimate(parameters, np.zeros(len(mixtures)), list(slopes.swapaxes(0, 1)))


def fit_mixtures(cells: Cells, *, signed: bool) -> Iterator[tuple[str, np.ndarray, Estimate]]:
    """Each family's name, the samples that it could be fitted to, and their estimates."""
    axis = (cells.edges - cells.mean) / cells.sd if signed else np.log(cells.edges)
    samples, rows = _Samples(cells, signed, axis), np.arange(len(axis))
    mixtures, reached = _climb(samples, _evenly_spread(samples, 1))
    improved = np.ones(len(rows), bool)
    for n_components in range(2, MOST_COMPONENTS + 1):
        going_on = improved & samples.have_room(n_components)
        if not going_on.any():
            return
        samples, rows = samples.take(going_on), rows[going_on]
        wanted = reached[going_on] + _PARAMETERS_IN_COMPONENT
        mixtures, reached = _grown(samples, mixtures[going_on], wanted)
        found, improved = np.isfinite(reached), reached > wanted
        name = f"{'normal' if signed else 'lognormal'}_mixture_{n_components}"
        yield name, rows[found], samples.take(found).estimate(mixtures[found])


def _grown(samples: _Samples, smaller: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With one more component. Where that stays below the `wanted` log-likelihood, a fresh start is tried."""
    mixtures, reached = _climb(samples, _with_best_addition(samples, smaller))
    short = np.flatnonzero(reached <= wanted)
    if short.size:
        again = samples.take(short)
        others, other_reached = _climb(again, _evenly_spread(again, mixtures.shape[2]))
        better = other_reached > reached[short]
        mixtures[short[better]], reached[short[better]] = others[better], other_reached[better]
    return mixtures, reached


def _between(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Components of equal weight that cover these stretches of the axis."""
    return np.stack([np.zeros_like(low), (low + high) / 2, np.log((high - low) / 2 + 2 * _NARROWEST)], axis=1)


def _evenly_spread(samples: _Samples, n_components: int) -> np.ndarray:
    bounds = samples.quantiles(np.linspace(0, 0.98, n_components + 1))
    return _between(bounds[:, :-1], bounds[:, 1:])


def _with_best_addition(samples: _Samples, mixtures: np.ndarray) -> np.ndarray:
    """Add the starting component that gains most while the others stay as they are."""
    bounds = samples.quantiles(_START_LEVELS)
    candidates = np.dstack([_between(bounds[:, :-span], bounds[:, span:]) for span in _START_SPANS])
    z = (samples.axis[:, None] - candidates[:, 1, :, None]) / np.exp(candidates[:, 2, :, None])
    theirs, ours = in_cells(sp.ndtr(z), 1)[..., 1:], samples.evaluate(mixtures)[0].probabilities[:, None, 1:]
    excess = theirs / ours * (ours.sum(axis=2) / theirs.sum(axis=2))[..., None] - 1
    counts = samples.cells.counts[:, None, 1:]
    # One Newton step from no weight at all.
    weight = (counts * excess).sum(axis=2) / ((counts * excess**2).sum(axis=2) + 1e-9)
    weight = np.clip(weight, _LEAST_IN_COMPONENT / samples.n_fitted[:, None], 0.5)
    best = (counts * np.log1p(weight[..., None] * excess)).sum(axis=2).argmax(axis=1)
    candidates[:, 0] = np.logaddexp.reduce(mixtures[:, 0], axis=1, keepdims=True) + sp.logit(weight)
    return np.dstack([mixtures, np.take_along_axis(candidates, best[:, None, None], axis=2)])


def _climb(samples: _Samples, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nearest maximum by Levenberg-Marquardt, with its log-likelihood: -inf for too small a component."""
    mixtures = samples.bounded(start)
    likelihood, slopes = samples.evaluate(mixtures)
    reached, probabilities = likelihood.log, likelihood.probabilities
    damping, active = np.ones(len(start)), np.arange(len(start))
    for _ in range(_MAX_STEPS):
        climbing = samples.take(active)
        steps, promised = _steps(
            climbing, mixtures[active], probabilities[active], slopes[active], damping[active]
        )
        tried = climbing.bounded(mixtures[active] + steps)
        likelihood, new_slopes = climbing.evaluate(tried)
        gain = likelihood.log - reached[active]
        better, moved = gain > 0, active[gain > 0]
        mixtures[moved], slopes[moved] = tried[better], new_slopes[better]
        reached[moved], probabilities[moved] = likelihood.log[better], likelihood.probabilities[better]
        damping[active] = np.maximum(damping[active] * np.where(better, 1 / 3, 8), 1e-4)
        active = active[np.where(better, gain, promised) > _NEGLIGIBLE_GAIN]
        if not active.size:
            break
    smallest = sp.softmax(mixtures[:, 0], axis=1).min(axis=1) * samples.n_fitted
    return mixtures, np.where(smallest >= _LEAST_IN_COMPONENT, reached, -np.inf)


def _steps(
    samples: _Samples,
    mixtures: np.ndarray,
    probabilities: np.ndarray,
    slopes: np.ndarray,
    damping: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Damped scoring steps, and the gain that each promises."""
    counts = samples.cells.counts
    scores = in_cells(slopes, 0) / probabilities[:, None]
    gradient = scores @ counts[..., None].astype(float)
    # A coordinate that presses against its bound stays there, and the others must not count on its moving.
    is_free = samples.bounded(mixtures + 1e-9 * np.sign(gradient).reshape(mixtures.shape)) != mixtures
    scores, gradient = (part * is_free.reshape(gradient.shape) for part in (scores, gradient))
    # Expected counts alone overlook values where the mixture has no mass; observed ones, mass without values.
    weights = (counts + counts.sum(axis=1, keepdims=True) * probabilities) / 2
    information = (scores * weights[:, None]) @ scores.swapaxes(1, 2)
    # A centre's move is measured in its component's spread.
    stiffness = np.ones_like(mixtures)
    stiffness[:, 1] = np.exp(-2 * mixtures[:, 2])
    diagonal = np.arange(information.shape[1])
    information[:, diagonal, diagonal] *= 1 + 1e-10
    information[:, diagonal, diagonal] += damping[:, None] * stiffness.reshape(len(mixtures), -1)
    steps = np.linalg.solve(information, gradient)
    return steps.reshape(mixtures.shape), (gradient * steps).sum(axis=(1, 2))
