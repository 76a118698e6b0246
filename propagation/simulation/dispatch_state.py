"""What the dispatch simulation knows of a network, and what it keeps during a run."""

from typing import NamedTuple

import numpy as np

from propagation.base.arrays import Array, aligned
from propagation.base.result import CAUSES
from propagation.simulation.dispatch_draws import CHUNK
from propagation.simulation.train_queue import Queue

# Among a train's `rules` for its next event: it does not run today; it has skipped a wait there.
ABSENT, FORCED = 2**8, 2**9
# Each movement's first conflict has its number, and leads on to the `next` unless that is 0.
CONFLICT = np.dtype([("headway_s", "f4"), ("first", "u4"), ("next", "u4"), ("occupies", "i4")])
LINK = np.dtype(
    [("minimum_s", "f8"), ("longest_wait_s", "f8"), ("first", "i4"), ("train", "i4"), ("manner", "i8")]
)
CLAIM = np.dtype(
    [("clearance_s", "f8"), *((name, "i4") for name in ("resource", "train", "side", "waits_clear"))]
)
_TRAIN = np.dtype(
    [
        *((name, "f8") for name in ("alone_s", "ready_s")),
        ("conflict", CONFLICT),  # the next event's first, at hand as the train's turn begins with it
        ("event", "u4"),
        ("rules", "u4"),  # the event's, less LINKED once its links are settled
        *((name, "i4") for name in ("leader", "leader_event")),
        *((name, "i4") for name in ("waits_for", "first_waiter", "next_occupier")),
        ("row", "u4"),  # where in the tables it will look after the next event
    ]
)
# Of a train that has left the queue: its ticket, and another that waits for the same train.
_WAITER = np.dtype([("ticket", "i8"), ("next", "i8")])
# `earlier_s` is the latest time of any train but `train`, and `earlier` the event that had it.
_MOVEMENT = np.dtype(
    [
        ("time_s", "f8"),
        ("earlier_s", "f8"),
        *((name, "i4") for name in ("event", "earlier", "train", "occupier")),
    ]
)
_LANE = np.dtype([("ready_s", "f8"), ("left_s", "f8"), ("turn", "i8"), ("train", "i4"), ("event", "i4")])
# `free_s` and the event `freed_by` are by the side that asks, plus 1. The holders are a list of claims.
_RESOURCE = np.dtype([("free_s", "f8", 3), ("freed_by", "i4", 3), ("holder", "i4")])
_HOLDING = np.dtype([("next", "i4"), ("held", "i4")])


class LinkTable(NamedTuple):
    start: Array  # by the event that waits
    rows: Array


class ClaimTable(NamedTuple):
    start: Array  # by the event that makes them
    rows: Array
    release_start: Array
    releases: Array


class Plan(NamedTuple):
    events: Array  # one without a movement has the last but one, which is in nobody's way
    train_start: Array
    run_probability: Array  # by train
    tables: Array
    conflicts: Array
    links: LinkTable
    claims: ClaimTable
    n_movements: int  # the last is never made, and is the one conflict of those that have none
    n_scheduled: int  # the trains after these belong to streams
    offset_s: float


class Block(NamedTuple):
    """Some runs in full. The first axis is the run."""

    entry_s: Array  # the delays with which stream trains enter
    outcomes: Array  # by event
    on_time: Array


class Holds(NamedTuple):
    """Sums over all runs."""

    deadlocks: Array  # by event
    held_ms: Array  # by event and then cause
    held_by: Array  # the event that was last waited for, likewise; empty unless traced


class State(NamedTuple):
    """One thread's working memory."""

    trains: Array
    waiters: Array  # by train
    movements: Array
    lanes: Array
    resources: Array
    holdings: Array  # by claim
    queue: Queue
    work: Array
    holds: Holds

    @classmethod
    def of(cls, plan: Plan, *, traced: bool = False) -> "State":
        n_trains, n_events = len(plan.run_probability), len(plan.events)
        return cls(
            aligned(_TRAIN, n_trains),
            np.zeros(n_trains, _WAITER),
            aligned(_MOVEMENT, plan.n_movements),
            aligned(_LANE, plan.events["lane"].max() + 1),
            np.zeros(plan.claims.rows["resource"].max(initial=-1) + 1, _RESOURCE),
            np.zeros(len(plan.claims.rows), _HOLDING),
            Queue.empty(n_trains, plan.events["planned_s"]),
            aligned(np.float32, 2, CHUNK),
            Holds(
                np.zeros(n_events, np.int32),
                np.zeros(n_events * len(CAUSES), np.int64),
                np.zeros(n_events * len(CAUSES) * traced, np.int32),
            ),
        )
