"""Plain primary delays, ready for use."""

import math
import pickle
import sys
from abc import abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from propagation.base.arrays import Array, require
from propagation.delays.primary import OnGrid, Piece, PrimaryDelay

_NEGLIGIBLE = 1e-15
# Beyond this many stages the recurrences lose digits and gain no time.
_MOST_STAGES = 6


@dataclass(frozen=True)
class Exponential(PrimaryDelay):
    """With `probability` a delay of mean `mean_s`, otherwise none."""

    mean_s: float
    probability: float = 1.0

    def __post_init__(self) -> None:
        require(0 < self.mean_s < np.inf, f"an exponential delay needs a mean above 0, not {self.mean_s}")
        require(0 < self.probability <= 1, f"a probability lies above 0 and up to 1, not {self.probability}")

    def quantile(self, levels: Array) -> Array:
        return np.maximum(-self.mean_s * np.log((1 - levels) / self.probability), 0)

    def on_grid(self, step_s: float, most: int) -> OnGrid:
        steps = self.mean_s / step_s
        ratio = np.exp(-1 / steps)
        late = self.probability * steps * (1 - ratio)
        tail = late * (1 - ratio) * ratio ** np.arange(min(int(-steps * np.log(_NEGLIGIBLE)) + 1, most))
        weights = np.array([1 - late, late - ratio]) / (1 - ratio)
        return OnGrid(0, np.append(1 - late, tail), (Piece(np.arange(2), weights, ratio, 1),))


class _ByValue(PrimaryDelay):
    """Equal distributions are one, so that a network prepares each only once."""

    @property
    @abstractmethod
    def _value(self) -> Hashable: ...

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByValue) and type(other) is type(self) and other._value == self._value

    def __hash__(self) -> int:
        return hash(self._value)


class Discrete(_ByValue):
    """Each of `delay_s` with the matching `probability`, or all equally likely, as in a sample."""

    def __init__(self, delay_s: ArrayLike, probability: ArrayLike | None = None) -> None:
        values_s = np.asarray(delay_s, float).ravel()
        require(
            len(values_s) and np.isfinite(values_s), "a discrete delay needs at least one value, all finite"
        )
        shares = np.full(len(values_s), 1 / len(values_s)) if probability is None else np.ravel(probability)
        require(len(shares) == len(values_s), "a discrete delay needs one probability for each value")
        require(shares >= 0, "the probabilities of a discrete delay cannot be negative or missing")
        require(abs(shares.sum() - 1) < 1e-6, f"the probabilities add up to {shares.sum():g} instead of 1")
        order = np.argsort(values_s, kind="stable")
        self.delay_s, self.probability = values_s[order], shares[order] / shares.sum()

    @cached_property
    def _value(self) -> Hashable:
        return self.delay_s.tobytes(), self.probability.tobytes()

    def quantile(self, levels: Array) -> Array:
        return self.delay_s[np.searchsorted(np.cumsum(self.probability)[:-1], levels)]

    def on_grid(self, step_s: float, most: int) -> OnGrid:
        return OnGrid.split(self.delay_s / step_s, self.probability, most)


class PiecewiseNegativeBinomial(Discrete):
    """Each segment is (from_s, share, mean_s, shape), and the first is from 0.

    From `from_s` up to the next segment, `share` of the probability follows the negative binomial
    distribution on multiples of `step_s` that has this mean and shape.
    """

    def __init__(self, segments: Sequence[tuple[float, float, float, float]], step_s: float = 5.0) -> None:
        require(step_s > 0 and len(segments), "a negative binomial delay needs a step above 0 and a segment")
        starts = [int(np.ceil(segment[0] / step_s)) for segment in segments]
        require(starts[0] == 0 and np.diff(starts) > 0, "segments begin at 0 and lie at least a step apart")
        self.step_s = step_s
        self._segments: list[tuple[int, Array, float, float]] = []
        for start, end, (_, share, mean_s, shape) in zip(starts, [*starts[1:], None], segments, strict=True):
            require(mean_s > 0 and shape > 0, "a negative binomial delay needs a mean and a shape above 0")
            ratio = mean_s / (mean_s + shape * step_s)
            reach = (np.log(_NEGLIGIBLE) - 4 * shape) / np.log(ratio) + 2 * mean_s / step_s
            steps = np.arange(start, end or start + int(reach) + 1)
            logs = gammaln(steps + shape) - gammaln(steps + 1) + steps * np.log(ratio)
            weights = np.exp(logs - logs.max())
            self._segments.append((start, share * weights / weights.sum(), ratio, shape))
        probability = np.concatenate([segment[1] for segment in self._segments])
        super().__init__(np.arange(len(probability)) * step_s, probability)

    def on_grid(self, step_s: float, most: int) -> OnGrid:
        if step_s != self.step_s or any(shape % 1 or shape > _MOST_STAGES for *_, shape in self._segments):
            return super().on_grid(step_s, most)
        pieces = []
        for start, weights, ratio, shape in self._segments:
            stages, length = int(shape), len(weights)
            # Undoing the geometric stages leaves nothing but a few weights at each end of the segment.
            undoing = [
                math.comb(stages, lag) * (-ratio) ** lag / (1 - ratio) ** stages for lag in range(stages + 1)
            ]
            lags = np.arange(stages if start else 1)
            if start + length < len(self.probability):
                lags = np.union1d(lags, length + np.arange(stages))
            weights = np.convolve(weights[: lags[-1] + 1], undoing)
            pieces.append(Piece(start + lags, weights[lags], ratio, stages))
        return OnGrid(0, self.probability[:most], tuple(pieces))


class NegativeBinomial(PiecewiseNegativeBinomial):
    """On multiples of `step_s`. A shape of 1 is the geometric distribution."""

    def __init__(self, mean_s: float, shape: float = 2, step_s: float = 5.0) -> None:
        super().__init__([(0, 1, mean_s, shape)], step_s)


@dataclass(frozen=True, eq=False)
class FromScipy(_ByValue):
    """Any frozen SciPy distribution, in seconds, such as `scipy.stats.gamma(2, scale=15)`."""

    frozen: Any

    def __post_init__(self) -> None:
        require(hasattr(self.frozen, "dist"), f"{self.frozen!r} is not a frozen SciPy distribution")
        require(np.isfinite(self.frozen.median()), "the SciPy distribution has invalid parameters")

    @cached_property
    def _value(self) -> Hashable:
        family: Any = self.frozen.dist
        # A family of the user's own making, such as a histogram, is more than its name and parameters.
        standard = vars(sys.modules["scipy.stats"]).get(family.name)
        if standard is None or type(standard) is not type(self.frozen.dist):
            return id(self.frozen)
        return family.name, pickle.dumps((self.frozen.args, sorted(self.frozen.kwds.items())))

    def quantile(self, levels: Array) -> Array:
        return np.asarray(self.frozen.ppf(levels), float)

    def on_grid(self, step_s: float, most: int) -> OnGrid:
        first = int(max(np.floor(self.frozen.ppf(_NEGLIGIBLE) / step_s), -most // 2))
        # Averaging the tail probability over each step is what keeps the mean.
        steps = np.arange(first, first + most - 1)[:, None] + (np.arange(60) + 0.5) / 60
        above = self.frozen.sf(steps * step_s).mean(axis=1)
        return OnGrid.dense(first, -np.diff(above[above > _NEGLIGIBLE], prepend=1, append=0))
