"""One run of the dispatch simulation.

Each train waits in a queue, ordered by when it is ready for its next event. The first in the queue takes the
earliest time that its headways allow. A train that must wait for something not yet decided (an occupied
platform or single track, a feeder, the train ahead in its lane) leaves the queue until the other train has
moved. One that waits for a link queues again when it is ready, so that it is in nobody's way meanwhile.
"""

from typing import Any, NamedTuple

import numpy as np

from propagation.base.arrays import Array
from propagation.base.bare import bare
from propagation.base.compiled import AT_ONCE, inlined, kernel, part, prefetch, rarely
from propagation.base.random_numbers import RUNNING, mix, uniform
from propagation.base.result import HEADWAY, ON_TIME_S
from propagation.network.disruptions import Exposure, time_lost_s, when_open_s
from propagation.network.network import TRAIN_BITS
from propagation.simulation.dispatch_draws import Chances, draw_ahead
from propagation.simulation.dispatch_state import ABSENT, FORCED, Block, Plan, State
from propagation.simulation.dispatch_waits import (
    await_feeders,
    clearance,
    count_hold,
    release_claims,
    take_claims,
)
from propagation.simulation.sampling import (
    CLAIMS,
    EXPOSED,
    IN_LANE,
    LAST,
    LINKED,
    OCCUPIES,
    PINNED,
    RELEASES,
    Draws,
    delay_at,
)
from propagation.simulation.train_queue import NEVER, TRAIN_MASK, Place, Queue, pop, push, start

# With more, what a train needs has left the processor's cache by the time of its next turn.
_FEW_TRAINS = 2000


class _Day(NamedTuple):
    """What belongs to one run."""

    exposed: Exposure
    draws: Draws
    run: int
    outcomes: Array


@inlined
def _use(movement: Any, number: int, event: int, time_s: float) -> None:
    if rarely(time_s < movement.time_s):
        if movement.train != number and time_s > movement.earlier_s:
            movement.earlier_s, movement.earlier = time_s, event
        return
    if movement.train != np.int32(number):
        movement.earlier_s, movement.earlier = movement.time_s, movement.event
    movement.time_s, movement.train, movement.event = time_s, number, event


@inlined
def _vacate(movement: Any, trains: Array, number: int) -> None:
    occupier = movement.occupier
    if not rarely(occupier != number):
        movement.occupier = trains[number].next_occupier
        return
    while occupier >= 0 and trains[occupier].next_occupier != number:
        occupier = trains[occupier].next_occupier
    if occupier >= 0:
        trains[occupier].next_occupier = trains[number].next_occupier


@inlined
def _fetch_table(plan: Plan, at: int, outcomes: Array) -> int:
    """Bring into the cache the part of a table that the train will need next, and return where it is."""
    event = plan.events[at]
    row = event.table + (1 + int(outcomes[at].alone_s)) * event.n_knots
    prefetch(plan.tables, event.table)
    prefetch(plan.tables, row)
    prefetch(plan.tables, row + 2 * event.n_knots - 1)
    return row


@inlined
def _fetch_turn(plan: Plan, state: State, train: Any, outcomes: Array) -> None:
    """Likewise what the train will need in its turn, while the one before has its own."""
    prefetch(plan.events, train.event)
    prefetch(plan.events, train.event + 1)
    prefetch(plan.events, train.event + 2)
    prefetch(outcomes, train.event + 1)
    prefetch(state.movements, train.conflict.first)
    prefetch(plan.conflicts, train.conflict.next)
    prefetch(plan.tables, train.row)
    prefetch(plan.tables, train.row + AT_ONCE)


@inlined
def _fetch_leg(plan: Plan, state: State, train: Any) -> None:
    """And the rest as its turn begins, now that its events say where that is."""
    prefetch(state.movements, plan.conflicts[train.conflict.next].first)
    prefetch(state.lanes, plan.events[train.event].lane)
    onward = plan.events[train.event + (not train.rules & LAST)]
    prefetch(plan.tables, onward.table)
    prefetch(plan.conflicts, onward.movement)
    prefetch(state.movements, onward.movement)
    prefetch(state.lanes, onward.lane)


