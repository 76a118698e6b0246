"""Against delays worked out by hand, and against forecasts of the mended timetable."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from assets.diagnosis.diagnosing import diagnose
from assets.diagnosis.patterns import losing_runs
from assets.diagnosis.trace import Trace
from assets.forecasts.forecasting import store_forecasts
from assets.forecasts.requests import Request, stored_request
from benchmarks.worth import worths
from quality_checks.tables.diagnosis import DIAGNOSIS_TABLES
from tests.assets.scenarios.helpers import CALM, TIMETABLE, run
from tests.railways import DEFAULTS


def diagnosed(warehouse, timetable, scenario, settings=CALM, **options):
    request = Request("plan", timetable, settings.forecast.changed(**{"runs": 2} | options), None, scenario)
    store_forecasts(warehouse, [request], settings.calibration)
    diagnose(warehouse, "plan", settings.capacity, settings.calibration)
    return lambda sql: warehouse.frame(sql).rows()


def late(train, delay_s, location="A"):
    return (
        f'[[delay]]\ntrain = "{train}"\nlocation = "{location}"\nevent = "departure"\ndelay_s = {delay_s}\n'
    )


def link(kind, first, second, location, minimum_s, more=""):
    names = f'from_train = "{first}"\nto_train = "{second}"\nlocation = "{location}"'
    return f"[[{kind}]]\n{names}\nminimum_s = {minimum_s}\n{more}\n"


def test_a_delay_is_split_by_origin_and_names_the_trains_responsible(warehouse):
    timetable = pl.concat([run("1", 480), run("back", 502, "DCBA"), run("behind", 507, "DCBA")])
    scenario = late("1", 400) + late("back", 50, "C") + late("behind", 20, "D")
    rows = diagnosed(warehouse, timetable, scenario + link("turnaround", "1", "back", "D", 120))
    # "1" is due at 497 min, which leaves 180 s to spare. "behind" has 120 s.
    parts = "SELECT train, entry_s, own_s, turnaround_s, headway_s + platform_s FROM forecast_delay_parts"
    assert rows(f"{parts} WHERE sequence = 6 ORDER BY train") == [
        ("1", 400, 0, 0, 0),
        ("back", 0, 50, 220, 0),
        ("behind", 20, 0, 0, pytest.approx(220 + 50 - 120 - 20)),
    ]
    holds = "SELECT train, causing_train, min(probability), sum(left_s) FROM forecast_holds GROUP BY ALL"
    assert rows(f"{holds} ORDER BY train") == [("back", "1", 1, 220), ("behind", "back", 1, 130)]
    assert rows("SELECT kind, planned_s, p_holds, p_waits, passed_on_s FROM forecast_links") == [
        ("turnaround", 300, 0, 1, 220)
    ]


@pytest.mark.parametrize(("late_s", "expected"), [(30, (1, 0, 0)), (150, (1, 1, 90)), (400, (0, 0, 0))])
def test_a_connection_holds_as_long_as_the_train_waits(warehouse, late_s, expected):
    timetable = pl.concat([run("feeder", 480, "AB"), run("on", 488, "BX", track="3")])
    waits = link("connection", "feeder", "on", "B", 120, "longest_wait_s = 180")
    rows = diagnosed(warehouse, timetable, late("feeder", late_s) + waits)
    assert rows("SELECT p_holds, p_waits, passed_on_s FROM forecast_links") == [expected]


def test_an_hourly_pattern_is_one_weak_point_and_outranks_a_negative_buffer_that_hardly_delays(warehouse):
    hourly = [
        run(f"{name}{hour}", 60 * hour + at, "AB")
        for hour in range(6, 10)
        for name, at in [("a", 0), ("b", 4)]
    ]
    declared = CALM.changed(headways={"conflict": [{"location": "P", "headway_s": 180}]})
    tight = [run("x", 480, "PQ"), run("y", 480 + 178 / 60, "PQ")]
    scenario = "".join(late(f"a{hour}", 160) for hour in range(6, 10))
    rows = diagnosed(warehouse, pl.concat(hourly + tight), scenario, declared)
    assert rows(
        "SELECT location, n_repeats, trains, lost_s, delay_saved_s FROM weak_points ORDER BY rank"
    ) == [
        ("A", 4, ["b6", "b7", "b8", "b9"], 4 * 100, 2 * 4 * 100),
        ("P", 1, ["y"], pytest.approx(2), pytest.approx(4)),
    ]
    assert rows("SELECT second_train, buffer_s, held_s, weak_point FROM forecast_thin_buffers") == [
        ("y", pytest.approx(-2), pytest.approx(2), 2)
    ]


def test_the_operators_measure_decides_the_rank(warehouse):
    timetable = pl.concat(
        [run("1", 480, "AB"), run("long", 490, "BCDEFG"), run("2", 480, "PQ"), run("short", 490, "QR")]
    )
    links = link("turnaround", "1", "long", "B", 400) + link("turnaround", "2", "short", "Q", 500)
    ranked = "SELECT second_train, delay_saved_s, punctuality_gain FROM weak_points ORDER BY rank"
    assert diagnosed(warehouse, timetable, links)(ranked) == [
        ("long", 1000, 0),
        ("short", 400, pytest.approx(2 / 16)),
    ]
    by_measure = diagnosed(warehouse, timetable, links, measure={"events": "destination"})
    assert by_measure(ranked) == [("short", 400, 1 / 4), ("long", 1000, 0)]


def test_a_diagnosis_goes_with_its_forecast_and_needs_neither_trains_that_meet_nor_the_dispatch_engine(
    warehouse,
):
    assert diagnosed(warehouse, TIMETABLE, late("1", 200))("SELECT is_exact FROM diagnoses") == [(True,)]
    store_forecasts(warehouse, [Request("plan", TIMETABLE, CALM.forecast.changed(runs=2))], CALM.calibration)
    assert not any(warehouse.count(table) for table in DIAGNOSIS_TABLES)
    rows = diagnosed(warehouse, run("1", 480), None, order="fixed")
    assert rows("SELECT is_exact, (SELECT count(*) FROM weak_points) FROM diagnoses") == [(False, 0)]


def test_only_a_loss_that_is_the_trains_own_and_lasts_counts_against_a_run(line):
    events = line.plan("", run("1", 480, "ABCDE")).events.with_columns(basis=pl.lit("line"))
    # 100 s to B, of which 30 are a wait; 60 s to C that the run to D gives back; nothing to E.
    delay_s = np.array([0.0, 100, 100, 160, 160, 100, 100, 100])
    traced = Trace(1, delay_s, pl.DataFrame({"row": [1], "held_s": [30.0]}), None, None, [])
    found = losing_runs(events, traced)
    assert found.select("from_location", "location", "lost_s").rows() == [("A", "B", 70)]
    assert losing_runs(events.with_columns(basis=pl.lit("default")), traced).is_empty()


@pytest.fixture(scope="module")
def typical(small_demo):
    diagnose(small_demo, "typical", DEFAULTS.capacity, DEFAULTS.calibration)
    return small_demo


def vary(warehouse, name, scenario):
    request = replace(stored_request(warehouse, "typical"), name=name, scenario_text=scenario)
    store_forecasts(warehouse, [request], DEFAULTS.calibration)


def test_the_parts_are_those_of_the_stored_forecast(typical):
    n_events, errors_s = typical.frame(
        """SELECT count(*), max(greatest(
               abs(entry_s + own_s + knock_on_s - e.mean_delay_s),
               abs(headway_s + platform_s + single_track_s + turnaround_s + connection_s - knock_on_s)))
           FROM forecast_events e JOIN forecast_delay_parts USING (forecast, train, sequence)
           WHERE forecast = 'typical'"""
    ).row(0)
    assert n_events == typical.value("SELECT n_events FROM forecasts WHERE forecast = 'typical'")
    assert errors_s < 0.01


def test_the_worth_of_a_turnaround_is_what_a_forecast_without_it_saves(typical):
    point, saved_s = next(worths(typical, DEFAULTS.calibration, "typical", 160))
    assert (point["kind"], point["n_repeats"] > 10) == ("turnaround", True)
    assert point["delay_saved_s"] == pytest.approx(saved_s, rel=0.25)


def test_buffers_and_capacity_are_those_of_the_scenario(typical):
    pair = typical.frame(
        "FROM forecast_thin_buffers WHERE forecast = 'typical' ORDER BY length(first_train) DESC, buffer_s"
    ).row(0, named=True)
    closer = f'[[shift]]\ntrain = "{pair["second_train"]}"\nshift_s = -45\n'
    vary(typical, "changed", closer + '[[cancel]]\nline = "IC1"\n')
    diagnose(typical, "changed", DEFAULTS.capacity.changed(runs=2), DEFAULTS.calibration)
    buffer_s = typical.value(
        "SELECT buffer_s FROM forecast_thin_buffers WHERE forecast = 'changed'"
        " AND first_train = ? AND second_train = ?",
        [pair["first_train"], pair["second_train"]],
    )
    assert buffer_s == pair["buffer_s"] - 45
    most = "SELECT forecast, max(n_trains) FROM forecast_line_capacity GROUP BY ALL"
    n_trains = dict(typical.frame(most).rows())
    assert n_trains["changed"] < n_trains["typical"]
