from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from propagation import capacity
from propagation.capacity import Line, LineSimulation, simulated_capacity, strele_capacity
from tests.assets.capacity.paper import REFERENCE


def uniform_line(probability=1.0, delay_s=200, headway_s=120):
    return Line([1], [1], [True], [probability], [delay_s], [[headway_s]])


def random_line(seed):
    random = np.random.default_rng(seed)
    n = random.integers(1, 5)
    run_s = random.uniform(100, 500, n)
    return Line(
        share=random.uniform(0.1, 1, n),
        rank=random.integers(1, 4, n),
        passenger=random.random(n) < 0.5,
        delay_probability=random.random(n),
        mean_delay_s=random.uniform(30, 1500, n),
        headway_s=90 + np.maximum(run_s[:, None] - run_s, 0),
    )


def brute_force_s(simulation, buffers_s):
    """Tries every moment at which a path can open against every path already given."""
    line, means_s = simulation.line, []
    h = line.headway_s
    for kind, level, delay_s in zip(
        simulation.kind, simulation.buffer_level, simulation.delay_s, strict=True
    ):
        ready_s = np.r_[0, np.cumsum(h[kind[:-1], kind[1:]] + buffers_s[level[1:]])] + delay_s
        paths = []
        for _, ready, own in sorted(zip(line.rank[kind], ready_s, kind, strict=True)):
            openings = [ready, *(max(ready, time + h[other, own]) for time, other in paths)]
            free = (
                start
                for start in openings
                if all(
                    not time - h[own, other] + 1e-6 < start < time + h[other, own] - 1e-6
                    for time, other in paths
                )
            )
            paths.append((min(free), own))
        means_s.append((sum(time for time, _ in paths) - ready_s.sum()) / len(kind))
    return np.mean(means_s)


@given(seed=st.integers(0, 10_000), mean_s=st.sampled_from([0, 20, 90, 400]), regular=st.booleans())
def test_rescheduling_agrees_with_brute_force(seed, mean_s, regular):
    simulation = LineSimulation(random_line(seed), trains=20, runs=3, seed=seed)
    shape = capacity.degenerate() if regular else capacity.exponential()
    found_s = simulation.knock_on(shape, [1000, mean_s]).mean_s[1]
    assert found_s == pytest.approx(brute_force_s(simulation, shape(mean_s)), abs=1e-6)


def test_two_trains_wait_as_long_as_theory_says():
    # Their gap is the planned one plus a Laplace variable, and whichever comes second waits.
    density = stats.laplace(120 + 60, 200).pdf
    wait_s = integrate.quad(lambda gap: (120 - abs(gap)) * density(gap), -120, 120)[0]
    found = LineSimulation(uniform_line(), trains=2, runs=100_000).knock_on(capacity.degenerate(), 60)
    assert found.mean_s[0] == pytest.approx(wait_s / 2, abs=3 * found.standard_error_s[0])
    assert found.standard_error_s[0] < 0.01 * wait_s


def test_trains_that_come_at_random_queue_as_in_m_d_1():
    # Delays far longer than the gaps, but short beside the timetable, leave a Poisson stream.
    simulation = LineSimulation(uniform_line(delay_s=30_000), trains=20_000, runs=10)
    load = 120 / (120 + 180)
    wait_s = simulation.knock_on(capacity.exponential(), 180).mean_s[0]
    assert wait_s == pytest.approx(load * 120 / (2 * (1 - load)), rel=0.04)


def test_ranks_cost_capacity():
    by_rank, as_they_come = (
        simulated_capacity(LineSimulation(line, runs=50), capacity.exponential())
        for line in (REFERENCE, replace(REFERENCE, rank=np.ones(6)))
    )
    assert as_they_come.trains(3600) > by_rank.trains(3600) + 5 * by_rank.trains_error(3600)


def test_the_stated_error_is_the_spread_between_seeds():
    found = [
        simulated_capacity(LineSimulation(REFERENCE, trains=60, runs=60, seed=seed), capacity.exponential())
        for seed in range(80)
    ]
    stated_s = np.mean([each.min_buffer_error_s for each in found])
    assert np.std([each.min_buffer_s for each in found]) == pytest.approx(stated_s, rel=0.25)


