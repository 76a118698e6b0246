"""The optimiser's parts, against brute force and closed forms."""

from dataclasses import replace
from itertools import product

import numpy as np
import polars as pl
import pytest

from assets.advice.changes import adding_up
from assets.advice.freedom import space_of
from assets.advice.meetings import REACH_S, find_meetings
from assets.advice.options import AdviceOptions
from assets.advice.patterns import find_patterns, interval_s
from assets.advice.sampled_days import SampledDays
from assets.advice.search import best_steps
from propagation.engines import propagate
from tests.assets.advice.helpers import ERRATIC, moved, undisturbed_s
from tests.assets.scenarios.helpers import run

SPARE = "[[supplement]]\nfrom = 'B'\nto = 'C'\nadd_s = 60\n"


def _problem(plan, **given):
    options, meetings = AdviceOptions(**{"max_share": 1} | given), find_meetings(plan.network, REACH_S)
    days = SampledDays(plan.network, meetings, plan.events["counts"].to_numpy(), options.objective)
    return days, space_of(plan, meetings, options, {}), options


def _delay_s(network, shifts_s):
    return propagate(moved(network, shifts_s), runs=2000, seed=77, threads=1).mean_delay_s.sum()


def _assert_as_good_as_brute_force(plan, candidates_s, **given):
    network, (days, space, options) = plan.network, _problem(plan, **given)
    delays_s = [
        _delay_s(network, one) for one in candidates_s if not undisturbed_s(moved(network, one)).any()
    ]
    found_s = space.shifts_s(best_steps(days, space, options.most_trains(len(space.pattern)), 64, seed=0))
    assert not undisturbed_s(moved(network, found_s)).any()
    unchanged_s = _delay_s(network, 0 * found_s)
    assert 1 < len(delays_s) < len(candidates_s)
    assert unchanged_s - _delay_s(network, found_s) == pytest.approx(unchanged_s - min(delays_s), rel=0.02)
    assert min(delays_s) < 0.99 * unchanged_s


@pytest.mark.parametrize(("seed", "most_moved"), [(0, 3), (1, 3), (2, 1), (3, 2)])
def test_shifts_match_brute_force(line, seed, most_moved):
    random = np.random.default_rng(seed)
    starts_min = 480 + np.cumsum(random.permutation([3, 3, 4, 3.5, 5]))
    timetable = pl.concat(run(str(n), start, "ABC"[: 2 + n % 2]) for n, start in enumerate(starts_min))
    scales_s = random.permutation([20, 40, 80, 120, 200])
    scenario = "".join(f"{ERRATIC.replace('90', str(s))}train = {n}\n" for n, s in enumerate(scales_s))
    plan = line.plan(scenario, timetable)
    shifts = [one for one in product([-60, 0, 60], repeat=4) if np.count_nonzero(one) <= most_moved]
    candidates_s = [np.array([0.0, *one])[plan.network.train] for one in shifts]
    options = {"max_shift_s": 60, "step_s": 60, "freeze": ("0",), "max_share": most_moved / 5}
    _assert_as_good_as_brute_force(plan, candidates_s, **options)


def test_supplements_match_brute_force(line):
    timetable = pl.concat([run("1", 480, "ABC"), run("2", 483.5, "ABC"), run("3", 487.5, "ABC")])
    plan = line.plan(SPARE + ERRATIC, timetable)
    steps = [(a, b, c, a) for a, b, c in product(range(-2, 3), repeat=3)]
    candidates_s = [np.pad(30.0 * np.array(one), 4) for one in steps]
    _assert_as_good_as_brute_force(plan, candidates_s, max_shift_s=60, freeze=("1", "3"), supplements=True)


def test_a_train_that_is_always_late_is_planned_behind_the_one_that_it_holds(line):
    """Neither has room to move away from the other, so they can only change places."""
    timetable = pl.concat([run("0", 477), run("1", 480), run("2", 483), run("3", 488.5)])
    plan = line.plan("[[delay]]\ntrain = 1\ndelay_s = 170", timetable)
    days, space, _ = _problem(plan, max_shift_s=180, step_s=180, freeze=("0", "3"))
    assert best_steps(days, space, 4, 32, seed=0).tolist() == [0, 1, -1, 0]


