"""From a planner's file to a stored forecast, and out again."""

import json
import shutil
from contextlib import closing
from datetime import timedelta

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from assets.base.home import Home
from assets.constraints.refresh import refresh_constraints, refresh_coupled_portions
from assets.forecasts.exporting import advised_shifts, exported_timetable
from assets.forecasts.forecasting import store_forecasts
from assets.forecasts.own_timetable import own_timetable
from assets.forecasts.recorded_days import timetable_of
from assets.forecasts.requests import Request, stored_forecast, stored_request
from assets.forecasts.settings import ENGINES
from assets.timetables.export import write_timetable
from assets.timetables.settings import TimetableSettings
from assets.timetables.typical_day import typical_day
from assets.warehouse.migrations import create_warehouse
from quality_checks.tables.constraints import COUPLED_PORTIONS
from quality_checks.tables.forecasts import FORECAST_EVENTS
from quality_checks.tables.headways import MINIMUM_HEADWAYS
from quality_checks.tables.records import EVENTS
from tests.railways import DEFAULTS, load, queueing_line

NEVER = {"probability": 0, "mean_s": 0}
UNDISTURBED = DEFAULTS.changed(
    model={"defaults": {"entry": NEVER, "run": NEVER, "dwell": NEVER, "run_supplement": 0}}
)
RESULT = ["train", "location", "event", "mean_delay_s", "knock_on_s", "basis"]


def forecast(warehouse, path, scenario=None, settings=DEFAULTS, name="plan", **options):
    timetable = own_timetable(warehouse, path, None, {}, TimetableSettings())
    request = Request(name, timetable, settings.forecast.changed(runs=40, **options), str(path), scenario)
    store_forecasts(warehouse, [request], settings.calibration)
    return warehouse.read(FORECAST_EVENTS, forecast=name).sort(EVENTS.key)


def notes(warehouse):
    return " ".join(stored_forecast(warehouse, "plan")["notes"])


@pytest.fixture(scope="module")
def empty(tmp_path_factory):
    """A database with no records, in which each test replaces the one forecast."""
    with closing(create_warehouse(tmp_path_factory.mktemp("empty") / "test.duckdb")) as warehouse:
        yield warehouse


@pytest.fixture
def plan(tmp_path):
    """Each train as "PLACE EVENT MINUTE, ...". `stated` has more columns by train and event number."""

    def written(stated=None, **trains):
        rows = [
            {"train": train, "location": location, "event": event, "track": "1"}
            | {"planned": f"2025-06-12 08:{int(minute):02d}:00"}
            | (stated or {}).get((train, place), {})
            for train, text in trains.items()
            for place, (location, event, minute) in enumerate(map(str.split, text.split(",")))
        ]
        pl.DataFrame(rows, infer_schema_length=None).write_csv(tmp_path / "plan.csv")
        return tmp_path / "plan.csv"

    return written


def late(train, seconds):
    return f'[[delay]]\ntrain = "{train}"\ndelay_s = {seconds}\n'


def delays(rows, train):
    return rows.filter(train=train)["mean_delay_s"].round().to_list()


def waiting(kind, train, location, **times):
    return {"waits_for": json.dumps([{"kind": kind, "train": train, "location": location, **times}])}


@pytest.mark.parametrize(
    ("kind", "times", "expected_s"),
    [
        ("turnaround", {"minimum_s": 420}, 240),
        ("turnaround", {}, 120),
        ("connection", {"minimum_s": 360, "longest_wait_s": 200}, 180),
        ("connection", {"minimum_s": 360, "longest_wait_s": 100}, 0),
    ],
)
def test_stated_links_hold_a_train_and_stay_with_the_forecast(empty, plan, kind, times, expected_s):
    stated = {("b", 0): waiting(kind, "a", "B", **times)}
    path = plan(stated, a="A dep 0, B arr 10", b="Quay dep 18, C arr 30")
    rows = forecast(empty, path, late("a", 300), UNDISTURBED)
    assert delays(rows, "b") == [expected_s] * 2
    store_forecasts(empty, [stored_request(empty, "plan")], UNDISTURBED.calibration)
    assert empty.read(FORECAST_EVENTS).sort(EVENTS.key).equals(rows)


def test_stated_minimum_times_give_the_supplements_and_the_rest_is_told(empty, plan):
    stated = {("a", 1): {"minimum_s": 500}, ("a", 2): {"minimum_s": 150}}
    rows = forecast(
        empty, plan(stated, a="A dep 0, B arr 10, B dep 13, C arr 20"), late("a", 300), UNDISTURBED
    )
    assert delays(rows, "a") == [300, 200, 170, 170]
    assert "states 2 minimum times" in notes(empty)
    assert "0.0% of a run is spare and a stop needs 1 min" in notes(empty)


