"""Single track, loops and links, against hand calculations and the physics of a line."""

from dataclasses import replace
from itertools import pairwise, product

import numpy as np
import pytest

from propagation import Call, Discrete, Exponential, NetworkBuilder, propagate
from propagation.delays.primary import SCORES, ConditionalDelay
from propagation.network.links import COMES_BEFORE_ENTRY, VEHICLE_REACH_S, WAITS_IN_VAIN
from tests.propagation.networks import ENGINES, SIMULATIONS, delays_of, name_of, railway, trip


def single_line(places, trains, loops, **options):
    """`trains` are (start, eastbound). Places that are not loops have one platform for both directions."""
    builder = NetworkBuilder()
    for number, (start_s, east) in enumerate(trains):
        calls = trip(start_s, places if east else places[::-1])
        calls = [replace(call, platform=str(1 + (east and call.location in loops))) for call in calls]
        builder.train(f"{'EW'[not east]}{number}", calls, **options)
    for one, other in pairwise(places):
        builder.single_track(one, other, 30)
    for place in places[1:-1]:
        for platform in "12" if place in loops else "1":
            builder.platform(place, platform, 30)
    return builder


def test_a_place_without_a_loop_is_no_place_to_cross():
    network = single_line("ABC", [(0, True), (10, False)], loops="").build()
    result = propagate(network, runs=2)
    # The first train needs 660 s for the whole way, which then has to clear.
    assert result.mean_delay_s.tolist() == [0] * 4 + [660 + 30 - 10] * 4
    assert result.notes == ()


@pytest.mark.parametrize(("late_s", "waits_at"), [(100, "C"), (800, "")])
def test_a_crossing_moves_to_the_next_loop_when_a_train_is_late(late_s, waits_at):
    builder = single_line("ABCDE", [(0, True), (0, False)], loops="BCD")
    builder.trigger("E0", "A", late_s)
    network = builder.build()
    held = np.flatnonzero(propagate(network, runs=1).held_s[8:]) + 8
    assert "".join(network.label(event).split()[1] for event in held) == (waits_at or "B")


def test_a_train_enters_only_if_there_is_room_at_the_far_end():
    builder = single_line("ABC", [(0, True), (200, True), (9000, False)], loops="B")
    builder.trigger("E0", "B", 1000)
    assert delays_of(builder.build())[4] == 360 + 1000 + 30 - 200


@pytest.mark.parametrize("engine", ENGINES, ids=name_of)
def test_every_engine_makes_a_train_wait_at_the_loop(engine):
    builder = single_line("ABC", [(0, True), (0, False)], loops="B")
    builder.trigger("E0", "A", 100)
    network = builder.build()
    assert propagate(network, **engine).mean_delay_s[network.event("W1 B departure")] == pytest.approx(
        70, abs=1
    )


@pytest.mark.parametrize("engine", ENGINES, ids=name_of)
def test_two_trains_that_do_not_stop_can_cross_in_a_loop(engine):
    builder = NetworkBuilder()
    for name, places, start_s in ("E", "ABC", 0), ("W", "CBA", 100):
        times = [{"departure_s": start_s}, {"departure_s": start_s + 300}, {"arrival_s": start_s + 600}]
        builder.train(name, [Call(place, **time) for place, time in zip(places, times, strict=True)])
    builder.single_track("A", "B", 30)
    builder.single_track("B", "C", 30)
    result = propagate(builder.build(), **engine)
    assert result.mean_delay_s.tolist() == pytest.approx([0, 130, 130, 0, 0, 0], abs=1)
    assert not any(note.startswith(("The plan has", "Trains wait")) for note in result.notes)


