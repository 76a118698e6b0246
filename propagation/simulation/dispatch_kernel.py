"""One run of the dispatch simulation.

Each train waits in a queue, ordered by when it is ready for its next event. The first in the queue takes the
earliest time that its headways allow. A train that must wait for something not yet decided (an occupied
platform or single track, a feeder, the train ahead in its lane) leaves the queue until the other train has
moved. One that waits for a link queues again when it is ready, so that it is in nobody's way meanwhile.
"""

from typing import Any

import numpy as np

from propagation.base.arrays import Array
from propagation.base.compiled import inlined, kernel, part, prefetch
from propagation.base.random_numbers import RUNNING, mix, uniform
from propagation.base.result import HEADWAY, ON_TIME_S
from propagation.network.disruptions import Exposure, time_lost_s, when_open_s
from propagation.network.network import TRAIN_BITS
from propagation.simulation.dispatch_draws import draw_ahead
from propagation.simulation.dispatch_state import Block, Plan, State
from propagation.simulation.dispatch_waits import (
    await_feeders,
    clearance,
    count_hold,
    is_counted,
    release_claims,
    take_claims,
)
from propagation.simulation.sampling import CLAIMS, LINKED, OCCUPIES, PINNED, RELEASES, Draws, delay_at
from propagation.simulation.train_queue import (
    NEVER,
    START,
    TRAIN_MASK,
    Place,
    is_idle,
    open_period,
    pop,
    push,
)


@inlined
def _use(movement: Any, trains: Array, number: int, time_s: float) -> None:
    is_latest, event = time_s >= movement.time_s, np.int32(trains[number].event)
    if movement.train != number and min(movement.time_s, time_s) > movement.earlier_s:
        movement.earlier_s = min(movement.time_s, time_s)
        movement.earlier = movement.event if is_latest else event
    if is_latest:
        movement.time_s, movement.train, movement.event = time_s, number, event


@inlined
def _vacate(movement: Any, trains: Array, number: int) -> None:
    occupier = movement.occupier
    if occupier == number:
        movement.occupier = trains[number].next_occupier
        return
    while occupier >= 0 and trains[occupier].next_occupier != number:
        occupier = trains[occupier].next_occupier
    if occupier >= 0:
        trains[occupier].next_occupier = trains[number].next_occupier


@inlined
def _fetch_next(plan: Plan, event: int, outcomes: Array) -> None:
    """Bring into the cache what the train will need after this event, while other trains move."""
    prefetch(plan.events, event + 2)
    prefetch(outcomes, event + 4)
    if len(plan.chances.carry):
        following = np.uint64(min(event + 1, len(outcomes) - 1))
        start, n_knots = plan.events[following].table, plan.events[following].n_knots
        row = start + (1 + int(outcomes[following].alone_s)) * n_knots
        prefetch(plan.tables, start)
        prefetch(plan.tables, row)
        prefetch(plan.tables, row + 2 * n_knots - 1)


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
    outcomes: Array,
) -> None:
    """Find when a train whose last event was at `time_s` is ready for the next, and give it a ticket."""
    train = state.trains[number]
    event = plan.events[train.event]
    _fetch_next(plan, train.event, outcomes)
    lateness_s = delay_s - event.supplement_s
    if event.exposed:
        bits = mix(draws.bits[run] ^ event.key)
        lateness_s += time_lost_s(exposed, draws.incidents, run, train.event, time_s, bits)
    primary_s = float(outcomes[train.event].alone_s)
    if event.n_knots:
        primary_s = delay_at(plan.tables, event.table, event.n_knots, lateness_s, primary_s)
    ready_s = event.planned_s + max(event.earliest_s, lateness_s + primary_s) + event.trigger_s
    if event.exposed:
        ready_s = when_open_s(exposed, train.event, ready_s)
    train.alone_s, train.fed, train.forced = ready_s, not event.rules & LINKED, False
    turn = int((ready_s + event.yield_s) * 1000.0)
    if event.lane >= 0:
        lane = state.lanes[event.lane]
        if not event.rules & PINNED:
            ready_s, turn = max(ready_s, lane.ready_s), max(turn, lane.turn + 1)
            if is_counted(state, HEADWAY):
                count_hold(plan, state, train.event, HEADWAY, lane.event, train.alone_s, ready_s)
        train.leader, train.leader_event = lane.train, lane.event
        if train.running:
            lane.ready_s, lane.turn, lane.train, lane.event = ready_s, turn, number, train.event
    train.ready_s, train.ticket = ready_s, turn << TRAIN_BITS | number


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
        _use(state.movements[event.movement], state.trains, number, time_s)
        if event.rules & OCCUPIES:
            _vacate(state.movements[event.movement], state.trains, number)
    if train.running and event.rules & RELEASES:
        release_claims(plan, state, train.event, time_s, True)
    if train.running and event.rules & CLAIMS:
        take_claims(plan, state, train.event)
    train.event += 1
    return delay_s