def test_a_point_is_the_same_alone_as_in_a_threaded_curve():
    simulation, shape = LineSimulation(REFERENCE, runs=51), capacity.erlang(2)
    curve = simulation.knock_on(shape, np.arange(1, 21) * 30)
    assert curve.mean_s[9] == pytest.approx(simulation.knock_on(shape, 300).mean_s[0], rel=1e-12)


@given(seed=st.integers(0, 10_000))
def test_strele_meets_the_level_of_service_at_its_least_buffer(seed):
    line = random_line(seed)
    buffer_s = strele_capacity(line).min_buffer_s
    assert capacity.strele_knock_on_s(line, buffer_s) == pytest.approx(
        capacity.level_of_service_s(line, buffer_s)
    )
    slower = replace(line, headway_s=3 * line.headway_s, mean_delay_s=3 * line.mean_delay_s)
    assert strele_capacity(slower).min_buffer_s == pytest.approx(3 * buffer_s)


@pytest.mark.parametrize("line", [uniform_line(probability=0), uniform_line(delay_s=0)])
def test_punctual_trains_need_no_buffer(line):
    assert strele_capacity(line).trains(3600) == 30
    assert simulated_capacity(LineSimulation(line, runs=5), capacity.normal()).trains(3600) == 30


def test_a_type_that_is_never_late_has_no_say_in_the_mean_delay():
    lines = [Line([1, 1], [1, 1], [1, 1], [0.5, 0], [200, s], np.full((2, 2), 120)) for s in (0, 9000)]
    assert strele_capacity(lines[0]) == strele_capacity(lines[1])


def test_delays_follow_the_shape_given():
    line = replace(uniform_line(probability=0.25), delay_shapes=(capacity.empirical(np.array([1, 3])),))
    delays_s, counts = np.unique(LineSimulation(line, runs=100).delay_s, return_counts=True)
    assert delays_s.tolist() == [0, 100, 300]
    assert counts / counts.sum() == pytest.approx([0.75, 0.125, 0.125], abs=0.01)


@pytest.mark.parametrize(
    ("shape", "deviation_s"),
    [
        (capacity.exponential(), 300),
        (capacity.erlang(4), 150),
        (capacity.normal(), 60),
        (capacity.degenerate(), 0),
        (capacity.empirical(np.array([-5, 4]), np.array([3, 1])), 300 * 3**0.5),
    ],
)
def test_shapes_have_the_mean_asked_for(shape, deviation_s):
    assert shape(300).std() == pytest.approx(deviation_s, rel=0.005)
    for mean_s in (0, 10, 300):
        assert shape(mean_s).mean() == pytest.approx(mean_s)
        assert shape(mean_s).min() >= 0


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"headway_s": np.ones((2, 2))}, "headway_s has the shape"),
        ({"headway_s": np.zeros((6, 6))}, "all zero"),
        ({"share": np.zeros(6)}, "no train type"),
        ({"mean_delay_s": np.full(6, np.nan)}, "mean_delay_s must be finite"),
        ({"delay_probability": np.full(6, 1.5)}, "cannot exceed 1"),
    ],
)
def test_impossible_lines_are_refused(change, cause):
    with pytest.raises(ValueError, match=cause):
        replace(REFERENCE, **change)


@given(seed=st.integers(0, 10_000), n=st.integers(1, 7))
def test_compression_finds_the_longest_of_all_chains(seed, n):
    headway_s = np.random.default_rng(seed).integers(0, 400, (n, n)).astype(float)

    def longest_s(train):
        return max((headway_s[train, b % n] + longest_s(b) for b in range(train + 1, n + 1)), default=0)

    occupied_s, chain = capacity.compress(headway_s)
    assert occupied_s == longest_s(0) == sum(headway_s[link] for link in chain)
    assert [first for first, _ in chain] == [0, *(second for _, second in chain[:-1])]
