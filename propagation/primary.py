"""The two kinds of primary delay: a plain distribution, and one that depends on how late the train is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from propagation.arrays import Array

# Standard normal scores at which a ConditionalDelay is tabulated. They reach 1 in 30,000 at each end.
SCORE_LIMIT = 4.0
SCORES = np.linspace(-SCORE_LIMIT, SCORE_LIMIT, 65)


class PrimaryDelay(ABC):
    """A distribution in seconds, drawn independently of everything else."""

    @abstractmethod
    def quantile(self, levels: Array) -> Array: ...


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