def test_exactly_the_timetables_that_run_undisturbed_are_allowed(line):
    link = "[[turnaround]]\nfrom_train = '1'\nto_train = '4'\nlocation = 'C'\nminimum_s = 240\n"
    timetable = pl.concat([run("1", 480, "ABC"), run("2", 484, "ABC"), run("3", 488, "ABC")])
    plan = line.plan(SPARE + link, pl.concat([timetable, run("4", 497, "CBA")]))
    space = _problem(plan, max_shift_s=300, step_s=30, supplements=True)[1]
    random, verdicts = np.random.default_rng(0), []
    for _ in range(120):
        whole = random.integers(-9, 10, 4) * (random.random(4) < 0.5)
        steps = whole[space.owner] + (random.random(len(space.owner)) < 0.1)
        verdicts.append(space.allows(steps))
        assert verdicts[-1] == (not undisturbed_s(moved(plan.network, space.shifts_s(steps))).any())
        assert space.allows(space.drawn_back(steps))
    assert 0.1 < np.mean(verdicts) < 0.9


@pytest.mark.parametrize("objective", ["delay", "measure"])
def test_traced_slopes_are_those_of_the_simulation_where_trains_keep_their_order(line, objective):
    link = "[[turnaround]]\nfrom_train = '2'\nto_train = '3'\nlocation = 'C'\nminimum_s = 240\n"
    late = "[[entry_delay]]\ntrain = 1\nprobability = 1\nshape = 8\nscale_s = 190\n"
    timetable = pl.concat([run("1", 480, "ABC"), run("2", 485, "ABC", run_min=4), run("3", 499, "CBA")])
    plan = line.plan(SPARE + late + link, timetable)
    plan = replace(plan, network=replace(plan.network, punctual_s=110))
    days, none = _problem(plan, objective=objective)[0], np.zeros(plan.network.n_events)
    differences = [
        (days.outcome(by_s, 8000, 1, 1).cost.sum() - days.outcome(-by_s, 8000, 1, 1).cost.sum()) / 16
        for by_s in 8.0 * (plan.network.train == np.arange(3)[:, None])
    ]
    assert np.abs(differences).min() > 0.5
    slopes = np.bincount(plan.network.train, days.trace(none, 8000, 1)[0])
    assert slopes == pytest.approx(differences, rel=0.2)


def test_sampled_days_are_the_engines_own(line):
    plan = line.plan(SPARE + ERRATIC)
    shifts_s = np.random.default_rng(0).integers(-1, 2, plan.network.n_events) * 15.0
    result = propagate(moved(plan.network, shifts_s), runs=160, seed=5)
    outcome = _problem(plan)[0].outcome(shifts_s, 160, 5)
    assert outcome.delay_s.sum() / 16 == pytest.approx(result.mean_delay_s.sum(), rel=1e-4)
    assert outcome.knock_on_s.sum() == pytest.approx(result.batches.knock_on_s.sum(), rel=1e-4)


def test_a_pattern_is_a_line_and_direction_with_its_short_workings(line):
    trains = {
        "a": ("ABCD", "X", 480),
        "b": ("ABCD", "X", 540),
        "c": ("BC", "X", 600),
        "d": ("AD", "X", 660),
        "e": ("DCBA", "X", 480),
        "f": ("CB", "X", 560),
        "g": ("ABCD", "Y", 500),
        **{f"h{n}": ("AB", None, 700 + 30 * n) for n in range(3)},
        **{f"i{n}": ("BA", None, start) for n, start in enumerate([700, 717, 790])},
    }
    timetable = pl.concat(
        run(name, start, route).with_columns(line=pl.lit(own, pl.String))
        for name, (route, own, start) in trains.items()
    )
    assert find_patterns(line.plan("", timetable).events).tolist() == [0, 0, 0, 0, 1, 1, 2, 3, 3, 3, 4, 5, 6]


@pytest.mark.parametrize(
    ("starts_min", "every_min"),
    [
        ([0, 20, 40, 60], 20),
        ([0, 25, 60, 85, 120, 145], 60),
        ([0, 60, 120, 131, 180], 60),
        ([0, 7, 30], None),
    ],
)
def test_the_interval_of_a_pattern(starts_min, every_min):
    assert interval_s(60.0 * np.array(starts_min)) == (every_min and 60 * every_min)


def test_the_uncertain_gain_takes_the_correction_to_the_total():
    assert adding_up(np.array([[5.0, 5.0], [0.0, 20.0]]), 12.0) == pytest.approx([5, 7])