@pytest.mark.parametrize("seed", range(20))
def test_no_train_passes_through_another_and_none_is_locked_in(seed):
    random = np.random.default_rng(seed)
    loops = "".join(place for place in "BCDE" if random.random() < 0.6)
    trains = [(start_s, bool(random.integers(2))) for start_s in random.integers(0, 6000, 14)]
    network = single_line(
        "ABCDEF", trains, loops, entry_delay=Exponential(300), run_delay=Exponential(60)
    ).build()
    result = propagate(network, runs=1, seed=seed)
    assert result.notes == ()
    times_s = (network.planned_s + result.mean_delay_s).reshape(len(trains), 5, 2)
    east, west = (times_s[[is_east == wanted for _, is_east in trains]] for wanted in (True, False))
    for one, other in product(east, west[:, ::-1]):
        goes_first = one[:, 1] + 29.9 <= other[:, 0]
        assert (goes_first | (other[:, 1] + 29.9 <= one[:, 0])).all()
        assert {"BCDE"[place] for place in np.flatnonzero(np.diff(goes_first))} <= set(loops)


def linked(late_s, manner, entry_delay=None, longest_wait_s=np.inf):
    """The second train could leave on time if the first were 100 s late."""
    builder = NetworkBuilder()
    builder.train("in", trip(0, "AB"), entry_delay=Discrete([late_s]))
    builder.train("out", trip(500, "BC"), entry_delay=entry_delay)
    builder.connection("in", "out", "B", 100, longest_wait_s)
    network = builder.build()
    return replace(network, links=replace(network.links, manner=np.array([manner])))


@pytest.mark.parametrize("engine", ENGINES, ids=name_of)
@pytest.mark.parametrize(("late_s", "delay_s"), [(50, 0), (200, 100), (2000, 180)])
def test_a_train_that_waits_in_vain_leaves_after_its_longest_wait(engine, late_s, delay_s):
    result = propagate(linked(late_s, WAITS_IN_VAIN, longest_wait_s=180), **engine)
    assert result.mean_delay_s[2] == pytest.approx(delay_s, abs=1)


@pytest.mark.parametrize("engine", SIMULATIONS, ids=name_of)
@pytest.mark.parametrize(("late_s", "delay_s"), [(0, 20), (400, 300 + 50)])
def test_an_entry_delay_comes_after_the_wait_for_the_vehicle(engine, late_s, delay_s):
    hurried = ConditionalDelay(VEHICLE_REACH_S + np.array([-50.0, 0]), np.add.outer([20.0, 50], 0 * SCORES))
    result = propagate(linked(late_s, COMES_BEFORE_ENTRY, hurried), **engine)
    assert (result.mean_delay_s[2], result.held_s[2]) == pytest.approx((delay_s, delay_s - 20))


def test_a_train_that_waits_for_its_vehicle_is_in_nobody_s_way():
    builder = NetworkBuilder()
    builder.train("in", trip(0, "AB"))
    builder.train("out", trip(310, "BC"))
    builder.train("other", trip(400, "BC"))
    builder.turnaround("in", "out", 600)
    builder.headway("B", "C", 60)
    assert delays_of(builder.build())[[2, 4]].tolist() == [590, 0]


def test_the_causes_add_up_to_all_holds():
    result = propagate(railway(1, interval_s=800, offset_s=18), runs=200)
    assert sum(result.held_by_cause_s.values()) == pytest.approx(result.held_s, abs=0.01)
    assert all(held_s.sum() > 0 for held_s in result.held_by_cause_s.values())


@pytest.mark.parametrize("engine", ENGINES, ids=name_of)
def test_nothing_holds_a_pinned_event(engine):
    network = replace(linked(2000, WAITS_IN_VAIN, Discrete([15]), 180), pinned=np.array([2]))
    assert propagate(network, **engine).mean_delay_s[2] == pytest.approx(15, abs=1)


def test_a_freight_stream_takes_the_single_track_too():
    builder = NetworkBuilder()
    builder.train("passenger", trip(7200, "BA"))
    builder.stream(trip(0, "AB"), start_s=0, end_s=10_000, mean_interval_s=3000, variation=0)
    builder.single_track("A", "B", 30)
    # It finds the stretch blocked for 330 s in every 3000, and then waits half of that.
    for order in ("dispatch", "pairwise"):
        held_s = propagate(builder.build(), order=order, runs=8000).held_s[0]
        assert held_s == pytest.approx(330 / 3000 * 165, rel=0.1)