@inlined
def _set_off(
    plan: Plan, state: State, day: _Day, number: int, at: int, absent: int, delay_s: float, time_s: float
) -> int:
    """Find when a train whose last event was at `time_s` is ready for the event `at`. Returns its ticket."""
    train, event = state.trains[number], plan.events[at]
    rules, lateness_s = np.int64(event.rules) | absent, delay_s - event.supplement_s
    prefetch(plan.events, at + 2)
    prefetch(day.outcomes, at + 4)
    if rarely(rules & EXPOSED):
        bits = mix(day.draws.bits[day.run] ^ event.key)
        lateness_s += time_lost_s(day.exposed, day.draws.incidents, day.run, at, time_s, bits)
    primary_s = float(day.outcomes[at].alone_s)
    if event.n_knots:
        primary_s = delay_at(plan.tables, event.table, event.n_knots, lateness_s, primary_s)
        train.row = _fetch_table(plan, at + (not rules & LAST), day.outcomes)
    ready_s = event.planned_s + max(event.earliest_s, lateness_s + primary_s) + event.trigger_s
    if rarely(rules & EXPOSED):
        ready_s = when_open_s(day.exposed, at, ready_s)
    turn, alone_s = int((ready_s + event.yield_s) * 1000.0), ready_s
    if rules & (IN_LANE | OCCUPIES):
        if rules & IN_LANE:
            lane = state.lanes[event.lane]
            if not rarely(rules & PINNED):
                ready_s, turn = max(ready_s, lane.ready_s), max(turn, lane.turn + 1)
                count_hold(state.holds, at, HEADWAY, lane.event, ready_s - max(alone_s, event.planned_s))
            train.leader, train.leader_event = lane.train, lane.event
            if not rarely(absent):
                lane.ready_s, lane.turn, lane.train, lane.event = ready_s, turn, number, at
        if rules & (OCCUPIES | ABSENT) == OCCUPIES:
            movement = state.movements[event.movement]
            train.next_occupier, movement.occupier = movement.occupier, number
    train.event, train.rules, train.alone_s, train.ready_s = at, rules, alone_s, ready_s
    train.conflict = plan.conflicts[event.movement]
    return turn << TRAIN_BITS | number


@part
def _wake(queue: Queue, trains: Array, waiters: Array, number: int, place: Place) -> Place:
    train = trains[number]
    while train.first_waiter >= 0:
        waiter, trains[train.first_waiter].waits_for = waiters[train.first_waiter], -1
        train.first_waiter, place = waiter.next, push(queue, place, waiter.ticket)
    return place


@inlined
def _begin(plan: Plan, state: State, day: _Day, entry_s: Array) -> Place:
    for number in range(len(state.resources)):
        resource = state.resources[number]
        resource.free_s[0] = resource.free_s[1] = resource.free_s[2] = -np.inf
        resource.holder = -1
    for number in range(len(state.movements)):
        movement = state.movements[number]
        movement.time_s, movement.earlier_s, movement.train, movement.occupier = -np.inf, -np.inf, -1, -1
    for number in range(len(state.lanes)):
        lane = state.lanes[number]
        lane.ready_s, lane.left_s, lane.turn, lane.train = -np.inf, -np.inf, -(2**62), -1
    place = start(state.queue)
    for number in range(len(state.trains)):
        train, at = state.trains[number], plan.train_start[number]
        prefetch(plan.events, plan.train_start[min(number + 8, len(state.trains))])
        train.waits_for, train.first_waiter = -1, -1
        level = uniform(day.draws.bits[day.run] ^ plan.events[at].key ^ RUNNING)
        absent = ABSENT * (level >= plan.run_probability[number])
        delay_s = entry_s[number - plan.n_scheduled] if number >= plan.n_scheduled else 0.0
        if delay_s < np.inf:
            ticket = _set_off(plan, state, day, number, at, absent, delay_s, plan.events[at].planned_s)
            place = push(state.queue, place, ticket)
    return place


