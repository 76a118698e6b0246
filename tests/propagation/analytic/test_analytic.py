from collections import Counter
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import stats

from benchmarks.engine_networks import country, grid, stopping_line
from propagation import (
    Call,
    Discrete,
    Exponential,
    FromScipy,
    NegativeBinomial,
    NetworkBuilder,
    PiecewiseNegativeBinomial,
    TrainFault,
    propagate,
)
from propagation.delays.primary import PrimaryDelay
from propagation.graph.arcs import Reach
from propagation.graph.ordering import build_graph
from tests.propagation import reference
from tests.propagation.networks import junction, railway, trip


def analyse(network, order="fixed", **options):
    return propagate(network, engine="analytic", order=order, keep=range(network.n_events), **options)


def chain(delay, n_runs, **options):
    builder = NetworkBuilder()
    builder.train(
        "T", [Call(str(place), 600 * place) for place in range(n_runs + 1)], run_delay=delay, **options
    )
    return builder.build()


@pytest.mark.parametrize("shape", [1, 2, 3, 2.5])
def test_negative_binomials_add_up_with_tails_true_to_one_in_a_billion(shape):
    found = analyse(chain(NegativeBinomial(30, shape), 6)).distributions[6]
    truth = stats.nbinom(6 * shape, shape / (shape + 6))
    steps = np.arange(int(truth.isf(1e-9)) + 1)
    assert [found.at_least(5 * step + 5) for step in steps] == pytest.approx(truth.sf(steps), rel=1e-4, abs=0)


@pytest.mark.parametrize(
    "delay",
    [
        Exponential(40, probability=0.3),
        PiecewiseNegativeBinomial([(0, 0.7, 20, 2), (60, 0.25, 90, 3), (300, 0.05, 200, 1)]),
        PiecewiseNegativeBinomial([(0, 0.5, 20, 1), (5, 0.2, 50, 4), (15, 0.3, 30, 2)]),
    ],
)
def test_the_recurrences_equal_plain_convolution(delay):
    on_grid = delay.on_grid(5, 10_000)
    assert sum(len(piece.lags) for piece in on_grid.pieces) <= 12
    truth = np.convolve(np.convolve(on_grid.probability, on_grid.probability), on_grid.probability)[:600]
    found = analyse(chain(delay, 3), step_s=5).distributions[3].probability[: len(truth)]
    assert found == pytest.approx(truth, rel=1e-6, abs=2e-14)


@pytest.mark.parametrize("n_steps", [1, 6, 7, 8, 9, 31, 32, 33])
@pytest.mark.parametrize("moved", [-(10**5), -9, -1, 0, 8, 10**5])
def test_a_sum_is_right_wherever_the_range_ends_and_however_far_it_moves(n_steps, moved):
    network = replace(chain(NegativeBinomial(40, 3), 1), supplement_s=np.array([0, -5.0 * moved]))
    found = analyse(network, range_s=5 * n_steps).distributions[1]
    truth = stats.nbinom(3, 3 / 11, loc=moved).sf(np.arange(n_steps))
    assert [found.at_least(5 * step + 5) for step in range(n_steps)] == pytest.approx(truth, abs=1e-12)


class Uniform(PrimaryDelay):
    def quantile(self, levels):
        return 90 * levels


@pytest.mark.parametrize(
    ("delay", "mean_s"),
    [
        (Exponential(12), 12),
        (Discrete([3, 8, 100]), 37),
        (NegativeBinomial(42, 3), 42),
        (FromScipy(stats.gamma(2, scale=15)), 30),
        (FromScipy(stats.poisson(20)), 20),
        (Uniform(), 45),
    ],
)
def test_every_delay_keeps_its_mean_on_any_grid_and_in_a_simulation(delay, mean_s):
    network = chain(delay, 1)
    for step_s in (4, 30):
        assert analyse(network, step_s=step_s).mean_delay_s[1] == pytest.approx(mean_s, rel=1e-3)
    assert propagate(network, order="fixed", runs=40_000).mean_delay_s[1] == pytest.approx(mean_s, rel=0.02)


def test_a_supplement_absorbs_an_exponential_delay_as_the_closed_form_says():
    result = analyse(chain(Exponential(100), 1, run_supplement_s=60))
    assert result.mean_delay_s[1] == pytest.approx(100 * np.exp(-0.6), rel=1e-9)
    assert result.within[180][1] == pytest.approx(1 - np.exp(-2.4), abs=1e-4)


