"""One run of the dispatch simulation.

Each train waits in a queue, ordered by when it is ready for its next event. The first in the queue takes the
earliest time that its headways allow. A train that must wait for something not yet decided (an occupied
platform or single track, a feeder, the train ahead in its lane) leaves the queue until the other train has
moved. One that waits for a link queues again when it is ready, so that it is in nobody's way meanwhile.
"""

import numpy as np

from propagation.base.arrays import Array
from propagation.base.compiled import inlined, kernel, part, prefetch
from propagation.base.random_numbers import RUNNING, mix, uniform
from propagation.base.result import HEADWAY, ON_TIME_S
from propagation.network.disruptions import Exposure, time_lost_s, when_open_s
from propagation.network.network import TRAIN_BITS
from propagation.simulation.dispatch_state import CACHED_EVENTS, Block, Plan, State
from propagation.simulation.dispatch_waits import (
    await_feeders,
    clearance,
    count_hold,
    release_claims,
    take_claims,
)
from propagation.simulation.sampling import (
    CLAIMS,
    LINKED,
    PINNED,
    RELEASES,
    Draws,
    cell_of,
    conditional_delay,
    own_score,
    score_place,
)
from propagation.simulation.train_queue import TRAIN_MASK, open_period, pop, push


@inlined
def _use(movements: Array, used: int, trains: Array, number: int, time_s: float) -> None:
    """Record a train's event on its movement, which it no longer occupies."""
    movement = movements[used]
    is_latest, event = time_s >= movement.time_s, np.int32(trains[number].event)
    if movement.train != number and min(movement.time_s, time_s) > movement.earlier_s:
        movement.earlier_s = min(movement.time_s, time_s)
        movement.earlier = movement.event if is_latest else event
    if is_latest:
        movement.time_s, movement.train, movement.event = time_s, number, event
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
    train.alone_s, train.fed, train.forced = ready_s, not event.rules & LINKED, False
    turn = int((ready_s + event.yield_s) * 1000.0)
    if event.lane >= 0:
        lane = state.lanes[event.lane]
        if not event.rules & PINNED:
            ready_s, turn = max(ready_s, lane.ready_s), max(turn, lane.turn + 1)
            count_hold(plan, state, train.event, HEADWAY, lane.event, train.alone_s, ready_s)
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
    if train.running and event.rules & RELEASES:
        release_claims(plan, state, train.event, time_s, True)
    if train.running and event.rules & CLAIMS:
        take_claims(plan, state, train.event)
    train.event += 1
    return delay_s


@inlined
def _wake_waiters(state: State, number: int, size: int, period: int) -> int:
    train = state.trains[number]
    while train.first_waiter >= 0:
        waiter = state.trains[train.first_waiter]
        train.first_waiter, waiter.waits_for = waiter.next_waiter, -1
        size = push(state.queue, size, period, waiter.ticket)
    return size


@part
def _run_day(
    plan: Plan, state: State, exposed: Exposure, draws: Draws, run: int, entry_s: Array, outcomes: Array
) -> float:
    """Fill in each event's outcome, and return the share of scheduled events on time."""
    events, trains, movements, lanes, queue = (
        plan.events,
        state.trains,
        state.movements,
        state.lanes,
        state.queue,
    )
    for resource in state.resources:
        resource.free_s[0] = resource.free_s[1] = resource.free_s[2] = -np.inf
        resource.holder = -1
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
            if len(events) > CACHED_EVENTS:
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
            event, time_s, cause, by, blocker = events[train.event], train.ready_s, HEADWAY, -1, -1
            if event.rules & RELEASES and release_claims(plan, state, train.event, time_s, False):
                size = _wake_waiters(state, number, size, period)
            if not event.rules & PINNED:
                if not train.fed:
                    blocker = await_feeders(plan, state, draws.day[run], number, outcomes)
                    if blocker < 0 and train.ready_s > time_s:
                        train.ticket = int((train.ready_s + event.yield_s) * 1000.0) << TRAIN_BITS | number
                        size = _wake_waiters(state, number, push(queue, size, period, train.ticket), period)
                        continue
                if blocker < 0:
                    time_s, cause, by, blocker = clearance(plan, state, number)
            if blocker >= 0:
                train.waits_for, train.next_waiter = blocker, trains[blocker].first_waiter
                trains[blocker].first_waiter = number
                continue
            if event.exposed:
                time_s = when_open_s(exposed, train.event, time_s)
            if time_s > train.ready_s:
                count_hold(plan, state, train.event, cause, by, train.ready_s, time_s)
            if train.forced:
                state.deadlocks[train.event] += 1
            delay_s = _pass(plan, state, number, time_s, outcomes)
            counts = train.running & (number < plan.n_scheduled)
            n_counted, n_on_time = n_counted + counts, n_on_time + (counts & (delay_s < ON_TIME_S))

        if train.event < train.end:
            _set_off(plan, state, exposed, draws, run, number, delay_s, time_s)
            size = push(queue, size, period, train.ticket)
            if not starting and train.running and events[train.event].movement >= 0:
                movement = movements[events[train.event].movement]
                train.next_occupier, movement.occupier = movement.occupier, number
        size = _wake_waiters(state, number, size, period)
    return n_on_time / n_counted if n_counted else np.nan


@kernel
def run_days(plan: Plan, exposed: Exposure, draws: Draws, block: Block, state: State, rows: Array) -> None:
    for run in rows:
        block.on_time[run] = _run_day(
            plan, state, exposed, draws, run, block.entry_s[run], block.outcomes[run]
        )
