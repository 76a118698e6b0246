from dataclasses import replace
from itertools import product

import numpy as np
import polars as pl
import pytest

from assets.advice.advising import AdviceOptions, store_advice
from assets.advice.comparing import comparison
from assets.advice.meetings import Feasibility, find_meetings
from assets.base.errors import KnockonError
from assets.forecasts.forecasting import store_forecasts
from assets.forecasts.requests import Planners, Request, stored_request
from pipelines.settings import Settings
from quality_checks.tables.forecasts import FORECAST_EVENTS
from quality_checks.tables.what_if import ADVICE, RETIMINGS
from tests.assets.scenarios.helpers import CALM, DAY, forecast, run

ERRATIC = "[[entry_delay]]\nprobability = 1\nscale_s = 90\n"


def _advise(warehouse, timetable, scenario=ERRATIC, **options):
    store_forecasts(
        warehouse, [Request("plan", timetable, CALM.forecast.changed(runs=1), None, scenario)], CALM
    )
    store_advice(warehouse, "plan", None, AdviceOptions(trials=36, **options), CALM)
    return dict(warehouse.read(RETIMINGS).select("train", "shift_s").iter_rows())


def _three_trains(*starts_min):
    return pl.concat(run(name, start_min, "AB") for name, start_min in zip("123", starts_min, strict=True))


def test_a_train_between_two_others_goes_to_the_middle(warehouse):
    assert _advise(warehouse, _three_trains(480, 483, 488), freeze=("1", "3"), step_s=60) == {"2": 60}
    assert "[[entry_delay]]" in warehouse.read(ADVICE)["scenario"].item()


def test_the_saving_is_that_of_the_closed_form(warehouse):
    timetable = pl.concat([run("1", 480, "AB"), run("2", 483, "AB")])
    uniform = "[[delay]]\ntrain = 1\ndelay_s = 100"
    assert _advise(warehouse, timetable, uniform, freeze=("1",), max_shift_s=60) == {"2": 60}
    for table in (ADVICE, RETIMINGS):
        assert warehouse.read(table)["knock_on_saved_s"].item() == pytest.approx(2 * 60)


def test_nothing_is_advised_where_nothing_helps(warehouse):
    assert _advise(warehouse, _three_trains(480, 600, 720)) == {}
    assert warehouse.read(ADVICE).select("n_moved", "knock_on_saved_s").row(0) == (0, 0)


def test_advice_on_one_of_several_days_moves_trains_on_that_day_only(warehouse):
    timetable = pl.concat([_three_trains(480, 483, 488), run("2", 483, "AB", day=DAY.replace(day=13))])
    assert _advise(warehouse, timetable)
    assert f"date = {DAY}" in warehouse.read(ADVICE)["scenario"].item()


def test_a_shift_may_not_eat_into_a_turnaround(line):
    timetable = pl.concat([run("1", 480, "AB"), run("back", 490, "BA")])
    link = "[[turnaround]]\nfrom_train = '1'\nto_train = 'back'\nlocation = 'B'\nminimum_s = 240"
    network, shifts_s = line.plan(link, timetable).network, np.array([-120.0, -60, 60, 120])
    feasibility = Feasibility(network, find_meetings(network, 1000), shifts_s)
    assert feasibility.allowed(np.zeros(2)).tolist() == [[True, True, True, False], [False, True, True, True]]
    assert feasibility.allowed(np.array([60.0, 0]))[1].tolist() == [False, False, True, True]


@pytest.fixture(scope="module")
def advised(small_demo):
    store_advice(
        small_demo,
        "typical",
        None,
        AdviceOptions(trials=25, freeze=("intercity", "2033")),
        Settings().calibration,
    )
    return small_demo.read(ADVICE).row(0, named=True), small_demo.read(RETIMINGS).sort("rank")


def test_advice_keeps_to_its_limits(advised):
    advice, retimings = advised
    assert 3 <= len(retimings) == advice["n_moved"] <= 0.05 * advice["n_trains"]
    assert set(retimings["shift_s"].abs()) <= {30, 60, 90, 120}
    assert "intercity" not in retimings["category"]
    assert "2033" not in retimings["train"]
    assert retimings["knock_on_saved_s"].is_sorted(descending=True)