@pytest.mark.parametrize("offset_s", [0, 15])
@pytest.mark.parametrize("seed", range(3))
def test_a_tree_equals_the_enumeration_of_every_outcome(seed, offset_s):
    random, builder = np.random.default_rng(seed), NetworkBuilder()

    def delay():
        return Discrete(5 * random.choice(60, 3, replace=False), random.dirichlet(np.ones(3)))

    builder.train("feeder", trip(0, "FB"), entry_delay=delay(), run_delay=delay(), run_supplement_s=40)
    builder.train("ahead", [Call("B", departure_s=400)], entry_delay=delay())
    builder.train(
        "main", [Call("A", None, 100), Call("B", 400, 600)], entry_delay=delay(), run_supplement_s=25
    )
    builder.train("next", [Call("B", departure_s=900, platform="2"), Call("C", 1000)])
    builder.connection("feeder", "main", "B", 120, longest_wait_s=100)
    builder.turnaround("main", "next", 240)
    builder.headway("B", "", 150)
    network = builder.build(offset_s=offset_s)

    truth, drawn = [Counter() for _ in range(network.n_events)], np.flatnonzero(network.source >= 0)
    for outcome in product(range(3), repeat=len(drawn)):
        supplement_s, probability = network.supplement_s.copy(), 1.0
        for event, index in zip(drawn, outcome, strict=True):
            source = network.sources[network.source[event]]
            supplement_s[event] -= source.delay_s[index]
            probability *= source.probability[index]
        for event, delay_s in enumerate(reference.fixed_order(replace(network, supplement_s=supplement_s))):
            truth[event][delay_s] += probability
    result = analyse(network, range_s=1500)
    for event, found in result.distributions.items():
        assert found.probability == pytest.approx(
            [truth[event][delay_s] for delay_s in found.delay_s], abs=1e-12
        )
        on_time = sum(share for delay_s, share in truth[event].items() if delay_s < 180)
        assert result.within[180][event] == pytest.approx(on_time, abs=1e-12)


def test_mass_past_the_range_is_kept_and_reported():
    result = analyse(chain(Discrete([0, 900], [0.9, 0.1]), 1), range_s=600)
    assert result.beyond_range == pytest.approx([0, 0.1])
    assert result.distributions[1].at_least(600) == pytest.approx(0.1)
    assert "Delays above 10 min" in result.notes[0]
    assert "10% (T 1 arrival)" in result.notes[0]


def test_distributions_are_freed_once_no_successor_needs_them():
    n_kept = [build_graph(grid(n_trains, 20), Reach(reorder=False))[0].slot.max() for n_trains in (50, 500)]
    assert n_kept[0] == n_kept[1] < 40


@pytest.mark.parametrize(
    ("ranks", "offset_s", "chances"),
    [
        ((1, 1), 0, (1, 1)),
        ((1, 1), 18, (1, 1)),
        ((1, 3), 18, (1, 1)),
        ((4, 1), 0, (1, 1)),
        ((1, 2), 18, (0.6, 0.3)),
    ],
)
@pytest.mark.parametrize(
    "options", [{"engine": "analytic", "step_s": 1}, {"runs": 50_000}, {"runs": 20_000, "order": "dispatch"}]
)
def test_two_trains_follow_the_two_train_rule(options, ranks, offset_s, chances):
    random, n, buffer_s, headway_s = np.random.default_rng(0), 400_000, 40, 120
    first_s, second_s = random.exponential(150, n), random.exponential(60, n)
    swap_s = buffer_s + headway_s + headway_s * (ranks[1] - ranks[0]) / sum(ranks)
    gap_s, runs = first_s - second_s, random.random((2, n)) < np.array(chances)[:, None]
    second_held = (buffer_s < gap_s) & (gap_s <= swap_s) & runs[0]
    first_held = (swap_s < gap_s) & (gap_s <= buffer_s + 2 * headway_s) & runs[1]
    after_s = np.array(
        [
            np.where(first_held, second_s + buffer_s + 2 * headway_s + offset_s, first_s),
            np.where(second_held, first_s - buffer_s + offset_s, second_s),
        ]
    )
    network = junction(
        [0, 160], [Exponential(150), Exponential(60)], headway_s, ranks, chances, offset_s=offset_s
    )
    result = propagate(network, **{"order": "pairwise"} | options)
    exactness = 0.3 if "step_s" in options else 1
    assert result.held_s == pytest.approx((after_s - [first_s, second_s]).mean(axis=1), abs=exactness)
    for threshold_s, within in result.within.items():
        assert within == pytest.approx((after_s < threshold_s).mean(axis=1), abs=exactness / 100)


