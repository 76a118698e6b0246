import json
import tomllib
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from assets.advice.advising import store_advice
from assets.advice.comparing import comparison
from assets.advice.options import AdviceOptions
from assets.base.errors import KnockonError
from assets.forecasts.exporting import advised_shifts, exported_timetable
from assets.forecasts.requests import Planners, stored_request
from pipelines.settings import Settings
from quality_checks.tables.forecasts import FORECAST_EVENTS
from quality_checks.tables.what_if import ADVICE, ADVICE_CHANGES, RETIMED_EVENTS, RETIMINGS
from tests.assets.advice.helpers import SLACK, advise, undisturbed_s
from tests.assets.scenarios.helpers import DAY, forecast, run

LATE = "[[delay]]\ntrain = 1\ndelay_s = 100\n"


def _trains(*starts_min, route="AB"):
    return pl.concat(run(str(number), start_min, route) for number, start_min in enumerate(starts_min, 1))


def _shifts_s(warehouse):
    return warehouse.read(RETIMED_EVENTS).sort("train", "sequence")["shift_s"].to_list()


def test_a_train_between_two_others_goes_to_the_middle(warehouse):
    assert advise(warehouse, _trains(480, 483, 488), freeze=("1", "3"), step_s=60) == {"2": 60}
    assert "[[entry_delay]]" in warehouse.read(ADVICE)["scenario"].item()


def test_gain_cost_and_reason_are_those_of_the_closed_form(warehouse):
    """Train 2 gets clear of 1, which saves 60 s at two events, and its own 30 s then reach 3."""
    scenario = f"{LATE}[[delay]]\ntrain = 2\ndelay_s = 50"
    timetable = pl.concat([_trains(480, 483), run("3", 487.5, "AB")])
    assert advise(warehouse, timetable, scenario, freeze=("1", "3"), max_shift_s=60, step_s=60) == {"2": 60}
    change = warehouse.read(ADVICE_CHANGES).row(0, named=True)
    # Before, 2 is 100 s late and 3 is 10 s. After, 2 is 50 s late and 3 is 20 s.
    assert (change["cost_to_others_s"], change["worst_hit"]) == (pytest.approx(2 * 10), "train 3")
    for table in (ADVICE, ADVICE_CHANGES, RETIMINGS):
        assert warehouse.read(table)["knock_on_saved_s"].item() == pytest.approx(2 * (50 - 10))
    assert change["move"] == "Train 2 (08:03 from A): 1 min later."
    assert change["reason"] == "Train 2 is held 50 s a day less behind train 1 at A."


def test_nothing_is_advised_where_nothing_helps(warehouse):
    assert advise(warehouse, _trains(480, 600, 720)) == {}
    assert warehouse.read(ADVICE).select("n_moved", "knock_on_saved_s", "confirmed").row(0) == (0, 0, False)


def test_advice_on_one_of_several_days_moves_trains_on_that_day_only(warehouse):
    timetable = pl.concat([_trains(480, 483, 488), run("2", 483, "AB", day=DAY.replace(day=13))])
    assert advise(warehouse, timetable)
    assert f"date = {DAY}" in warehouse.read(ADVICE)["scenario"].item()
    assert advised_shifts(warehouse, "plan")["service_date"].unique().to_list() == [DAY]


def test_a_feeder_moves_with_its_connection_as_one_change(warehouse):
    name = 'on "\n# [[cancel]]'
    link = {"from_train": "2", "to_train": name, "location": "B", "minimum_s": 120, "longest_wait_s": 0}
    scenario = (
        LATE + "[[connection]]\n" + "\n".join(f"{key} = {json.dumps(one)}" for key, one in link.items())
    )
    timetable = pl.concat([_trains(480, 483), run(name, 490, "BC", track="7")])
    options = {"freeze": ("1",), "max_shift_s": 60, "step_s": 60}
    assert advise(warehouse, timetable, scenario, max_share=1, **options) == {"2": 60, name: 60}
    assert warehouse.read(ADVICE_CHANGES)["n_trains"].to_list() == [2]
    assert set(tomllib.loads(warehouse.read(ADVICE)["scenario"].item())) == {"delay", "connection", "shift"}
    assert advise(warehouse, timetable, scenario, max_share=0.4, **options) == {}


