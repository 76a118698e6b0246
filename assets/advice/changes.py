"""Splits a better timetable into changes that a planner can take one after another, the best first."""

import heapq
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from assets.advice.feasibility import Space
from assets.advice.sampled_days import Outcome, SampledDays
from assets.base.progress import counting
from propagation.base.arrays import Array

_BATCHES = 8
# Gains overlap, so the first few changes are chosen with the others' gains measured again.
_CAREFUL_CHANGES, _SECOND_LOOKS = 10, 4
_SIGMAS = 2.0
_MOST_PARTNERS = 3


class Effect(NamedTuple):
    """What a change saves on top of those before it."""

    saved: Outcome
    eased_s: Array  # the lateness that they add no longer, for the meetings in `rows`
    rows: Array


def needs(space: Space, steps: Array) -> sparse.csr_array:
    """(patterns, patterns): whether the first cannot make its move unless the second makes its own."""
    rules, found = space.rules, []
    pairs = space.owner[rules.earlier], space.owner[rules.later]
    for own, other in (pairs, pairs[::-1]):
        # A row that is out of reach names no variable, so either may be the one that tells the patterns.
        for row in range(2):
            earlier, later = (
                steps[ends] * (space.owner[ends] == own[row]) for ends in (rules.earlier, rules.later)
            )
            broken = (later - earlier < rules.least).all(axis=0) & (own[row] != other[row])
            found.append((own[row][broken], other[row][broken]))
    a, b = map(np.concatenate, zip(*found, strict=True))
    return sparse.csr_array((np.ones(len(a), bool), (a, b)), (len(space.sizes),) * 2)


def made(space: Space, steps: Array, patterns: Array) -> Array:
    """The steps of those patterns alone."""
    return steps * np.isin(space.owner, patterns)


class _Ranking:
    def __init__(self, days: SampledDays, space: Space, steps: Array, runs: int, seed: int) -> None:
        self._days, self._space, self._steps, self._runs, self._seed = days, space, steps, runs, seed
        self._needs = needs(space, steps)
        held_s = sum(days.holds(space.shifts_s(one), runs, seed)[1] for one in (0 * steps, steps))
        self._meets = days.contacts(np.asarray(held_s), space.pattern)
        self.left, self._taken = space.moved(steps), np.zeros(0, int)
        self._cost = self._cost_with(self._taken)

    def _cost_with(self, patterns: Array) -> Array:
        shifts_s = self._space.shifts_s(made(self._space, self._steps, np.append(self._taken, patterns)))
        return self._days.outcome(shifts_s, self._runs, self._seed, _BATCHES).cost.sum(axis=1)

    def with_needs(self, pattern: int) -> Array:
        """Itself first."""
        reached = breadth_first_order(self._needs, pattern, return_predecessors=False)
        return reached[~np.isin(reached, self._taken)]

    def gain(self, patterns: Array) -> Array:
        """By batch."""
        return self._cost - self._cost_with(patterns)

    def with_partners(self, patterns: Array, gain: Array) -> tuple[Array, Array] | None:
        """A move that does harm alone is joined by those that it meets most. None if it still does."""
        while gain.mean() + _SIGMAS * gain.std(ddof=1) / np.sqrt(_BATCHES) <= 1e-6:
            contact = self._meets[patterns].sum(axis=0) * self.left
            contact[patterns] = 0
            if not contact.any() or len(patterns) > _MOST_PARTNERS:
                return None
            joining = self.with_needs(int(contact.argmax()))
            patterns = np.append(patterns, joining[~np.isin(joining, patterns)])
            gain = self.gain(patterns)
        return patterns, gain

    def take(self, patterns: Array, gain: Array) -> None:
        self._taken, self._cost, self.left[patterns] = (
            np.append(self._taken, patterns),
            self._cost - gain,
            False,
        )


def ranked_changes(days: SampledDays, space: Space, steps: Array, runs: int, seed: int) -> list[Array]:
    """The patterns of each change. Those up to any point are feasible together. Harmful ones are dropped."""
    ranking, changes, queue = _Ranking(days, space, steps, runs, seed), list[Array](), []
    for pattern in counting(np.flatnonzero(ranking.left).tolist(), "Ranking the changes"):
        patterns = ranking.with_needs(pattern)
        queue.append((-ranking.gain(patterns).mean() / len(patterns), pattern))
    heapq.heapify(queue)
    looks = 0
    while queue:
        _, pattern = heapq.heappop(queue)
        if not ranking.left[pattern]:
            continue
        patterns = ranking.with_needs(pattern)
        gain, looks = ranking.gain(patterns), looks + 1
        entry = -gain.mean() / len(patterns), pattern
        if queue and entry > queue[0] and len(changes) < _CAREFUL_CHANGES and looks <= _SECOND_LOOKS:
            heapq.heappush(queue, entry)
        elif paying := ranking.with_partners(patterns, gain):
            ranking.take(*paying)
            changes.append(paying[0])
            looks = 0
    return changes


def effects_of(
    days: SampledDays, space: Space, steps: Array, changes: list[Array], runs: int, seed: int
) -> list[Effect]:
    effects, taken = [], np.zeros(0, int)
    before, held_s = days.holds(space.shifts_s(0 * steps), runs, seed)
    for patterns in counting(changes, "Measuring each change on fresh random numbers"):
        taken = np.append(taken, patterns)
        after, still_s = days.holds(space.shifts_s(made(space, steps, taken)), runs, seed)
        meeting = space.owner[space.variable[[days.meetings.first, days.meetings.second]]]
        rows = np.flatnonzero(np.isin(meeting, patterns).any(axis=0) & (held_s != still_s))
        effects.append(Effect(before.minus(after), (held_s - still_s)[rows], rows))
        before, held_s = after, still_s
    return effects


def adding_up(by_batch: Array, total: float) -> Array:
    """The means of (changes, batches), corrected to a total that is known better.

    Each takes a share of the difference as large as its share of the sampling error.
    """
    means, variance = by_batch.mean(axis=1), by_batch.var(axis=1) + 1e-12
    return means + (total - means.sum()) * variance / variance.sum()
