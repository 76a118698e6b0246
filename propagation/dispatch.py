"""The dispatch simulation: trains are served as they come, so they change order.

Each train waits in a queue, ordered by when it is ready for its next event. The first in the queue takes the
earliest time that its headways allow. A train that must wait for something not yet decided (an occupied
platform, a feeder) leaves the queue until the other train has moved.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from numba import njit

from propagation.arrays import Array, grouped
from propagation.disruptions import Exposure, draw_incidents, exposure, time_lost_s, when_open_s
from propagation.network import Network
from propagation.random_numbers import RUNNING, day_level, mix, run_bits, uniform
from propagation.result import ON_TIME_S
from propagation.sampling import cell_of, conditional_delay, own_score, tabulate
from propagation.tally import Tally

_TRAIN_BITS = 22
_TRAIN_MASK = 2**_TRAIN_BITS - 1
_NEVER = np.iinfo(np.int64).max
_BLOCK_SAMPLES = 8_000_000
_BLOCK_RUNS = 64

_EVENT = np.dtype(
    [
        ("planned_s", "f8"),
        ("key", "u8"),
        *((name, "f4") for name in ("supplement_s", "earliest_s", "trigger_s", "yield_s")),
        *((name, "f4") for name in ("mean", "spread", "carry", "day_loading")),
        *((name, "i4") for name in ("table", "movement", "lane")),
        ("n_knots", "i2"),
        ("linked", "?"),
        ("exposed", "?"),
    ]
)
_TRAIN = np.dtype(
    [
        *((name, "f8") for name in ("alone_s", "ready_s", "score")),
        ("ticket", "i8"),
        *((name, "i4") for name in ("event", "end", "waits_for", "first_waiter", "next_waiter", "running")),
    ]
)
_MOVEMENT = np.dtype([("time_s", "f8"), ("train", "i4"), ("occupier", "i4")])
_CONFLICT = np.dtype([("headway_s", "f8"), ("first", "i4"), ("occupies", "i4")])
_LINK = np.dtype([("minimum_s", "f8"), ("longest_wait_s", "f8"), ("first", "i4"), ("train", "i4")])


class _Plan(NamedTuple):
    events: Array
    train_start: Array
    run_probability: Array
    tables: Array
    day_effects: Array
    conflict_start: Array
    conflicts: Array
    link_start: Array
    links: Array
    n_lanes: int
    offset_s: float


def _records(dtype: np.dtype, **columns: Array) -> Array:
    return (
        np.rec.fromarrays([columns[name] for name in dtype.names or ()], dtype=dtype)
        .view(np.ndarray)
        .view(dtype)
    )


def _plan(network: Network, exposed: Exposure) -> _Plan:
    tables, scores, conflicts, links = (
        tabulate(network.sources),
        network.scores,
        network.conflicts,
        network.links,
    )
    by_movement, conflict_start = grouped(conflicts.second, conflicts.n_movements(network.movement))
    by_event, link_start = grouped(links.second, network.n_events)
    events = _records(
        _EVENT,
        **(vars(network) | vars(scores)),
        yield_s=np.zeros(network.n_events),
        table=tables.start[network.source],
        n_knots=tables.n_knots[network.source],
        linked=np.diff(link_start) > 0,
        exposed=np.diff(exposed.start) > 0,
    )
    return _Plan(
        events,
        network.train_start,
        network.run_probability[network.is_first].astype(float),
        tables.values,
        scores.day_effects.astype(float),
        conflict_start,
        _records(_CONFLICT, **vars(conflicts))[by_movement],
        link_start,
        _records(_LINK, **vars(links), train=network.train[links.first])[by_event],
        int(network.lane.max(initial=-1)) + 1,
        float(network.offset_s),
    )


@njit(cache=True, inline="always")
def _replace_first(queue: Array, size: int, ticket: int) -> None:
    at, child = 0, 1
    while child < size:
        child += queue[child + 1] < queue[child]
        if queue[child] >= ticket:
            break
        queue[at] = queue[child]
        at, child = child, 2 * child + 1
    queue[at] = ticket


@njit(cache=True, inline="always")
def _push(queue: Array, size: int, ticket: int) -> None:
    while size > 0 and queue[(size - 1) // 2] > ticket:
        queue[size] = queue[(size - 1) // 2]
        size = (size - 1) // 2
    queue[size] = ticket


@njit(cache=True, inline="always")
def _would_deadlock(trains: Array, waiter: int, other: int) -> bool:
    while other >= 0 and other != waiter:
        other = trains[other].waits_for
    return other == waiter


@njit(cache=True, nogil=True)
def _run(plan: _Plan, exposed: Exposure, seed: int, run: int, delay_s: Array, held_s: Array) -> float:
    """Fills in each event's delay and time held, and returns the share of events on time."""
    events, conflicts, conflict_start, tables = plan.events, plan.conflicts, plan.conflict_start, plan.tables
    bits = run_bits(seed, run)
    day = plan.day_effects[int(day_level(seed, run) * len(plan.day_effects))]
    incidents = draw_incidents(exposed.records, bits)
    n_trains = len(plan.run_probability)
    trains = np.zeros(n_trains, _TRAIN)
    movements = np.zeros(len(conflict_start), _MOVEMENT)
    for movement in movements:
        movement.time_s, movement.train, movement.occupier = -np.inf, -1, -1
    lane_ready_s = np.full(plan.n_lanes, -np.inf)
    lane_turn = np.full(plan.n_lanes, -_NEVER)
    queue = np.full(n_trains + 1, _NEVER)
    size = n_started = n_counted = n_on_time = 0

    while n_started < n_trains or size > 0:
        starting = n_started < n_trains
        number = n_started if starting else queue[0] & _TRAIN_MASK
        train = trains[number]
        if starting:
            n_started += 1
            train.event, train.end = plan.train_start[number], plan.train_start[number + 1]
            train.waits_for = train.first_waiter = -1
            train.running = uniform(bits ^ events[train.event].key ^ RUNNING) < plan.run_probability[number]
            time_s, delay = events[train.event].planned_s, 0.0
        else:
            event = events[train.event]
            time_s, blocker = train.ready_s, -1
            if event.linked:
                for slot in range(plan.link_start[train.event], plan.link_start[train.event + 1]):
                    link = plan.links[slot]
                    feeder = trains[link.train]
                    arrived = feeder.event > link.first
                    fed_s = events[link.first].planned_s + delay_s[link.first] if arrived else feeder.ready_s
                    if feeder.running and fed_s + link.minimum_s - event.planned_s <= link.longest_wait_s:
                        if arrived:
                            time_s = max(time_s, fed_s + link.minimum_s)
                        elif not _would_deadlock(trains, number, link.train):
                            blocker = link.train
            if event.movement >= 0:
                clear_s = -np.inf
                for slot in range(conflict_start[event.movement], conflict_start[event.movement + 1]):
                    conflict = conflicts[slot]
                    ahead = movements[conflict.first]
                    if ahead.train != number:
                        clear_s = max(clear_s, ahead.time_s + conflict.headway_s)
                    occupier = ahead.occupier
                    if conflict.occupies and occupier >= 0 and not _would_deadlock(trains, number, occupier):
                        blocker = occupier
                if clear_s > time_s + 1e-3:
                    time_s = clear_s + plan.offset_s
            if blocker >= 0:
                train.waits_for, train.next_waiter = blocker, trains[blocker].first_waiter
                trains[blocker].first_waiter = number
                size -= 1
                last, queue[size] = queue[size], _NEVER
                _replace_first(queue, size, last if size else _NEVER)
                continue

            if event.exposed:
                time_s = when_open_s(exposed, train.event, time_s)
            delay = time_s - event.planned_s
            delay_s[train.event] = delay
            held_s[train.event] = max(delay, 0.0) - max(train.alone_s - event.planned_s, 0.0)
            if train.running:
                n_counted += 1
                n_on_time += delay < ON_TIME_S
                if event.movement >= 0:
                    own = movements[event.movement]
                    if time_s >= own.time_s:
                        own.time_s, own.train = time_s, number
                    if own.occupier == number:
                        own.occupier = -1
            train.event += 1

        if train.event < train.end:
            event = events[train.event]
            own_bits = mix(bits ^ event.key)
            lateness = delay - event.supplement_s
            if event.exposed:
                lateness += time_lost_s(exposed, incidents, train.event, time_s, own_bits)
            if event.n_knots:
                train.score = own_score(cell_of(own_bits), train.score, event.carry)
                score = event.mean + event.day_loading * day + event.spread * train.score
                primary = conditional_delay(tables, event.table, event.n_knots, lateness, score)
            else:
                primary = tables[event.table + cell_of(own_bits)]
            ready_s = event.planned_s + max(event.earliest_s, lateness + primary) + event.trigger_s
            if event.exposed:
                ready_s = when_open_s(exposed, train.event, ready_s)
            train.alone_s = ready_s
            turn = int((ready_s + event.yield_s) * 1000.0)
            if event.lane >= 0:
                ready_s = max(ready_s, lane_ready_s[event.lane])
                turn = max(turn, lane_turn[event.lane] + 1)
                if train.running:
                    lane_ready_s[event.lane], lane_turn[event.lane] = ready_s, turn
            train.ready_s, train.ticket = ready_s, turn << _TRAIN_BITS | number
            if starting:
                _push(queue, size, train.ticket)
                size += 1
                continue
            if train.running and event.movement >= 0:
                movements[event.movement].occupier = number
            _replace_first(queue, size, train.ticket)
        else:
            size -= 1
            last, queue[size] = queue[size], _NEVER
            _replace_first(queue, size, last if size else _NEVER)

        while train.first_waiter >= 0:
            waiter = trains[train.first_waiter]
            train.first_waiter, waiter.waits_for = waiter.next_waiter, -1
            _push(queue, size, waiter.ticket)
            size += 1
    return n_on_time / n_counted if n_counted else np.nan


def simulate_dispatch(network: Network, tally: Tally, runs: range, seed: int, threads: int) -> None:
    """Add `runs` to the tally."""
    exposed = exposure(network.disruptions, network.n_events)
    plan = _plan(network, exposed)
    n_events = network.n_events
    block = min(max(_BLOCK_SAMPLES // max(n_events, 1), threads), _BLOCK_RUNS, len(runs))
    delay_s, held_s = np.empty((2, block, n_events), np.float32)
    shares = np.empty(block)
    parts = [range(n_events * part // threads, n_events * (part + 1) // threads) for part in range(threads)]

    def simulate(thread: int, numbers: Array) -> None:
        for row in range(thread, len(numbers), threads):
            shares[row] = _run(plan, exposed, seed, numbers[row], delay_s[row], held_s[row])

    with ThreadPoolExecutor(threads) as pool:
        for first in range(runs.start, runs.stop, block):
            numbers = np.arange(first, min(first + block, runs.stop))
            list(pool.map(simulate, range(threads), [numbers] * threads))
            list(pool.map(lambda events, numbers=numbers: tally.add(numbers, delay_s, held_s, events), parts))
            tally.add_run_shares(shares[: len(numbers)])