@pytest.mark.parametrize(("turnaround_s", "advised"), [(450, {}), (600, {"3": 60})])
def test_a_move_that_would_give_a_train_another_vehicle_is_not_made(warehouse, turnaround_s, advised):
    """Train 3 leaves 420 s after 2 arrives. A minute later, the rule of the terminus could link them."""
    timetable = pl.concat([run("1", 489, "BA"), run("2", 480, "AB"), run("3", 492, "BA")])
    timetable = timetable.with_columns(line=pl.when(train="1").then(pl.lit("X")).otherwise(pl.lit("Y")))
    settings = SLACK.changed(forecast=SLACK.forecast.changed(block_turnaround_s=turnaround_s))
    assert advise(warehouse, timetable, LATE, settings, freeze=("1", "2"), max_shift_s=60) == advised


def test_supplement_goes_to_where_it_absorbs_most_and_leaves_no_run_too_short(warehouse):
    late = LATE.replace("100", "400")
    advise(warehouse, run("1", 480, "ABC"), late, SLACK, supplements=True, keep_times=("A",))
    # All 90 s that the stop and the second run can spare go to the first run.
    assert _shifts_s(warehouse) == [0, 90, 60, 0]
    assert warehouse.read(ADVICE)["delay_saved_s"].item() == pytest.approx(150)
    assert "supplement of 1 min 30 s from A to B" in warehouse.read(ADVICE_CHANGES)["reason"].item()
    assert (
        advise(warehouse, run("1", 480, "ABC"), late, SLACK, supplements=True, keep_times=("1@B", "C")) == {}
    )


def test_a_stated_minimum_time_is_kept(warehouse):
    timetable = run("1", 480, "ABC").with_columns(minimum_s=pl.Series([None, 300.0, 60, 270]))
    advise(warehouse, timetable, LATE, SLACK, supplements=True, keep_times=("A",))
    assert _shifts_s(warehouse) == [0, 30, 30, 0]


def test_the_operators_measure_can_be_the_objective(warehouse):
    """Total delay would spare the long train 3. The measure counts only 2."""
    timetable = pl.concat(
        [run("1", 480, "AB"), run("2", 484, "AB", category="express"), run("3", 488, "ABCDEFG")]
    )
    options = {"freeze": ("1", "3"), "step_s": 60, "measure": {"categories": ["express"]}}
    assert advise(warehouse, timetable, **options) == {"2": -60}
    assert advise(warehouse, timetable, objective="measure", **options) == {"2": 60}
    advice = warehouse.read(ADVICE).row(0, named=True)
    assert advice["confirmed"]
    assert advice["delay_saved_s"] < 0
    gain = warehouse.read(ADVICE_CHANGES)["punctuality_gain"].item()
    assert gain == pytest.approx(advice["punctuality_after"] - advice["punctuality_before"])


def test_a_share_too_small_for_any_line_is_named(warehouse, caplog):
    assert advise(warehouse, _trains(480, 483, 488), clock_face=True, max_share=0.5) == {}
    assert "Raise --max-share" in caplog.text


@pytest.fixture(scope="module")
def base(small_demo):
    request = stored_request(small_demo, "typical")
    return request, Planners(small_demo, Settings().calibration)


def _advised(warehouse, **options):
    store_advice(warehouse, "typical", None, AdviceOptions(**options), Settings().calibration)
    return warehouse.read(ADVICE).row(0, named=True)


def _plan(base, scenario):
    request, planners = base
    return next(planners.planner(replace(request, scenario_text=scenario)).plans(request.timetable))


def _assert_feasible(before, after):
    assert (undisturbed_s(after.network) <= undisturbed_s(before.network) + 0.01).all()
    for end in ("first", "second"):
        assert getattr(after.network.links, end).tolist() == getattr(before.network.links, end).tolist()
    assert (after.network.supplement_s >= np.minimum(before.network.supplement_s, 0) - 1e-6).all()
    journeys = (
        plan.events.group_by("train").agg(pl.col("planned").last() - pl.col("planned").first()).sort("train")
        for plan in (before, after)
    )
    assert next(journeys).equals(next(journeys))


