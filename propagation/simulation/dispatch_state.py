"""What the dispatch simulation knows of a network, and what it keeps during a run."""

from typing import NamedTuple

import numpy as np

from propagation.base.arrays import Array, aligned
from propagation.base.result import CAUSES
from propagation.simulation.dispatch_draws import CHUNK, Chances
from propagation.simulation.train_queue import Queue

CONFLICT = np.dtype([("headway_s", "f8"), ("first", "u4"), ("occupies", "i4")])
LINK = np.dtype(
    [("minimum_s", "f8"), ("longest_wait_s", "f8"), ("first", "i4"), ("train", "i4"), ("manner", "i8")]
)
CLAIM = np.dtype(
    [("clearance_s", "f8"), *((name, "i4") for name in ("resource", "train", "side", "waits_clear"))]
)
_TRAIN = np.dtype(
    [
        *((name, "f8") for name in ("alone_s", "ready_s")),
        ("ticket", "i8"),
        *((name, "u4") for name in ("event", "end")),
        *((name, "i4") for name in ("leader", "leader_event")),
        *((name, "i4") for name in ("waits_for", "first_waiter", "next_waiter", "next_occupier")),
        ("running", "?"),
        ("fed", "?"),  # its links for the next event are settled
        ("forced", "?"),  # it has skipped a wait there
    ],
    align=True,
)
# `earlier_s` is the latest time of any train but `train`, and `earlier` the event that had it.
_MOVEMENT = np.dtype(
    [
        ("time_s", "f8"),
        ("earlier_s", "f8"),
        *((name, "i4") for name in ("train", "occupier", "event", "earlier")),
    ]
)
_LANE = np.dtype([("ready_s", "f8"), ("left_s", "f8"), ("turn", "i8"), ("train", "i4"), ("event", "i4")])
# `free_s` and the event `freed_by` are by the side that asks, plus 1. The holders are a list of claims.
_RESOURCE = np.dtype([("free_s", "f8", 3), ("freed_by", "i4", 3), ("holder", "i4")])
_HOLDING = np.dtype([("next", "i4"), ("held", "i4")])


class Plan(NamedTuple):
    events: Array
    train_start: Array
    run_probability: Array  # by train
    tables: Array
    conflict_start: Array
    conflicts: Array
    link_start: Array
    links: Array
    claim_start: Array  # the claims are in order of the events that make them
    claims: Array
    release_start: Array
    releases: Array
    n_scheduled: int  # the trains after these belong to streams
    offset_s: float
    chances: Chances


class Block(NamedTuple):
    """Some runs in full. The first axis is the run."""

    entry_s: Array  # the delays with which stream trains enter
    outcomes: Array  # by event
    on_time: Array


class State(NamedTuple):
    """One thread's working memory."""

    trains: Array
    movements: Array
    lanes: Array
    resources: Array
    holdings: Array  # by claim
    queue: Queue
    work: Array
    deadlocks: Array  # by event, over all runs
    held_ms: Array  # by event and cause, likewise
    held_by: Array  # the event that was last waited for, in the same shape; empty unless traced

    @classmethod
    def of(cls, plan: Plan, *, traced: bool = False) -> "State":
        n_trains = len(plan.run_probability)
        return cls(
            aligned(_TRAIN, n_trains),
            np.zeros(len(plan.conflict_start), _MOVEMENT),
            aligned(_LANE, plan.events["lane"].max() + 1),
            np.zeros(plan.claims["resource"].max(initial=-1) + 1, _RESOURCE),
            np.zeros(len(plan.claims), _HOLDING),
            Queue.empty(n_trains, plan.events["planned_s"]),
            aligned(np.float32, 2, CHUNK),
            np.zeros(len(plan.events), np.int32),
            np.zeros((len(plan.events), len(CAUSES)), np.int64),
            np.zeros((len(plan.events) * traced, len(CAUSES)), np.int32),
        )