@pytest.mark.parametrize(
    "back", ["C dep 12, S pass 17, A arr 22", "C dep 12, T pass 15, A arr 22", "C dep 12, A arr 22"]
)
def test_stated_single_track_is_one_stretch_whichever_signals_are_timed(empty, plan, back):
    stated = {(train, place): {"single_track": True} for train in "ab" for place in (1, 2)}
    stated |= {("b", 0): {"track": "2"}}
    rows = forecast(empty, plan(stated, a="A dep 0, S pass 5, C arr 10", b=back), late("a", 240), UNDISTURBED)
    assert delays(rows, "b")[0] == 600 + 240 + DEFAULTS.headways.default_other_s - 720


def test_a_run_that_skips_a_loop_waits_there_and_keeps_its_minimum_time(empty, plan):
    stated = {(train, place): {"single_track": True} for train in "ab" for place in (1, 3)}
    stated |= {("a", 1): {"single_track": True, "minimum_s": 1200}, ("b", 0): {"track": "2"}}
    stated |= {("b", 2): {"track": "2"}, ("b", 3): {"single_track": True, "track": "2"}}
    path = plan(stated, a="A dep 2, C arr 22", b="C dep 0, L arr 10, L dep 14, A arr 24")
    assert delays(forecast(empty, path, late("b", 300), UNDISTURBED), "a") == [0, 900 + 60 - 720]


def test_a_train_may_wait_within_single_track_where_the_plan_needs_it(empty, plan):
    stated = {(train, place): {"single_track": True} for train in "ab" for place in range(1, 5)}
    path = plan(stated, a="B dep 0, H arr 6, H dep 12, J pass 13, A arr 20", b="A dep 2, J pass 9, C arr 14")
    assert forecast(empty, path, None, UNDISTURBED)["mean_delay_s"].max() == 0


PORTIONS = {
    "main": "A dep 0, B arr 10, B dep 16, C arr 30, C dep 34, D arr 44, D dep 45, E arr 55",
    "part": "X dep 0, B arr 13, B dep 16, C arr 30, C dep 36, Y arr 46",
}


@pytest.mark.parametrize(("engine", "order"), ENGINES)
def test_coupled_portions_are_one_train(empty, plan, engine, order):
    rows = forecast(empty, plan(**PORTIONS), late("part", 300), UNDISTURBED, engine=engine, order=order)
    assert delays(rows, "main")[:4] == pytest.approx([0, 0, 300, 300], abs=1)
    assert delays(rows, "part") == pytest.approx([300, 300, 300, 300, 0, 0], abs=1)
    assert "part with main from B to C" in notes(empty)


def test_a_portion_shares_the_delay_of_its_train_and_is_not_held_by_it(empty, plan):
    rows = forecast(
        empty,
        plan(
            main="A dep 0, B arr 10, B dep 11, C arr 20, C dep 21, D arr 30",
            part="A dep 0, B arr 10, B dep 11, Y arr 19",
        ),
    )
    assert delays(rows, "part")[:2] == delays(rows, "main")[:2] != [0, 0]
    assert rows["knock_on_s"].max() == 0


def test_a_portion_that_joins_may_come_to_the_occupied_platform(empty, plan):
    stated = {("main", 2): waiting("turnaround", "part", "B", minimum_s=120)}
    path = plan(stated, main="A dep 0, B arr 10, B dep 16, C arr 30", part="X dep 0, B arr 13")
    rows = forecast(empty, path, late("part", 100), UNDISTURBED)
    assert (delays(rows, "part"), delays(rows, "main")) == ([100, 100], [0, 0, 40, 40])


def test_trains_recorded_under_two_numbers_change_no_headway(warehouse):
    def headways(records):
        refresh_constraints(load(warehouse, records), DEFAULTS.calibration)
        return warehouse.read(MINIMUM_HEADWAYS).sort("location")

    records = queueing_line(days=3)
    twins = records.filter(pl.col("train").str.ends_with("7")).with_columns(pl.col("train") + "b")
    assert_frame_equal(headways(records), headways(pl.concat([records, twins])))
    refresh_coupled_portions(warehouse)
    assert set(warehouse.read(COUPLED_PORTIONS).select("train", "coupled_to").rows()) == {
        (f"T{number}b", f"T{number}") for number in range(7, 60, 10)
    }