def test_single_trains_keep_to_their_limits_and_the_stated_gain_holds(small_demo, base):
    advice = _advised(small_demo, trials=16, freeze=("intercity", "2033"))
    retimings = small_demo.read(RETIMINGS).sort("rank")
    assert 3 <= len(retimings) == advice["n_moved"] <= 0.05 * advice["n_trains"]
    assert set(retimings["shift_s"].abs()) <= {30, 60, 90, 120}
    assert "intercity" not in retimings["category"]
    assert "2033" not in retimings["train"]
    assert retimings["knock_on_saved_s"].is_sorted(descending=True)
    _assert_feasible(_plan(base, ""), _plan(base, advice["scenario"]))

    forecast(small_demo, "before", "", seed=987, runs=4000)
    forecast(small_demo, "after", advice["scenario"], seed=987, runs=4000)
    overall = comparison(small_demo, "before", "after").filter(dimension="all").row(0, named=True)
    assert advice["knock_on_saved_low_s"] > 0
    for stated, measure in (("knock_on_saved_s", "knock_on_s"), ("delay_saved_s", "mean_delay_s")):
        assert -overall[f"{measure}_change"] * overall["n_events_a"] == pytest.approx(advice[stated], rel=0.2)
        assert retimings[stated].sum() == pytest.approx(advice[stated])


def test_lines_move_as_one_and_any_best_few_changes_are_feasible_and_exported(small_demo, base):
    options = {"clock_face": True, "supplements": True, "step_s": 15, "keep_times": ("intercity@Kingsmere",)}
    advice = _advised(small_demo, trials=8, **options)
    assert advice["confirmed"]
    before, text = _plan(base, ""), advice["scenario"]
    for n_changes in (1, 3, advice["n_changes"]):
        after = _plan(base, text.partition(f"# Change {n_changes + 1}.")[0])
        _assert_feasible(before, after)
        exported = exported_timetable(small_demo, "typical", advised_shifts(small_demo, "typical", n_changes))
        both = exported.join(after.events, on=["train", pl.col("sequence").cast(pl.Float64)])
        assert len(both) == small_demo.count(FORECAST_EVENTS, forecast="typical")
        assert (both["planned"] == both["planned_right"]).all()
    events = before.events.with_columns(shift_s=after.network.planned_s - before.network.planned_s)
    calls = events.drop_nulls("line").group_by("line", "location", "event", "direction")
    assert calls.agg(pl.col("shift_s").n_unique())["shift_s"].max() == 1
    assert events.group_by("train").agg(pl.col("shift_s").n_unique())["shift_s"].max() > 1
    assert set(events["shift_s"].abs()) <= set(range(0, 121, 15))
    assert set(events.filter(category="intercity", location="Kingsmere")["shift_s"]) == {0}
    changes = small_demo.read(ADVICE_CHANGES).sort("change")
    assert changes["delay_saved_so_far_s"][-1] == pytest.approx(advice["delay_saved_s"])
    assert changes["delay_saved_s"][0] > changes["delay_saved_s"].median()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"freeze": ("intercty",)}, r"'intercty' to freeze\. Did you mean 'intercity'"),
        ({"keep_times": ("Kingsmer",)}, r"'Kingsmer' to keep times at\. Did you mean 'Kingsmere'"),
        ({"keep_times": ("R44@Kingsmere",)}, "'R44' to keep times for"),
    ],
)
def test_a_mistaken_name_is_named(small_demo, options, words):
    with pytest.raises(KnockonError, match=words):
        _advised(small_demo, **options)


def test_a_mistaken_option_is_named(small_demo):
    with pytest.raises(KnockonError, match=f"has no day {DAY}"):
        store_advice(small_demo, "typical", DAY, AdviceOptions(), Settings().calibration)
    with pytest.raises(KnockonError, match="from 1 to 20 steps"):
        AdviceOptions().changed(step_s=300)
    with pytest.raises(KnockonError, match="'delay' or 'measure'"):
        AdviceOptions().changed(objective="profit")
