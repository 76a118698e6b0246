import heapq
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from numba import njit

from benchmarks.engine_networks import country, first_events, grid
from propagation import Call, Discrete, Exponential, NetworkBuilder, propagate
from propagation.delays.primary import SCORES, ConditionalDelay
from propagation.network.conflicts import Conflicts
from propagation.network.network import TRAIN_BITS
from propagation.simulation.train_queue import NEVER, Queue, pop, push, start
from tests.propagation import reference
from tests.propagation.networks import delays_of, junction, railway, shaken, trip


@pytest.fixture(scope="module")
def busy_days():
    """Networks that are far too full, each with the times of one run."""
    networks = [railway(seed, interval_s=420, offset_s=18.0 * (seed % 2)) for seed in range(25)]
    return [
        (network, network.planned_s + delays_of(network, seed=seed)) for seed, network in enumerate(networks)
    ]


def pairs_in_conflict(network, occupies):
    conflicts = network.conflicts
    for first, second, headway_s, occupying in zip(*vars(conflicts).values(), strict=True):
        for one in np.flatnonzero(network.movement == first) if occupying == occupies else ():
            for other in np.flatnonzero((network.movement == second) & (network.train != network.train[one])):
                yield one, other, headway_s


def test_minimum_headways_are_always_kept(busy_days):
    spare_s = [
        times_s[other] - times_s[one] - headway_s
        for network, times_s in busy_days
        for one, other, headway_s in pairs_in_conflict(network, occupies=False)
        if times_s[other] >= times_s[one]
    ]
    assert min(spare_s) == pytest.approx(0, abs=0.01)


def test_a_platform_holds_one_train_at_a_time(busy_days):
    spare_s = [
        times_s[entering] - times_s[leaving] - clearance_s
        for network, times_s in busy_days
        for leaving, entering, clearance_s in pairs_in_conflict(network, occupies=True)
        if times_s[entering] >= times_s[leaving - 1]
    ]
    assert min(spare_s) == pytest.approx(0, abs=0.01)


def test_trains_leave_a_lane_in_the_order_in_which_they_entered(busy_days):
    for network, times_s in busy_days:
        for lane in range(network.lane.max() + 1):
            exits = np.flatnonzero(network.lane == lane)
            assert np.argsort(times_s[exits - 1]).tolist() == np.argsort(times_s[exits]).tolist()


def test_a_train_for_a_free_platform_waits_behind_one_for_an_occupied_platform():
    builder = NetworkBuilder()
    builder.train("standing", [Call("B", 0, 1000, platform="1")])
    builder.train("ahead", trip(0, platform="1"))
    builder.train("behind", trip(100, platform="2"))
    builder.headway("A", "B", 0)
    builder.platform("B", "1", 60)
    network = builder.build()
    assert (network.planned_s + delays_of(network))[[3, 5]].tolist() == [1060, 1060]


def test_single_track_stays_occupied_until_the_last_of_several_trains_is_out():
    builder = NetworkBuilder()
    builder.train("slow", trip(0, run_s=900))
    builder.train("fast", trip(100, run_s=100))
    builder.train("opposing", trip(300, "BA"))
    builder.single_track("A", "B", 30)
    assert delays_of(builder.build())[4] == 900 + 30 - 300


def test_a_trains_own_event_does_not_hide_the_train_ahead():
    builder = NetworkBuilder()
    builder.train("ahead", [Call("A", 0, 0)])
    builder.train("behind", [Call("A", 10, 10)])
    arrival_then_departure = Conflicts(np.array([0]), np.array([1]), np.array([60.0]), np.array([False]))
    assert delays_of(replace(builder.build(), conflicts=arrival_then_departure))[3] == 50


@pytest.mark.parametrize(
    ("late_s", "delays_s"), [(50, [50, 0]), (100, [100, 40]), (200, [300, 0]), (400, [400, 0])]
)
def test_trains_are_served_as_they_come(late_s, delays_s):
    assert delays_of(junction([0, 180], [Discrete([late_s]), None])).tolist() == delays_s


