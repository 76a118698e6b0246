"""The one kind of result that every engine returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from propagation.base.arrays import Array
from propagation.base.cache import cached_njit

LEVELS = np.arange(1, 20) / 20
ON_TIME_S = 180
THRESHOLDS_S = (ON_TIME_S, 300, 360)
# All that can make one train wait for another. A headway includes being stuck behind a train in a lane.
CAUSES = ("headway", "platform", "single_track", "turnaround", "connection")
HEADWAY, PLATFORM, SINGLE_TRACK, TURNAROUND, CONNECTION = range(len(CAUSES))


@dataclass(frozen=True, eq=False)
class Distribution:
    """A delay that takes each of `delay_s` with the matching `probability`."""

    delay_s: Array
    probability: Array

    @property
    def mean_s(self) -> float:
        return float(self.delay_s @ self.probability)

    def at_least(self, delay_s: float) -> float:
        return float(self.probability[self.delay_s >= delay_s].sum())


@dataclass(frozen=True, eq=False)
class Batches:
    """Means over separate batches of runs, each (batches, events). Their scatter is the sampling error."""

    mean_delay_s: Array
    knock_on_s: Array
    on_time: Array
    punctual: Array  # by the network's own threshold


@dataclass(frozen=True, eq=False)
class Result:
    """Arrays have one entry for each event. A train that may not run is described given that it does."""

    mean_delay_s: Array  # mean lateness: early counts as 0
    held_s: Array  # the part of it that other trains add at this very event
    knock_on_s: Array  # the part of it that other trains added here or earlier
    within: Mapping[int, Array]  # by threshold in seconds, the probability of a delay under it
    quantiles_s: Array  # (events, len(LEVELS)), signed
    beyond_range: Array  # the probability past the largest delay that the engine tells apart
    distributions: Mapping[int, Distribution] = field(default_factory=dict)  # of the events asked for
    punctuality_band: tuple[float, float] | None = None  # 10th and 90th percentile of a run's share on time
    batches: Batches | None = None
    notes: tuple[str, ...] = ()  # what the user should know, in whole sentences
    held_by_cause_s: Mapping[str, Array] = field(default_factory=dict)  # `held_s` split up; dispatch only

    def take(self, events: Array) -> "Result":
        """For some of the events alone."""
        arrays: dict[str, Any] = {
            name: values[events] for name, values in vars(self).items() if isinstance(values, np.ndarray)
        }
        batches = self.batches and Batches(*(values[:, events] for values in vars(self.batches).values()))
        return replace(
            self,
            **arrays,
            within={limit: chances[events] for limit, chances in self.within.items()},
            distributions={},
            batches=batches,
            held_by_cause_s={cause: held_s[events] for cause, held_s in self.held_by_cause_s.items()},
        )


@cached_njit()
def carried_knock_on(
    mean_delay_s: Array, held_s: Array, is_first: Array, part_s: Array | None = None
) -> Array:
    """Add up holds, or a part of them, along each run. A recovering train sheds all delay in proportion."""
    knock_on_s = held_s.copy() if part_s is None else part_s.copy()
    for event in range(1, len(held_s)):
        before = mean_delay_s[event - 1]
        if not is_first[event] and before > 0:
            kept = min(1.0, max(0.0, mean_delay_s[event] - held_s[event]) / before)
            knock_on_s[event] += kept * knock_on_s[event - 1]
    return knock_on_s
