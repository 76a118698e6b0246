"""One run of the dispatch simulation.

Each train waits in a queue, ordered by when it is ready for its next event. The first in the queue takes the
earliest time that its headways allow. A train that must wait for something not yet decided (an occupied
platform, a feeder, the train ahead in its lane) leaves the queue until the other train has moved. Where that
would close a circle of waiting trains, it goes ahead instead.
"""

from typing import NamedTuple

import numpy as np

from propagation.base.arrays import Array, aligned
from propagation.base.compiled import inlined, kernel, part, prefetch
from propagation.base.random_numbers import RUNNING, mix, uniform
from propagation.base.result import ON_TIME_S
from propagation.network.disruptions import Exposure, time_lost_s, when_open_s
from propagation.network.network import TRAIN_BITS
from propagation.simulation.sampling import Draws, cell_of, conditional_delay, own_score, score_place
from propagation.simulation.train_queue import TRAIN_MASK, Queue, open_period, pop, push

CONFLICT = np.dtype([("headway_s", "f8"), ("first", "u4"), ("occupies", "i4")])
LINK = np.dtype([("minimum_s", "f8"), ("longest_wait_s", "f8"), ("first", "i4"), ("train", "i4")])
_TRAIN = np.dtype(
    [
        *((name, "f8") for name in ("alone_s", "ready_s")),
        ("ticket", "i8"),
        *((name, "u4") for name in ("event", "end")),
        *((name, "i4") for name in ("leader", "leader_event")),
        *((name, "i4") for name in ("waits_for", "first_waiter", "next_waiter", "next_occupier")),
        ("score", "f4"),
        ("running", "?"),
    ],
    align=True,
)
# `earlier_s` is the latest time of any train but `train`.
_MOVEMENT = np.dtype([("time_s", "f8"), ("earlier_s", "f8"), ("train", "i4"), ("occupier", "i4")])
_LANE = np.dtype([("ready_s", "f8"), ("left_s", "f8"), ("turn", "i8"), ("train", "i4"), ("event", "i4")])
# The most events that the processor's cache can be expected to hold.
_CACHED_EVENTS = 20_000
# Short periods keep the heap small. Past the cache, longer ones give `_look_ahead` enough to fetch.
_EVENTS_PER_PERIOD, _EVENTS_TO_LOOK_AHEAD = 2, 12


class Plan(NamedTuple):
    events: Array
    train_start: Array
    run_probability: Array  # by train
    tables: Array
    conflict_start: Array
    conflicts: Array
    link_start: Array
    links: Array
    n_scheduled: int  # the trains after these belong to streams
    offset_s: float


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
    queue: Queue
    deadlocks: Array  # by event, over all runs

    @classmethod
    def of(cls, plan: Plan) -> "State":
        n_trains = len(plan.run_probability)
        per_period = _EVENTS_TO_LOOK_AHEAD if len(plan.events) > _CACHED_EVENTS else _EVENTS_PER_PERIOD
        return cls(
            aligned(_TRAIN, n_trains),
            np.zeros(len(plan.conflict_start), _MOVEMENT),
            aligned(_LANE, plan.events["lane"].max() + 1),
            Queue.empty(n_trains, plan.events["planned_s"], per_period),
            np.zeros(len(plan.events), np.int32),
        )


@inlined
def _would_deadlock(trains: Array, waiter: int, other: int) -> bool:
    while other >= 0 and other != waiter:
        other = trains[other].waits_for
    return other == waiter