@inlined
def _run_day(plan: Plan, state: State, day: _Day, place: Place) -> None:
    """Fill in each event's outcome."""
    trains, queue = state.trains, state.queue
    claims, resources, holdings = plan.claims, state.resources, state.holdings
    while True:
        place, ticket = pop(queue, place, trains)
        if rarely(ticket == NEVER):
            return
        if rarely(len(trains) > _FEW_TRAINS) and place.lowest != NEVER:
            _fetch_leg(plan, state, trains[ticket & TRAIN_MASK])
            _fetch_turn(plan, state, trains[place.lowest & TRAIN_MASK], day.outcomes)
        number = ticket & TRAIN_MASK
        train = trains[number]
        at, rules, time_s = np.int64(train.event), train.rules, train.ready_s
        event, cause, by, blocker = plan.events[at], HEADWAY, -1, -1
        if rarely(rules & (RELEASES | LINKED)):
            if rules & RELEASES and release_claims(claims, resources, holdings, at, time_s, False):
                place = _wake(queue, trains, state.waiters, number, place)
            if rules & (LINKED | PINNED) == LINKED:
                blocker = await_feeders(
                    plan, trains, state.holds, day.draws.day[day.run], number, day.outcomes
                )
                if blocker < 0 and train.ready_s > time_s:
                    ticket = int((train.ready_s + event.yield_s) * 1000.0) << TRAIN_BITS | number
                    place = _wake(queue, trains, state.waiters, number, push(queue, place, ticket))
                    continue
        if not rarely(rules & PINNED or blocker >= 0):
            time_s, cause, by, blocker = clearance(plan, state, number, train, event, rules)
        if rarely(blocker >= 0):
            state.waiters[number].ticket, state.waiters[number].next = ticket, trains[blocker].first_waiter
            train.waits_for, trains[blocker].first_waiter = blocker, number
            continue
        if rarely(train.rules & (EXPOSED | FORCED)):
            state.holds.deadlocks[at] += train.rules & FORCED > 0
            by = by if time_s > train.ready_s else -1
            time_s = when_open_s(day.exposed, at, time_s)
        if rarely(time_s > train.ready_s):
            count_hold(state.holds, at, cause, by, time_s - max(train.ready_s, event.planned_s))

        delay_s, outcome = time_s - event.planned_s, day.outcomes[at]
        outcome.delay_s, outcome.alone_s = delay_s, train.alone_s - event.planned_s
        if not rarely(rules & ABSENT):
            _use(state.movements[event.movement], number, at, time_s)
            if rules & (IN_LANE | OCCUPIES | RELEASES | CLAIMS):
                if rules & IN_LANE:
                    state.lanes[event.lane].left_s = time_s
                if rules & OCCUPIES:
                    _vacate(state.movements[event.movement], trains, number)
                if rarely(rules & RELEASES):
                    release_claims(claims, resources, holdings, at, time_s, True)
                if rarely(rules & CLAIMS):
                    take_claims(claims, resources, holdings, at)
        if rarely(rules & LAST):
            train.event = at + 1
        else:
            ticket = _set_off(plan, state, day, number, at + 1, rules & ABSENT, delay_s, time_s)
            place = push(queue, place, ticket)
        if rarely(train.first_waiter >= 0):
            place = _wake(queue, trains, state.waiters, number, place)


@inlined
def _n_on_time(outcomes: Array, begin: int, end: int) -> int:
    count = np.int32(0)
    for at in range(begin, end):
        count = np.int32(count + (outcomes[at].delay_s < np.float32(ON_TIME_S)))
    return int(count)


@inlined
def _share_on_time(plan: Plan, trains: Array, outcomes: Array) -> float:
    """Of the scheduled trains that ran."""
    n_counted = plan.train_start[plan.n_scheduled]
    n_on_time = _n_on_time(outcomes, 0, n_counted)
    for number in range(plan.n_scheduled):
        if trains[number].rules & ABSENT:
            begin, end = plan.train_start[number], plan.train_start[number + 1]
            n_counted, n_on_time = n_counted - (end - begin), n_on_time - _n_on_time(outcomes, begin, end)
    return n_on_time / n_counted if n_counted else np.nan


@kernel
def run_days(
    whole_plan: Plan, chances: Chances, exposed: Exposure, draws: Draws, block: Block, whole_state: State
) -> None:
    plan, state = bare(whole_plan), bare(whole_state)
    for run in range(len(block.on_time)):
        day = bare(_Day(exposed, draws, run, block.outcomes[run]))
        draw_ahead(chances, draws.bits[run], draws.day[run], state.work, block.outcomes[run])
        _run_day(plan, state, day, _begin(plan, state, day, bare(block.entry_s[run])))
        block.on_time[run] = _share_on_time(plan, state.trains, day.outcomes)
