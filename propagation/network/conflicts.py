"""Which movements exclude each other, and which train comes before which.

A movement is a numbered class of events, such as "departure from track 2 towards the north".
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from propagation.base.arrays import Array, grouped
from propagation.base.cache import cached_njit


@dataclass(frozen=True, eq=False)
class Conflicts:
    """An event of movement `second` comes at least `headway_s` after another train's of movement `first`.

    Where `occupies` is set, the first train blocks the second from its own previous event on. That is a
    platform: a departure, then an arrival.
    """

    first: Array
    second: Array
    headway_s: Array
    occupies: Array

    @classmethod
    def none(cls) -> "Conflicts":
        return cls(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0, bool))

    def n_movements(self, movement: Array) -> int:
        return 1 + int(max(ids.max(initial=-1) for ids in (movement, self.first, self.second)))


class Pairs(NamedTuple):
    first: Array  # event
    second: Array  # event
    conflict: Array  # index into the Conflicts
    adjacent: Array  # no other event of the second's movement lies between them


@cached_njit(nogil=True)
def _walk(
    order: Array, movement: Array, train: Array, start: Array, first: Array, occupies: Array, found: Array
) -> int:
    latest = np.full(len(start), -1)
    latest_begun = np.full(len(start), -1)
    served = np.full(len(first), -1)
    count = 0
    for event in order:
        own = movement[event]
        if own >= 0:
            for slot in range(start[own], start[own + 1]):
                ahead = latest_begun[first[slot]] if occupies[slot] else latest[first[slot]]
                if ahead >= 0 and train[ahead] != train[event]:
                    found[0, count], found[1, count], found[2, count] = ahead, event, slot
                    found[3, count] = served[slot] != ahead
                    count += 1
                served[slot] = ahead
            latest[own] = event
            if event == 0 or train[event - 1] != train[event]:
                latest_begun[own] = event
        following = event + 1
        if following < len(train) and train[following] == train[event] and movement[following] >= 0:
            latest_begun[movement[following]] = following
    return count


def preceding_pairs(time_s: Array, movement: Array, train: Array, conflicts: Conflicts) -> Pairs:
    """For each event and each conflict into its movement, the train ahead when ordered by `time_s`.

    Events are grouped by train, in running order. Those with a NaN time take no part.
    """
    movement = np.where(np.isnan(time_s), -1, movement).astype(np.int64)
    by_second, start = grouped(conflicts.second, conflicts.n_movements(movement))
    order = np.argsort(time_s, kind="stable")[: np.count_nonzero(~np.isnan(time_s))]
    found = np.empty((4, np.diff(start)[movement[movement >= 0]].sum()), np.int32)
    first, occupies = conflicts.first[by_second].astype(np.int64), conflicts.occupies[by_second]
    count = _walk(order, movement, train.astype(np.int64), start, first, occupies, found)
    return Pairs(found[0, :count], found[1, :count], by_second[found[2, :count]], found[3, :count] > 0)
