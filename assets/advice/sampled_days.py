"""Runs the dispatch simulation on a plan with other times, without building it again."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numba
import numpy as np
from scipy import sparse

from assets.advice.meetings import Meetings
from assets.advice.options import Objective
from assets.advice.tracing import Costs, Day, Trace, add_holds, add_slopes, add_up
from propagation.base.arrays import Array
from propagation.base.result import Batches, carried_knock_on
from propagation.network.network import Network
from propagation.simulation.dispatch import Dispatch
from propagation.simulation.dispatch_state import State
from propagation.simulation.tally import N_BATCHES, OUTCOME

_BLOCK_SAMPLES = 200_000
# Puts an event that misses the measure on the scale of delay, in which a move has its price.
_UNPUNCTUAL_S = 600.0


class Outcome(NamedTuple):
    """Each (batches, trains): sums over a train's events, weighted by its chance of running."""

    cost: Array
    delay_s: Array
    knock_on_s: Array
    on_time: Array
    punctual: Array  # of the events that count

    def minus(self, other: "Outcome") -> "Outcome":
        return Outcome(*(own - others for own, others in zip(self, other, strict=True)))


class SampledDays:
    """The same seed gives every timetable the same luck. Runs are rounded up to whole batches.

    `counts` marks the events of the operator's measure. `shifts_s` are by event.
    """

    def __init__(self, network: Network, meetings: Meetings, counts: Array, objective: Objective) -> None:
        self.network, self.meetings, self._counts = network, meetings, counts
        chance, by_measure = network.run_probability.astype(float), objective == "measure"
        self._costs = Costs(
            chance * (not by_measure), chance * counts * by_measure * _UNPUNCTUAL_S, float(network.punctual_s)
        )
        self._engine, self._train_start = Dispatch(network), network.train_start[:-1]
        start = np.searchsorted(meetings.second, np.arange(network.n_events + 1))
        self._day = Day(self._engine.plan, network.is_first, meetings, start)
        self._states = [State.of(self._engine.plan) for _ in range(numba.config.NUMBA_NUM_THREADS)]

    def _blocks(self, numbers: Array, seed: int, state: State) -> Iterator[Array]:
        plan = self._engine.plan
        most = max(_BLOCK_SAMPLES // len(plan.events), 1)
        for some in np.split(numbers, range(most, len(numbers), most)):
            outcomes = np.empty((len(some), len(plan.events)), OUTCOME)
            self._engine.run(state, some, seed, outcomes)
            yield outcomes

    def _means(
        self, shifts_s: Array, runs: int, seed: int, n_batches: int, work: Callable[[Array], list[Array]]
    ) -> list[Array]:
        """`work` gives sums over a block of runs. Returns their means, with batches as the first axis."""
        network, events = self.network, self._engine.plan.events[: self.network.n_events]
        events["planned_s"] = network.planned_s + shifts_s
        events["supplement_s"] = network.supplement_s + np.diff(shifts_s, prepend=0) * ~self._day.is_first
        batches = np.arange(-(-runs // n_batches) * n_batches).reshape(n_batches, -1)

        def batch(numbers: Array, state: State) -> list[Array]:
            blocks = map(work, self._blocks(numbers, seed, state))
            totals = next(blocks)
            for sums in blocks:
                totals = list(map(np.add, totals, sums))
            return totals

        def share(state: State, own: Array) -> list[list[Array]]:
            return [batch(numbers, state) for numbers in own]

        with ThreadPoolExecutor(len(self._states)) as pool:
            shares = pool.map(share, self._states, np.array_split(batches, len(self._states)))
            by_batch = [totals for own in shares for totals in own]
        return [np.array(totals) / batches.shape[1] for totals in zip(*by_batch, strict=True)]

    def _sums(self, outcomes: Array) -> Array:
        sums = np.zeros((4, self.network.n_events))
        add_up(outcomes, self._costs.threshold_s, sums)
        return sums

    def _held_s(self, outcomes: Array) -> Array:
        held_s = np.zeros(len(self.meetings.first))
        add_holds(self._day, outcomes, held_s)
        return held_s

    def _slopes(self, outcomes: Array) -> Array:
        trace = Trace.empty(self.network.n_events)
        add_slopes(self._day, self._costs, outcomes, trace)
        return trace.slope

    def by_train(self, batches: Batches) -> Outcome:
        late_s, knock_on_s, on_time, punctual = vars(batches).values()
        cost = self._costs.lateness * late_s + self._costs.unpunctual * (1 - punctual)
        chance = self.network.run_probability
        by_event = [cost, *(chance * one for one in (late_s, knock_on_s, on_time, punctual * self._counts))]
        return Outcome(*(np.add.reduceat(values, self._train_start, axis=1) for values in by_event))

    def _outcome(self, means: Array) -> Outcome:
        late_s, held_s, on_time, punctual = np.ascontiguousarray(means.swapaxes(0, 1))
        knock_on_s = [carried_knock_on(*own, self._day.is_first) for own in zip(late_s, held_s, strict=True)]
        return self.by_train(Batches(late_s, np.array(knock_on_s), on_time, punctual))

    def outcome(self, shifts_s: Array, runs: int, seed: int, n_batches: int = N_BATCHES) -> Outcome:
        return self._outcome(*self._means(shifts_s, runs, seed, n_batches, lambda days: [self._sums(days)]))

    def holds(self, shifts_s: Array, runs: int, seed: int) -> tuple[Outcome, Array]:
        """With the lateness that each meeting adds on a mean day."""
        means, held_s = self._means(
            shifts_s, runs, seed, N_BATCHES, lambda days: [self._sums(days), self._held_s(days)]
        )
        return self._outcome(means), held_s.mean(axis=0)

    def trace(self, shifts_s: Array, runs: int, seed: int) -> tuple[Array, Array]:
        """A mean day's slope of cost in each planned time, and the lateness that each meeting adds."""
        slope, held_s = self._means(
            shifts_s, runs, seed, 4, lambda days: [self._slopes(days), self._held_s(days)]
        )
        return slope.mean(axis=0), held_s.mean(axis=0)

    def contacts(self, held_s: Array, pattern: Array) -> sparse.csr_array:
        """How long each two patterns hold each other. `held_s` is by meeting and `pattern` by train."""
        a, b = pattern[self.network.train[[self.meetings.first, self.meetings.second]]]
        shape = (pattern.max() + 1,) * 2
        return sparse.csr_array((np.tile(held_s, 2), (np.append(a, b), np.append(b, a))), shape)