@inlined
def _wake_waiters(state: State, number: int, place: Place) -> Place:
    train = state.trains[number]
    while train.first_waiter >= 0:
        waiter = state.trains[train.first_waiter]
        train.first_waiter, waiter.waits_for = waiter.next_waiter, -1
        place = push(state.queue, place, waiter.ticket)
    return place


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
    draw_ahead(plan.chances, draws.bits[run], draws.day[run], state.work, outcomes)
    n_started = n_counted = n_on_time = 0
    # The newest ticket joins the queue one turn late, so that the processor can work on two turns at once.
    place, newest = START, NEVER

    while True:
        starting, number = n_started < len(trains), n_started
        if not starting:
            if is_idle(place):
                if newest != NEVER:
                    place, newest = push(queue, place, newest), NEVER
                    continue
                place = open_period(queue, place, trains)
                if is_idle(place):
                    break
            place, ticket = pop(queue, place)
            if newest < ticket:
                place, ticket, newest = push(queue, place, ticket), newest, NEVER
            number = ticket & TRAIN_MASK
        train = trains[number]
        if starting:
            n_started += 1
            train.event, train.end = plan.train_start[number], plan.train_start[number + 1]
            train.waits_for, train.first_waiter = -1, -1
            level = uniform(draws.bits[run] ^ events[train.event].key ^ RUNNING)
            train.running = level < plan.run_probability[number]
            time_s = events[train.event].planned_s
            delay_s = entry_s[number - plan.n_scheduled] if number >= plan.n_scheduled else 0.0
            if delay_s == np.inf:
                continue
        else:
            event, time_s, cause, by, blocker = events[train.event], train.ready_s, HEADWAY, -1, -1
            if event.rules & RELEASES and release_claims(plan, state, train.event, time_s, False):
                place = _wake_waiters(state, number, place)
            if not event.rules & PINNED:
                if not train.fed:
                    blocker = await_feeders(plan, state, draws.day[run], number, outcomes)
                    if blocker < 0 and train.ready_s > time_s:
                        train.ticket = int((train.ready_s + event.yield_s) * 1000.0) << TRAIN_BITS | number
                        place = _wake_waiters(state, number, push(queue, place, train.ticket))
                        continue
                if blocker < 0:
                    time_s, cause, by, blocker = clearance(plan, state, number)
            if blocker >= 0:
                train.waits_for, train.next_waiter = blocker, trains[blocker].first_waiter
                trains[blocker].first_waiter = number
                continue
            if event.exposed:
                time_s = when_open_s(exposed, train.event, time_s)
            if is_counted(state, cause):
                count_hold(plan, state, train.event, cause, by, train.ready_s, time_s)
            if train.forced:
                state.deadlocks[train.event] += 1
            delay_s = _pass(plan, state, number, time_s, outcomes)
            counts = train.running & (number < plan.n_scheduled)
            n_counted, n_on_time = n_counted + counts, n_on_time + (counts & (delay_s < ON_TIME_S))

        if train.event < train.end:
            _set_off(plan, state, exposed, draws, run, number, delay_s, time_s, outcomes)
            if newest != NEVER:
                place = push(queue, place, newest)
            newest = train.ticket
            if events[train.event].rules & OCCUPIES and train.running:
                movement = movements[events[train.event].movement]
                train.next_occupier, movement.occupier = movement.occupier, number
        place = _wake_waiters(state, number, place)
    return n_on_time / n_counted if n_counted else np.nan


@kernel
def run_days(plan: Plan, exposed: Exposure, draws: Draws, block: Block, state: State, rows: Array) -> None:
    for run in rows:
        block.on_time[run] = _run_day(
            plan, state, exposed, draws, run, block.entry_s[run], block.outcomes[run]
        )