@inlined
def _clearance(plan: Plan, state: State, number: int, outcomes: Array) -> tuple[float, int, bool]:
    """When the train's next event can happen, whom it must wait for first, and whether it skips a wait."""
    trains, train = state.trains, state.trains[number]
    event = plan.events[train.event]
    time_s, blocker, forced = train.ready_s, -1, False
    if event.lane >= 0:
        time_s = max(time_s, state.lanes[event.lane].left_s)
        if train.leader >= 0 and trains[train.leader].event == train.leader_event:
            forced = _would_deadlock(trains, number, train.leader)
            blocker = -1 if forced else train.leader
    if event.linked:
        for slot in range(plan.link_start[train.event], plan.link_start[train.event + 1]):
            link = plan.links[slot]
            feeder = trains[link.train]
            arrived = feeder.event > link.first
            fed_s = (
                plan.events[link.first].planned_s + outcomes[link.first].delay_s
                if arrived
                else feeder.ready_s
            )
            if feeder.running and fed_s + link.minimum_s - event.planned_s <= link.longest_wait_s:
                if arrived:
                    time_s = max(time_s, fed_s + link.minimum_s)
                elif _would_deadlock(trains, number, link.train):
                    forced = True
                else:
                    blocker = link.train
    if event.movement >= 0:
        clear_s = -np.inf
        for slot in range(plan.conflict_start[event.movement], plan.conflict_start[event.movement + 1]):
            conflict = plan.conflicts[slot]
            ahead = state.movements[conflict.first]
            ahead_s = ahead.earlier_s if ahead.train == number else ahead.time_s
            clear_s = max(clear_s, ahead_s + conflict.headway_s)
            occupier = ahead.occupier if conflict.occupies else -1
            while occupier >= 0:
                if not _would_deadlock(trains, number, occupier):
                    blocker = occupier
                elif occupier != number:
                    forced = True
                occupier = trains[occupier].next_occupier
        if clear_s > time_s + 1e-3:
            time_s = clear_s + plan.offset_s
    return time_s, blocker, forced


@inlined
def _use(movements: Array, used: int, trains: Array, number: int, time_s: float) -> None:
    """Record a train's event on its movement, which it no longer occupies."""
    movement = movements[used]
    if movement.train != number:
        movement.earlier_s = max(movement.earlier_s, min(movement.time_s, time_s))
    if time_s >= movement.time_s:
        movement.time_s, movement.train = time_s, number
    occupier = movement.occupier
    if occupier == number:
        movement.occupier = trains[number].next_occupier
        return
    while occupier >= 0 and trains[occupier].next_occupier != number:
        occupier = trains[occupier].next_occupier
    if occupier >= 0:
        trains[occupier].next_occupier = trains[number].next_occupier


@inlined
def _set_off(
    plan: Plan,
    state: State,
    exposed: Exposure,
    draws: Draws,
    run: int,
    number: int,
    delay_s: float,
    time_s: float,
) -> None:
    """Draw when a train whose last event was at `time_s` is ready for the next, and give it a ticket."""
    train = state.trains[number]
    event = plan.events[train.event]
    prefetch(plan.events, train.event + 1)
    bits = mix(draws.bits[run] ^ event.key)
    lateness_s = delay_s - event.supplement_s
    if event.exposed:
        lateness_s += time_lost_s(exposed, draws.incidents, run, train.event, time_s, bits)
    if event.n_knots:
        train.score = own_score(cell_of(bits), train.score, event.carry)
        score = event.mean + event.day_loading * draws.day[run] + event.spread * train.score
        primary_s = conditional_delay(plan.tables, event.table, event.n_knots, lateness_s, score)
    else:
        primary_s = plan.tables[event.table + cell_of(bits)]
    ready_s = event.planned_s + max(event.earliest_s, lateness_s + primary_s) + event.trigger_s
    if event.exposed:
        ready_s = when_open_s(exposed, train.event, ready_s)
    train.alone_s = ready_s
    turn = int((ready_s + event.yield_s) * 1000.0)
    if event.lane >= 0:
        lane = state.lanes[event.lane]
        ready_s, turn = max(ready_s, lane.ready_s), max(turn, lane.turn + 1)
        train.leader, train.leader_event = lane.train, lane.event
        if train.running:
            lane.ready_s, lane.turn, lane.train, lane.event = ready_s, turn, number, train.event
    train.ready_s, train.ticket = ready_s, turn << TRAIN_BITS | number


@inlined
def _look_ahead(plan: Plan, state: State, draws: Draws, run: int, size: int, outcomes: Array) -> None:
    """Fetch what the trains in the heap will need. On a large network that saves half the time."""
    for at in range(size):
        train = state.trains[state.queue.heap[at] & TRAIN_MASK]
        event, following = plan.events[train.event], plan.events[min(train.event + 1, train.end - 1)]
        prefetch(outcomes, train.event)
        prefetch(state.lanes, max(event.lane, following.lane))
        prefetch(state.movements, event.movement)
        prefetch(plan.conflicts, plan.conflict_start[event.movement])
        if following.n_knots:
            own = own_score(cell_of(mix(draws.bits[run] ^ following.key)), train.score, following.carry)
            place = score_place(
                following.mean + following.day_loading * draws.day[run] + following.spread * own
            )
            prefetch(plan.tables, following.table)
            prefetch(plan.tables, following.table + (1 + int(place)) * following.n_knots)
            prefetch(plan.tables, following.table + (3 + int(place)) * following.n_knots - 1)


