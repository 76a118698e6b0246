import pickle
import tracemalloc
from dataclasses import fields, replace
from functools import reduce

import numpy as np
import pytest
from scipy import stats

from propagation import (
    Discrete,
    Exponential,
    InfrastructureFault,
    NetworkBuilder,
    Simulation,
    TrainFault,
    propagate,
)
from propagation.base.result import LEVELS
from propagation.delays.primary import SCORES, ConditionalDelay, Scores
from propagation.simulation.tally import Tally
from tests.propagation import reference
from tests.propagation.networks import delays_of, junction, railway, shaken, trip
from tests.propagation.tangles import tangle

every_order = pytest.mark.parametrize("order", ["dispatch", "pairwise", "fixed"])


def contents(result):
    parts = {field.name: getattr(result, field.name) for field in fields(result)}
    return parts | {
        "batches": vars(result.batches),
        "distributions": [*map(vars, result.distributions.values())],
    }


def lone_train(places="AB", **options):
    builder = NetworkBuilder()
    builder.train("T", trip(0, places), **options)
    return builder.build()


@every_order
def test_threads_blocks_and_pickling_change_nothing(order):
    network = tangle(1)
    fault = InfrastructureFault(np.arange(20), 0, 3000, 2, 300, 0.5, 1.5, 100, shared_severity=False, key=7)
    network = replace(network, disruptions=(*network.disruptions, fault))
    alone = propagate(network, order=order, runs=300, seed=5, keep=[3], threads=1)
    threaded = propagate(network, order=order, runs=300, seed=5, keep=[3], threads=3)
    simulation = Simulation(network, order, runs=300, seed=5)
    blocks = [range(131, 300), range(1), range(1, 1), range(1, 131)]
    tallies = [
        pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(simulation)).tally(runs))) for runs in blocks
    ]
    np.testing.assert_equal(contents(threaded), contents(alone))
    np.testing.assert_equal(
        contents(simulation.result(reduce(Tally.merge, tallies), keep=[3])), contents(alone)
    )
    assert not np.array_equal(propagate(network, order=order, runs=300).mean_delay_s, alone.mean_delay_s)


def test_missing_and_foreign_runs_are_refused():
    simulation = Simulation(lone_train(), runs=10)
    with pytest.raises(ValueError, match="holds 4 runs of a simulation of 10"):
        simulation.result(simulation.tally(range(4)))
    with pytest.raises(ValueError, match="not a block"):
        simulation.tally(range(5, 11))
    with pytest.raises(ValueError, match="same simulation"):
        simulation.tally(range(4)).merge(Simulation(lone_train(), runs=9).tally(range(4, 9)))


@every_order
def test_memory_does_not_grow_with_the_runs(order):
    def peak(runs):
        tracemalloc.start()
        propagate(network, order=order, runs=runs, threads=1)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    network = shaken(railway(0, chance=False), 0)
    propagate(network, order=order, runs=1)
    assert peak(10_240) < peak(2048) + 30_000


@every_order
def test_an_unrelated_train_changes_nothing(order):
    without, added = (propagate(railway(3, unrelated=flag), order=order, runs=50) for flag in (False, True))
    np.testing.assert_array_equal(added.mean_delay_s[2:], without.mean_delay_s)
    np.testing.assert_array_equal(added.quantiles_s[2:], without.quantiles_s)


@pytest.mark.parametrize("seed", range(8))
def test_fixed_order_agrees_with_plain_python(seed):
    network = shaken(railway(seed, chance=False, offset_s=18.0 * (seed % 2)), seed)
    assert delays_of(network, order="fixed") == pytest.approx(reference.fixed_order(network), abs=0.02)