def test_otsukis_four_scenarios():
    """Nearest to Monte Carlo with wide buffers; further above it with tight ones or a late first train."""
    excess, means_s = {}, {}
    for scenario, (buffer_s, trigger_s) in enumerate([(120, 0), (300, 0), (120, 600), (300, 600)], 1):
        finals_s = []
        for seed in range(4):
            network = stopping_line(3, buffer_s, seed)
            network.trigger_s[0] = trigger_s
            ours, simulated = analyse(network, independent=True), propagate(network, order="fixed", runs=8000)
            finals_s.append([ours.mean_delay_s[-1], simulated.mean_delay_s[-1]])
        analytic_s, means_s[scenario] = np.mean(finals_s, axis=0)
        excess[scenario] = analytic_s / means_s[scenario] - 1
    assert means_s[2] < means_s[1] < means_s[3] > means_s[4] > means_s[2]
    assert 0 < excess[2] < min(excess[1], excess[3], excess[4])
    assert excess[2] < excess[1] / 2


def test_buekers_table_in_direction():
    # At these shorter intervals the load is high enough for priorities to fade.
    network = country(100)
    network = replace(network, planned_s=network.planned_s - network.train * 380.0)

    def punctuality(**changes):
        on_time = propagate(replace(network, **changes), engine="analytic", order="pairwise").within[180]
        return 100 * np.array(
            [on_time.mean(), on_time[network.rank == 1].mean(), on_time[network.rank == 3].mean()]
        )

    plain, offset, double = (
        punctuality(offset_s=offset_s, fading_priorities=False) for offset_s in (0, 18, 36)
    )
    assert (offset < plain).all()
    assert plain[0] - double[0] == pytest.approx(2 * (plain[0] - offset[0]), rel=0.2)
    overall, high, low = punctuality(offset_s=0, fading_priorities=True) - plain
    assert high < 0 < low
    assert abs(overall) < min(-high, low) / 2


@pytest.mark.parametrize("order", ["fixed", "pairwise"])
def test_remembering_meetings_removes_most_of_the_price_of_independence(order):
    network = grid(30, 40, buffer_s=60)
    simulated_s = propagate(network, order=order, runs=2000).mean_delay_s.mean()
    papers, ours = (analyse(network, order, independent=flag) for flag in (True, False))
    assert papers.mean_delay_s.mean() > 1.5 * simulated_s
    assert ours.mean_delay_s.mean() == pytest.approx(simulated_s, rel=0.08)
    assert "overstates" in papers.notes[-1]


@pytest.mark.parametrize("order", ["fixed", "pairwise"])
@pytest.mark.parametrize("buffer_s", [30, 15])
def test_a_long_tight_platoon_is_not_underrated(order, buffer_s):
    network = grid(50, 70, buffer_s=buffer_s)
    simulated_s = propagate(network, order=order, runs=500).mean_delay_s.mean()
    assert analyse(network, order).mean_delay_s.mean() == pytest.approx(simulated_s, rel=0.15)


def test_a_train_further_ahead_counts_only_if_those_between_do_not_run():
    network = stopping_line(40, buffer_s=120)
    network = replace(network, run_probability=np.full(network.n_events, 0.95))
    simulated_s = propagate(network, order="fixed", runs=2000).mean_delay_s.mean()
    assert analyse(network, "fixed").mean_delay_s.mean() == pytest.approx(simulated_s, rel=0.05)


def test_only_a_tight_timetable_is_warned_about():
    assert analyse(grid(30, 40, buffer_s=240)).notes == ()
    assert "Check it with a simulation" in analyse(grid(30, 40, buffer_s=10)).notes[-1]


@pytest.mark.parametrize("order", ["fixed", "pairwise"])
def test_a_conflict_repeated_at_ten_points_counts_once(order):
    network = replace(grid(2, 10), supplement_s=np.zeros(20), sources=(Exponential(100),))
    held_s = analyse(replace(network, source=network.is_first - 1), order).held_s[10:]
    assert held_s[0] > 5
    assert held_s[1:].sum() < 0.1 * held_s[0]


@pytest.mark.parametrize("order", ["fixed", "pairwise"])
def test_a_calibrated_kind_of_network_comes_close_to_its_simulation(order):
    network = country(100)
    ours, simulated = propagate(network, engine="analytic", order=order), propagate(network, order=order)
    assert ours.mean_delay_s.mean() == pytest.approx(simulated.mean_delay_s.mean(), rel=0.03)
    assert abs(ours.within[180] - simulated.within[180]).mean() < 0.015
    assert abs(ours.quantiles_s - simulated.quantiles_s).mean() < 7


def test_what_is_left_out_is_said():
    network = railway(0)
    scores = replace(network.scores, carry=np.full(network.n_events, 0.3))
    notes = analyse(
        replace(network, scores=scores, disruptions=(TrainFault(np.arange(3), 0.1, 1, 60, 0),))
    ).notes
    assert "faults are left out" in notes[0]
    assert "go on losing it" in notes[1]
