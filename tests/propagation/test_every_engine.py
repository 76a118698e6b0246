"""What all five engines must agree on."""

from dataclasses import replace

import numpy as np
import pytest

from propagation import Call, Closure, Discrete, Exponential, NetworkBuilder, Restriction, propagate
from propagation.delays.primary import SCORES, ConditionalDelay
from propagation.network.conflicts import Conflicts
from propagation.network.priorities import give_way_s, load
from tests.propagation.networks import ENGINES, delays_of, junction, name_of, railway, trip
from tests.propagation.tangles import tangle

every_engine = pytest.mark.parametrize("engine", ENGINES, ids=name_of)
reordering = pytest.mark.parametrize(
    "engine", [one for one in ENGINES if one["order"] != "fixed"], ids=name_of
)
in_fixed_order = pytest.mark.parametrize(
    "engine", [one for one in ENGINES if one["order"] == "fixed"], ids=name_of
)


def builder_of(**trips):
    builder = NetworkBuilder()
    for name, calls in trips.items():
        builder.train(name, calls)
    return builder


@every_engine
def test_no_primary_delay_gives_no_delay_on_a_feasible_plan(engine):
    result = propagate(railway(0, chance=False, offset_s=18), runs=5, **engine)
    assert not result.mean_delay_s.any()
    assert not result.quantiles_s.any()
    assert (result.within[180] == 1).all()


@every_engine
def test_any_tangle_gives_a_sound_result(engine):
    for seed in range(30):
        network = tangle(seed)
        result = propagate(network, runs=40, keep=range(network.n_events), **engine)
        assert [one.probability.sum() for one in result.distributions.values()] == pytest.approx(
            [1] * network.n_events
        )
        assert (result.held_s >= 0).all()
        assert (result.held_s <= result.knock_on_s + 1e-6).all()
        assert (result.knock_on_s <= result.mean_delay_s + 0.01).all()
        assert (np.diff(result.quantiles_s) >= 0).all()
        assert (result.quantiles_s[:, 0] >= network.earliest_s + network.trigger_s - 10).all()
        assert (np.diff([np.zeros(network.n_events), *result.within.values()], axis=0) >= -1e-9).all()


@every_engine
def test_without_conflicts_all_engines_give_the_same_delays(engine):
    network = tangle(2)
    scores = replace(network.scores, carry=np.zeros(network.n_events))
    network = replace(
        network, conflicts=Conflicts.none(), lane=network.lane * 0 - 1, scores=scores, disruptions=()
    )
    network = replace(network, links=type(network.links).none())
    truth_s = propagate(network, order="fixed", runs=30_000, seed=1).mean_delay_s
    assert propagate(network, runs=10_000, **engine).mean_delay_s == pytest.approx(truth_s, rel=0.04, abs=5)


@in_fixed_order
@pytest.mark.parametrize("seed", range(3))
def test_more_buffer_never_adds_delay_under_a_fixed_order(engine, seed):
    network = railway(seed)
    # A broken connection can shorten a delay, so every connection waits here.
    network = replace(
        network, links=replace(network.links, longest_wait_s=network.links.longest_wait_s + np.inf)
    )
    less_s = np.random.default_rng(seed).uniform(0, 30, len(network.conflicts.first))
    wider = replace(
        network, conflicts=replace(network.conflicts, headway_s=network.conflicts.headway_s - less_s)
    )
    before, after = (
        propagate(one, runs=200, independent=True, **engine).mean_delay_s for one in (network, wider)
    )
    assert (after <= before + 1e-3).all()
    assert after.sum() < before.sum()


@every_engine
@pytest.mark.parametrize(("late_s", "waits_s"), [(30, 0), (160, 100), (240, 180), (245, 0)])
def test_a_connection_waits_up_to_its_longest_wait(engine, late_s, waits_s):
    builder = builder_of(feeder=trip(0), onward=trip(480, "BC"))
    builder.connection("feeder", "onward", "B", 120, longest_wait_s=180)
    builder.trigger("feeder", "A", late_s)
    assert delays_of(builder.build(), **engine).tolist() == [late_s, late_s, waits_s, waits_s]


@every_engine
def test_a_turnaround_passes_on_any_delay_as_knock_on(engine):
    builder = builder_of(out=trip(0), back=trip(900, "BA"))
    builder.turnaround("out", "back", 400)
    builder.trigger("out", "A", 5000)
    result = propagate(builder.build(), runs=2, **engine)
    assert result.mean_delay_s == pytest.approx([5000, 5000, 4800, 4800])
    assert result.held_s == pytest.approx([0, 0, 4800, 0])
    assert result.knock_on_s == pytest.approx([0, 0, 4800, 4800])


@every_engine
def test_an_opposing_train_waits_for_the_single_track(engine):
    builder = builder_of(up=trip(0), down=trip(400, "BA"))
    builder.single_track("A", "B", 30)
    builder.trigger("up", "A", 200)
    assert delays_of(builder.build(offset_s=20), **engine).tolist() == [200, 200, 150, 150]