@inlined
def _pass(plan: Plan, state: State, number: int, time_s: float, outcomes: Array) -> float:
    """Let the train have its next event. Returns its delay."""
    train = state.trains[number]
    event, outcome = plan.events[train.event], outcomes[train.event]
    delay_s = time_s - event.planned_s
    outcome.delay_s, outcome.alone_s = delay_s, train.alone_s - event.planned_s
    if train.running and event.lane >= 0:
        state.lanes[event.lane].left_s = time_s
    if train.running and event.movement >= 0:
        _use(state.movements, event.movement, state.trains, number, time_s)
    train.event += 1
    return delay_s


@part
def _run_day(
    plan: Plan, state: State, exposed: Exposure, draws: Draws, run: int, entry_s: Array, outcomes: Array
) -> float:
    """Fill in each event's outcome, and return the share of scheduled events on time."""
    events, (trains, movements, lanes, queue, deadlocks) = plan.events, state
    for movement in movements:
        movement.time_s, movement.earlier_s, movement.train, movement.occupier = -np.inf, -np.inf, -1, -1
    for lane in lanes:
        lane.ready_s, lane.left_s, lane.turn, lane.train = -np.inf, -np.inf, -(2**62), -1
    size = n_started = n_counted = n_on_time = 0
    period = -1

    while size > 0 or period < len(queue.calendar) - 1:
        starting = n_started < len(trains)
        if not starting and size == 0:
            period += 1
            size = open_period(queue, period)
            if len(events) > _CACHED_EVENTS:
                _look_ahead(plan, state, draws, run, size, outcomes)
            continue
        number = n_started if starting else pop(queue.heap, size)
        train = trains[number]
        if starting:
            n_started += 1
            train.event, train.end = plan.train_start[number], plan.train_start[number + 1]
            train.waits_for, train.first_waiter, train.score = -1, -1, 0.0
            level = uniform(draws.bits[run] ^ events[train.event].key ^ RUNNING)
            train.running = level < plan.run_probability[number]
            time_s = events[train.event].planned_s
            delay_s = entry_s[number - plan.n_scheduled] if number >= plan.n_scheduled else 0.0
            if delay_s == np.inf:
                continue
        else:
            size -= 1
            time_s, blocker, forced = _clearance(plan, state, number, outcomes)
            if blocker >= 0:
                train.waits_for, train.next_waiter = blocker, trains[blocker].first_waiter
                trains[blocker].first_waiter = number
                continue
            if events[train.event].exposed:
                time_s = when_open_s(exposed, train.event, time_s)
            if forced:
                deadlocks[train.event] += 1
            delay_s = _pass(plan, state, number, time_s, outcomes)
            counts = train.running & (number < plan.n_scheduled)
            n_counted, n_on_time = n_counted + counts, n_on_time + (counts & (delay_s < ON_TIME_S))

        if train.event < train.end:
            _set_off(plan, state, exposed, draws, run, number, delay_s, time_s)
            size = push(queue, size, period, train.ticket)
            if not starting and train.running and events[train.event].movement >= 0:
                movement = movements[events[train.event].movement]
                train.next_occupier, movement.occupier = movement.occupier, number
        while train.first_waiter >= 0:
            waiter = trains[train.first_waiter]
            train.first_waiter, waiter.waits_for = waiter.next_waiter, -1
            size = push(queue, size, period, waiter.ticket)
    return n_on_time / n_counted if n_counted else np.nan


@kernel
def run_days(plan: Plan, exposed: Exposure, draws: Draws, block: Block, state: State, rows: Array) -> None:
    for run in rows:
        block.on_time[run] = _run_day(
            plan, state, exposed, draws, run, block.entry_s[run], block.outcomes[run]
        )