def test_the_stated_gain_holds_on_yet_other_random_numbers_and_no_journey_is_longer(small_demo, advised):
    advice, retimings = advised
    forecast(small_demo, "before", "", seed=987, runs=8000)
    forecast(small_demo, "after", advice["scenario"], seed=987, runs=8000)
    overall = comparison(small_demo, "before", "after").filter(dimension="all").row(0, named=True)
    assert advice["knock_on_saved_low_s"] > 0
    for stated, measure in (("knock_on_saved_s", "knock_on_s"), ("delay_saved_s", "mean_delay_s")):
        assert -overall[f"{measure}_change"] * overall["n_events_a"] == pytest.approx(advice[stated], rel=0.2)
    assert retimings["knock_on_saved_s"].sum() == pytest.approx(advice["knock_on_saved_s"], rel=0.25)
    before, after = (
        small_demo.read(FORECAST_EVENTS, forecast=name)
        .group_by("train")
        .agg(pl.col("planned").max() - pl.col("planned").min())
        for name in ("before", "after")
    )
    assert before.sort("train").equals(after.sort("train"))


def _shortfalls_s(network):
    """For every two events, by brute force: by how much the plan breaks their headway in the better order."""
    planned_s, conflicts = network.planned_s, network.conflicts
    begun_s = np.where(network.is_first, planned_s, np.roll(planned_s, 1))
    shortfall_s = np.zeros((network.n_events,) * 2)
    for first, second, headway_s, occupies in zip(*vars(conflicts).values(), strict=True):
        a, b = np.ix_(network.movement == first, network.movement == second)
        inside_s = np.minimum(
            planned_s[a] + headway_s - planned_s[b],
            planned_s[b] - (begun_s if occupies else planned_s)[a] + 1e-9,
        )
        shortfall_s[a, b] = np.maximum(
            shortfall_s[a, b], (inside_s > 0) * (planned_s[a] + headway_s - planned_s[b])
        )
    return np.maximum(shortfall_s, shortfall_s.T) * (network.train[:, None] != network.train)


def test_any_choice_of_the_retimings_is_feasible(small_demo, advised):
    request, moves = stored_request(small_demo, "typical"), advised[1].select("train", "shift_s").rows()
    plan = next(Planners(small_demo, Settings().calibration).planner(request).plans(request.timetable))
    as_planned_s = _shortfalls_s(plan.network)
    for choice in (moves, moves[::2], moves[1::2]):
        moved_s = plan.events["train"].replace_strict(dict(choice), default=0.0).to_numpy()
        retimed = replace(plan.network, planned_s=plan.network.planned_s + moved_s)
        assert (_shortfalls_s(retimed) <= as_planned_s + 1e-3).all()


def test_exactly_the_shifts_that_break_no_headway_are_allowed(line):
    starts_min = np.random.default_rng(3).permutation(np.cumsum([3, 4, 3.5, 5, 3, 7, 4.5, 3]))
    network = line.plan(
        "", pl.concat(run(str(n), 480 + start, "ABC") for n, start in enumerate(starts_min))
    ).network
    shifts_s = AdviceOptions().shifts_s
    allowed = Feasibility(network, find_meetings(network, 1000), shifts_s).allowed(np.zeros(8))
    for train, (column, shift_s) in product(range(8), enumerate(shifts_s)):
        retimed = replace(network, planned_s=network.planned_s + shift_s * (network.train == train))
        assert allowed[train, column] == (_shortfalls_s(retimed).max() == 0)
    assert 0 < allowed.mean() < 1


def test_a_mistaken_option_is_named(small_demo):
    with pytest.raises(KnockonError, match=r"'intercty' to freeze\. Did you mean 'intercity'"):
        store_advice(small_demo, "typical", None, AdviceOptions(freeze=("intercty",)), Settings().calibration)
    with pytest.raises(KnockonError, match=f"has no day {DAY}"):
        store_advice(small_demo, "typical", DAY, AdviceOptions(), Settings().calibration)
    with pytest.raises(KnockonError, match="from 1 to 20 steps"):
        AdviceOptions().changed(step_s=300)
