"""Measures what shifts save, many in one simulation, on the same random numbers as the plan without them."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from assets.advice.meetings import Meetings
from propagation.base.arrays import Array
from propagation.engines import propagate
from propagation.network.network import Network


class Move(NamedTuple):
    train: int
    shift_s: float


class Saving(NamedTuple):
    """By batch of runs, summed over events."""

    move: Move
    knock_on_s: Array
    delay_s: Array


class Outcome(NamedTuple):
    """Each (batches, trains): sums over a train's events, weighted by its chance of running."""

    knock_on_s: Array
    delay_s: Array
    on_time: Array
    punctual: Array  # of the events that count


def outcome_of(network: Network, order: str, runs: int, seed: int, counts: Array | bool = True) -> Outcome:
    batches = propagate(network, order=order, runs=runs, seed=seed).batches
    assert batches
    return Outcome(
        *(
            np.add.reduceat(values * network.run_probability, network.train_start[:-1], axis=1)
            for values in (
                batches.knock_on_s,
                batches.mean_delay_s,
                batches.on_time,
                batches.punctual * counts,
            )
        )
    )


def _row(matrix: sparse.csr_array, row: int) -> Array:
    return matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]]


class Trials:
    """A shift is felt by the trains that meet its train and by those that meet them: its zone.

    Shifts whose zones do not overlap share a simulation, and each is credited with the change in its own.
    """

    def __init__(self, network: Network, order: str, meetings: Meetings) -> None:
        self._network, self._order = network, order
        self.n_trains = int(network.train[-1]) + 1
        own, other = (
            np.append(network.train[events], range(self.n_trains)) for events in (meetings.a, meetings.b)
        )
        self.meet = sparse.csr_array((np.ones(len(own), bool), (own, other)))
        self._zones = self.meet @ self.meet

    def neighbours(self, train: int) -> Array:
        """Itself included."""
        return _row(self.meet, train)

    def outcome(self, moved_s: Array, runs: int, seed: int) -> Outcome:
        planned_s = self._network.planned_s + moved_s[self._network.train]
        return outcome_of(replace(self._network, planned_s=planned_s), self._order, runs, seed)

    def packed(self, moves: Iterable[Move], most: int) -> list[list[Move]]:
        """The moves in at most that many packs. Earlier moves have first claim on the room."""
        taken = np.zeros((most, self.n_trains), bool)
        packs: list[list[Move]] = [[] for _ in range(most)]
        for move in moves:
            zone = _row(self._zones, move.train)
            free = ~taken[:, zone].any(axis=1)
            if free.any():
                taken[free.argmax(), zone] = True
                packs[free.argmax()].append(move)
        return [pack for pack in packs if pack]

    def savings(self, moved_s: Array, packs: list[list[Move]], runs: int, seed: int) -> Iterator[Saving]:
        """What each move saves when it is made on top of `moved_s`."""
        before = self.outcome(moved_s, runs, seed)
        for pack in packs:
            changed_s = moved_s.copy()
            changed_s[[move.train for move in pack]] = [move.shift_s for move in pack]
            after = self.outcome(changed_s, runs, seed)
            knock_on_s, delay_s = before.knock_on_s - after.knock_on_s, before.delay_s - after.delay_s
            for move in pack:
                zone = _row(self._zones, move.train)
                yield Saving(move, knock_on_s[:, zone].sum(axis=1), delay_s[:, zone].sum(axis=1))

    def contributions(self, moved_s: Array, runs: int, seed: int) -> list[Saving]:
        """What each of the moves in `moved_s` saves, given all the others: what undoing it would cost."""
        undone = [Move(int(train), 0.0) for train in np.flatnonzero(moved_s)]
        costs = self.savings(moved_s, self.packed(undone, len(undone)), runs, seed) if undone else ()
        return [
            Saving(Move(move.train, moved_s[move.train]), -knock_on_s, -delay_s)
            for move, knock_on_s, delay_s in costs
        ]