@pytest.fixture(scope="module")
def learned(demo_home, tmp_path_factory):
    """The demo's database, two hours of its timetable, and what forecasts such a table."""
    folder = tmp_path_factory.mktemp("plans")
    with closing(
        create_warehouse(shutil.copy(Home(demo_home).database, folder / "copy.duckdb"))
    ) as warehouse:
        day = timetable_of(warehouse, [typical_day(warehouse)]).sort(EVENTS.key)
        day = day.drop("sequence", "recorded", "entry_delay_s")

        def forecast_of(events, scenario=None):
            events.write_parquet(folder / "plan.parquet")
            return forecast(warehouse, folder / "plan.parquet", scenario)

        events = day.filter(pl.col("planned").min().over("train").dt.hour().is_in([7, 8]))
        yield warehouse, events, forecast_of, forecast_of(events)


def test_other_spellings_give_the_same_forecast(learned):
    warehouse, events, forecast_of, expected = learned
    shouted = events.with_columns(pl.col("location").str.to_uppercase().str.replace(" ", "-"))
    assert forecast_of(shouted)[RESULT].equals(expected[RESULT])
    assert "with 100.0% of the events" in notes(warehouse)


def test_more_timing_points_change_nothing_at_the_others(learned):
    _, events, forecast_of, expected = learned
    moves = (pl.col("location") != pl.col("location").shift()).over("train")
    signals = events.filter(moves).with_columns(
        pl.col("planned") - timedelta(seconds=20),
        location="before " + pl.col("location"),
        event=pl.lit("pass"),
    )
    rows = forecast_of(pl.concat([events, signals]).sort("train", "planned", maintain_order=True))
    is_signal = rows["location"].str.starts_with("before ")
    assert rows.filter(~is_signal)[RESULT].equals(expected[RESULT])
    assert rows["mean_delay_s"].filter(is_signal).equals(rows["mean_delay_s"].shift(-1).filter(is_signal))
    assert rows["planned"].filter(is_signal).sort().equals(signals["planned"].sort())


def test_fewer_timing_points_still_use_what_was_learned(learned):
    warehouse, events, forecast_of, expected = learned
    is_end = (
        (pl.col("location") == pl.col("location").first()) | (pl.col("location") == pl.col("location").last())
    ).over("train")
    assert forecast_of(events.filter(is_end))[RESULT].equals(expected.filter(is_end)[RESULT])
    assert "also followed past" in notes(warehouse)


def test_a_stated_minimum_is_a_floor_under_what_was_learned(learned):
    _, events, forecast_of, _ = learned
    train = events["train"][0]
    alone = events.filter(train=train)
    free = forecast_of(alone, late(train, 600))["mean_delay_s"]
    tight = forecast_of(
        alone.with_columns(minimum_s=pl.col("planned").diff().dt.total_seconds()), late(train, 600)
    )
    assert free.diff().min() < -5
    assert tight["mean_delay_s"].diff().min() >= -1


def test_the_export_has_the_scenario_the_advice_and_the_files_own_names(learned, tmp_path):
    warehouse, events, forecast_of, _ = learned
    first, second, third = events["train"].unique(maintain_order=True)[:3]
    own = events.with_columns(pl.col("location").str.to_uppercase())
    place = own.filter(train=first)["location"][0]
    scenario = f'[[cancel]]\ntrain = "{second}"\n[[shift]]\ntrain = "{first}"\nshift_s = 90\n'
    rows = forecast_of(own, f'{scenario}{late(first, 1)}location = "{place}"')
    warehouse.execute(
        "INSERT INTO advice (forecast, service_date) VALUES ('plan', ?)", [own["service_date"][0]]
    )
    warehouse.execute("INSERT INTO retimings (forecast, train, shift_s) VALUES ('plan', ?, -30)", [third])
    exported = exported_timetable(warehouse, "plan", advised_shifts(warehouse, "plan"))
    moved_s = pl.col("train").replace_strict({first: 90, third: -30}, default=0)
    expected = own.filter(pl.col("train") != second).with_columns(
        pl.col("planned") + pl.duration(seconds=moved_s)
    )
    assert_frame_equal(exported.select(own.columns), expected)
    write_timetable(exported, tmp_path / "out.xml")
    assert forecast(warehouse, tmp_path / "out.xml")["location"].equals(rows["location"])


def test_the_command(demo_home, knockon, tmp_path):
    done = knockon("export", "typical", "-o", tmp_path / "out.parquet", "--home", demo_home)
    assert f"Wrote {len(pl.read_parquet(tmp_path / 'out.parquet')):,} events" in done.stdout
    assert "Did you mean 'typical'" in knockon("export", "typcal", "-o", "x.csv", "--home", demo_home).stderr