def test_a_queue_forms_whatever_the_order_of_the_trains_in_the_network():
    for times_s in permutations([0, 10, 20]):
        delays_s = delays_of(junction(times_s, [None] * 3))
        assert sorted(times_s + delays_s) == [0, 120, 240]


@pytest.mark.parametrize("seed", range(12))
def test_it_agrees_with_plain_python(seed):
    network = shaken(
        railway(seed, interval_s=500, chance=False, ranks=False, offset_s=18.0 * (seed % 2)), seed
    )
    assert delays_of(network) == pytest.approx(reference.dispatch(network), abs=0.01)


def test_freight_takes_the_capacity_that_queuing_theory_says():
    """A train that comes at an arbitrary moment waits as in an M/D/1 queue."""
    builder = NetworkBuilder()
    builder.train("passenger", [Call("J", departure_s=7200)], entry_delay=Exponential(60))
    builder.stream([Call("J", departure_s=0)], start_s=0, end_s=10_000, mean_interval_s=400)
    builder.headway("J", "", 120)
    load = 120 / 400
    assert propagate(builder.build(), runs=10_000).held_s[0] == pytest.approx(
        load * 120 / (2 * (1 - load)), rel=0.05
    )


def test_other_lines_do_not_change_a_line_s_delays():
    whole = country(900)
    whole = replace(first_events(whole, whole.n_events), conflicts=Conflicts.none())
    assert delays_of(whole)[:2500].tolist() == delays_of(first_events(whole, 2500)).tolist()


def test_trains_that_wait_for_each_other_are_released_and_named():
    builder = NetworkBuilder()
    builder.train("one", trip(0, "AB"))
    builder.train("two", trip(0, "BA"))
    builder.turnaround("one", "two", 30)
    builder.turnaround("two", "one", 30)
    result = propagate(builder.build(), runs=3)
    assert result.mean_delay_s.max() == 330
    assert "in a circle 1.00 times" in result.notes[0]
    assert "two B departure" in result.notes[0]


@pytest.mark.parametrize("seed", range(20))
def test_the_queue_serves_tickets_as_a_heap_does_however_they_crowd_or_stray(seed):
    random, n_trains = np.random.default_rng(seed), (1, 2, 7, 300)[seed % 4]
    times_ms = random.choice([0, 60_000, 3_600_000], n_trains) + random.integers(0, 3, n_trains) ** 9
    times_ms[:20] = random.integers(-(10**9), 10**9, n_trains)[:20] * (seed % 3 == 0)
    tickets = times_ms << TRAIN_BITS | np.arange(n_trains)
    # Each train that is served comes back: at once, soon, periods later, or even in the past.
    steps_ms = random.choice([0, 1, 40, 9000, 70_000, 4_000_000, -30_000], 2000) * random.integers(0, 4, 2000)
    heap, expected = sorted(tickets), []
    for step in steps_ms << TRAIN_BITS:
        expected.append(heapq.heapreplace(heap, heap[0] + step))
    queue = Queue.empty(n_trains, np.linspace(0, 3600, 5000))
    for _ in range(2):
        assert served(queue, tickets, steps_ms << TRAIN_BITS) == expected + sorted(heap)


@njit
def served(queue, tickets, steps):
    place, order = start(queue), [0] * 0
    for ticket in tickets:
        place = push(queue, place, ticket)
    while True:
        place, ticket = pop(queue, place, tickets)
        if ticket == NEVER:
            return order
        if len(order) < len(steps):
            place = push(queue, place, ticket + steps[len(order)])
        order.append(ticket)


def test_a_table_with_many_knots_is_read_at_the_right_one():
    lateness_s = np.arange(40.0) * 10
    table = ConditionalDelay(lateness_s, np.repeat(lateness_s[:, None] ** 2, len(SCORES), axis=1))
    network = replace(grid(80, 2, buffer_s=1e6), sources=(table,), supplement_s=np.zeros(160))
    entries_s = np.arange(80) * 5.0 + 1
    delays_s = delays_of(replace(network, trigger_s=np.repeat(entries_s, 2) * network.is_first))
    assert delays_s[1::2] == pytest.approx(
        entries_s + np.interp(entries_s, lateness_s, lateness_s**2), rel=1e-5
    )