@every_order
def test_the_summaries_are_those_of_the_distribution(order):
    network = lone_train(run_delay=Exponential(200), run_supplement_s=100, early_arrivals=True)
    result, truth = (
        propagate(network, order=order, runs=40_000, thresholds_s=[77], keep=[1]),
        stats.expon(-100, 200),
    )
    assert result.mean_delay_s[1] == pytest.approx(200 * np.exp(-0.5), rel=0.03)
    assert result.within[77][1] == pytest.approx(truth.cdf(77), abs=0.01)
    assert truth.cdf(result.quantiles_s[1]) == pytest.approx(LEVELS, abs=0.01)
    assert result.distributions[1].mean_s == pytest.approx(100, abs=4)
    assert result.batches.mean_delay_s.mean(axis=0) == pytest.approx(result.mean_delay_s, rel=1e-5)


@every_order
@pytest.mark.parametrize(("carry", "loading", "variance"), [(0, 0, 2), (0.5, 0, 3), (0, 1, 6)])
def test_carry_and_day_effects_add_variance(order, carry, loading, variance):
    normal = ConditionalDelay(np.zeros(1), 50 * SCORES[None])
    ones, days = np.ones(2), stats.norm.ppf((np.arange(200) + 0.5) / 200)
    scores = Scores(0 * ones, ones, np.array([0, carry]), loading * ones, days)
    network = replace(
        lone_train(entry_delay=normal, run_delay=normal), scores=scores, earliest_s=-np.inf * ones
    )
    quantiles_s = propagate(network, order=order, runs=20_000).quantiles_s[1]
    assert quantiles_s == pytest.approx(stats.norm.ppf(LEVELS) * 50 * np.sqrt(variance), abs=5)


@every_order
def test_the_band_counts_only_trains_that_run(order):
    network = junction([0, 9000], [None, Discrete([600])], chances=[1, 0.5])
    assert propagate(network, order=order, runs=200).punctuality_band == (0.5, 1.0)


@every_order
def test_train_faults_strike_with_their_probability_and_size(order):
    network = replace(
        lone_train(), disruptions=(TrainFault(np.array([1]), 0.2, shape=2, scale_s=300, key=1),)
    )
    result = propagate(network, order=order, runs=20_000)
    assert result.mean_delay_s == pytest.approx([0, 0.2 * stats.weibull_min(2, scale=300).mean()], rel=0.04)


@every_order
@pytest.mark.parametrize("shared", [False, True])
def test_infrastructure_faults_strike_while_they_last(order, shared):
    builder = NetworkBuilder()
    builder.train("first", trip(30_000))
    builder.train("second", trip(30_001))
    fault = InfrastructureFault(np.array([1, 3]), 0, 36_000, 6, 600, 0.5, 1, 200, shared, key=1)
    result = propagate(replace(builder.build(), disruptions=(fault,)), order=order, runs=20_000)
    in_force = 6 / 36_000 * stats.lognorm(0.5, scale=600).mean()
    assert result.mean_delay_s[1] == pytest.approx(in_force * 200, rel=0.08)
    assert (abs(result.batches.mean_delay_s[:, 1] - result.batches.mean_delay_s[:, 3]).mean() < 0.5) == shared


@pytest.mark.parametrize(
    ("interference", "late_s", "delays_s"),
    [
        ("first_come", 200, [300, 0]),
        ("planned_order", 200, [200, 140]),
        ("planned_order", 500, [500, 0]),
        ("first_come", 30, [30, 0]),
        ("gradual", 30, [30, 20]),
    ],
)
def test_the_interference_function_decides_who_waits(interference, late_s, delays_s):
    network = junction([0, 180], [Discrete([late_s]), None])
    assert delays_of(network, order="pairwise", interference=interference) == pytest.approx(delays_s)


def test_the_interference_graph_reaches_an_hour_back_and_25_minutes_ahead():
    def delays_s(other_s, late_s):
        return delays_of(junction([0, 600, other_s], [Discrete([late_s]), None, None]), order="pairwise")

    assert delays_s(3500, 3490)[2] == 110
    assert delays_s(3700, 3690)[2] == 0
    assert delays_s(1400, 1410)[0] == 1520
    assert delays_s(1600, 1610)[0] == 1610