@reordering
def test_a_very_late_train_waits_for_the_opposing_one_instead(engine):
    builder = builder_of(up=trip(0), down=trip(400, "BA"))
    builder.single_track("A", "B", 30)
    builder.trigger("up", "A", 500)
    assert delays_of(builder.build(), **engine).tolist() == [730, 730, 0, 0]


@every_engine
def test_a_train_is_stuck_behind_one_that_breaks_down_in_its_lane(engine):
    builder = builder_of(ahead=trip(0), behind=trip(200))
    builder.headway("A", "B", 120)
    builder.trigger("ahead", "B", 1000)
    assert delays_of(builder.build(), **engine).tolist() == [0, 1000, 0, 920]


@every_engine
def test_trains_planned_at_the_same_minute_keep_the_order_that_they_had(engine):
    builder = builder_of(behind=trip(60, run_s=240), ahead=trip(0))
    builder.headway("A", "B", 60)
    assert delays_of(builder.build(), **engine).tolist() == [0, 60, 0, 0]


@every_engine
def test_a_train_that_may_not_run_hinders_in_proportion_and_hides_nobody(engine):
    late = junction([0, 200], [Discrete([140]), None], chances=[0.25, 1])
    assert propagate(late, runs=8000, **engine).held_s == pytest.approx([0, 0.25 * 60], abs=1.2)
    hidden = junction([0, 200, 400], [Discrete([350]), None, None], chances=[1, 0, 1])
    assert delays_of(hidden, **engine)[2] == 70


@reordering
@pytest.mark.parametrize(("later_s", "delays_s"), [(50, [170, 0]), (70, [0, 50])])
def test_a_low_rank_gives_way_by_the_rank_factor(engine, later_s, delays_s):
    assert delays_of(junction([0, later_s], [None, None], ranks=[3, 1]), **engine).tolist() == delays_s


@pytest.mark.parametrize(("interval_s", "share"), [(600, 1), (240, 0.5), (150, 0)])
def test_priorities_fade_with_the_load(interval_s, share):
    network = junction(np.arange(201) * interval_s, [None] * 201)
    assert load(network)[100] == pytest.approx(120 / interval_s, abs=0.01)
    assert give_way_s(network)[100] == pytest.approx(120 * share, abs=4)
    assert give_way_s(replace(network, fading_priorities=False))[100] == 120


@every_engine
def test_a_restriction_slows_the_runs_that_begin_in_its_hours(engine):
    network = builder_of(during=trip(100), after=trip(1000)).build()
    slowed = replace(network, disruptions=(Restriction(np.array([1, 3]), np.array([75.0, 75]), 0, 1000),))
    assert delays_of(slowed, **engine).tolist() == [0, 75, 0, 0]


@every_engine
def test_a_closure_stops_those_that_come_while_it_lasts(engine):
    network = junction([0], [Discrete([0, 300, 1200], [0.5, 0.25, 0.25])])
    result = propagate(
        replace(network, disruptions=(Closure(np.array([0]), 200, 1000),)), runs=8000, **engine
    )
    assert result.quantiles_s[0, [4, 12, 17]] == pytest.approx([0, 1000, 1200], abs=15)


@every_engine
def test_a_late_train_draws_from_the_delays_of_late_trains(engine):
    hurrying = ConditionalDelay(np.array([0.0, 200]), np.outer([40, -60], np.ones(len(SCORES))))
    builder = NetworkBuilder()
    for late_s in (0, 100, 500):
        builder.train(str(late_s), trip(0), entry_delay=Discrete([late_s]), run_delay=hurrying)
    assert delays_of(builder.build(), **engine)[1::2] == pytest.approx([40, 90, 440])


@every_engine
@pytest.mark.parametrize(("variation", "rank"), [(1, 1), (0.3, 1), (1, 4)])
def test_freight_holds_a_train_about_as_much_as_real_freight_trains_would(engine, variation, rank):
    builder = NetworkBuilder()
    builder.train("passenger", trip(5000, "ABC"), entry_delay=Exponential(60))
    builder.stream(
        trip(0, "ABC", run_s=330), start_s=0, end_s=9000, mean_interval_s=900, variation=variation, rank=rank
    )
    builder.headway("A", "B", 120)
    builder.headway("B", "C", 120)
    network = builder.build()
    dispatched_s = propagate(network, runs=4000, seed=1).knock_on_s[-1]
    assert propagate(network, runs=4000, **engine).knock_on_s[-1] == pytest.approx(dispatched_s, rel=0.3)


@pytest.mark.parametrize("engine", ENGINES[1:], ids=name_of)
def test_a_cycle_is_cut_against_the_plan_and_named(engine):
    builder = builder_of(early=trip(0), late=[Call("B", departure_s=600), Call("A", 900)])
    builder.turnaround("early", "late", 400)
    builder.turnaround("late", "early", 60)
    result = propagate(builder.build(), runs=2, **engine)
    assert result.mean_delay_s.tolist() == [0, 0, 100, 100]
    assert "1 wait is ignored: early A departure for late A arrival." in result.notes[0]
