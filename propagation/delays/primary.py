"""The two kinds of primary delay: a plain distribution, and one that depends on how late the train is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from propagation.base.arrays import Array

# Standard normal scores at which a ConditionalDelay is tabulated. They reach 1 in 30,000 at each end.
SCORE_LIMIT = 4.0
SCORES = np.linspace(-SCORE_LIMIT, SCORE_LIMIT, 65)


class Piece(NamedTuple):
    """Part of a distribution: `weights` at `lags`, plus the sum of `stages` geometric delays with `ratio`.

    Adding it to another distribution takes time in proportion to `len(lags) + stages`.
    """

    lags: Array
    weights: Array
    ratio: float = 0.0
    stages: int = 0


class OnGrid(NamedTuple):
    """`probability[k]` belongs to `first + k` steps. The `pieces` add up to the same."""

    first: int
    probability: Array
    pieces: tuple[Piece, ...]

    @classmethod
    def dense(cls, first: int, probability: Array) -> "OnGrid":
        lags = np.flatnonzero(probability > 0)
        return cls(first, probability[: lags[-1] + 1], (Piece(lags, probability[lags]),))

    @classmethod
    def split(cls, steps: Array, probability: Array, most: int) -> "OnGrid":
        """Share each value between the two nearest whole steps."""
        steps = np.round(steps, 9)
        first = int(max(np.floor(steps.min()), -most // 2))
        below, part = np.divmod(np.clip(steps - first, 0, most - 1), 1)
        levels = np.concatenate([below, below + 1]).astype(np.int64)
        return cls.dense(
            first, np.bincount(levels, np.concatenate([1 - part, part]) * np.tile(probability, 2))
        )


class PrimaryDelay(ABC):
    """A distribution in seconds, drawn independently of everything else."""

    @abstractmethod
    def quantile(self, levels: Array) -> Array: ...

    def on_grid(self, step_s: float, most: int) -> OnGrid:
        """The distribution on at most `most` multiples of `step_s`, with the same mean."""
        edges = np.linspace(-7.5, 7.5, 30_001)
        weights = -np.diff(ndtr(-edges))
        values_s = self.quantile(ndtr((edges[1:] + edges[:-1]) / 2))
        return OnGrid.split(values_s / step_s, weights / weights.sum(), most)


@dataclass(frozen=True, eq=False)
class ConditionalDelay:
    """Late trains hurry and early ones wait.

    A train's lateness here is the delay that it would have at its usual fast pace: its previous delay minus
    the supplement. Quantiles are interpolated linearly in both lateness and score, and constant beyond.
    """

    lateness_s: Array  # (knots,) increasing
    quantiles_s: Array  # (knots, len(SCORES))


@dataclass(frozen=True, eq=False)
class Scores:
    """Where in its ConditionalDelay each event's draw falls. All but `day_effects` are per event.

    score = mean + day_loading * day + spread * own, where `day` is one of the equally likely `day_effects`
    for a whole run, and `own` is standard normal with correlation `carry` to the train's previous `own`.
    """

    mean: Array
    spread: Array
    carry: Array
    day_loading: Array
    day_effects: Array  # increasing, with mean 0 and variance about 1

    @classmethod
    def neutral(cls, n_events: int) -> "Scores":
        zeros = np.zeros(n_events)
        return cls(zeros, np.ones(n_events), zeros, zeros, np.zeros(1))
