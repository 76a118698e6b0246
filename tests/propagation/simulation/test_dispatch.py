from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

from benchmarks.engine_networks import country, first_events
from propagation import Call, Discrete, Exponential, NetworkBuilder, propagate
from propagation.network.conflicts import Conflicts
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


def test_a_network_too_large_for_the_cache_gives_the_same_delays():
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
