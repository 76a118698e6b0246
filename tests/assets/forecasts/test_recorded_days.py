"""A forecast of a recorded day may know its plan, and what it is given, but nothing of how the day went."""

from contextlib import closing
from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from assets.constraints.movements import in_context
from assets.constraints.processes import with_processes
from assets.forecasts.forecasting import store_forecasts
from assets.forecasts.own_timetable import own_timetable
from assets.forecasts.recorded_days import timetable_of
from assets.forecasts.requests import Request
from assets.model.learning import refresh_model
from assets.model.predecessors import known_trains
from assets.timetables.recorded import with_usual_events
from assets.timetables.usual import usual_calls
from assets.warehouse.migrations import create_warehouse
from quality_checks.tables.forecasts import FORECAST_EVENTS, FORECAST_SUMMARIES, FORECASTS
from tests.railways import DAY, DEFAULTS, derive_delays, frame, load, train

LAST = DAY + timedelta(21)
RESULT = ["mean_delay_s", "knock_on_s", "p_within_3min", "delay_quantiles_s"]


def line(days, seed=0):
    """Trains 200 s apart pass B and stop at C, at least 150 s behind each other. T08 is always late."""
    random, rows = np.random.default_rng(seed), []
    for day in days:
        planned_s = 200 * np.arange(40)[:, None] + np.array([0, 200, 400, 460, 700])
        own_s = random.exponential([[40, 10, 10, 10, 10]] * 40).cumsum(axis=1).round()
        times_s = planned_s + own_s + 300 * (np.arange(40) == 8)[:, None]
        order = np.argsort(times_s[:, 0], kind="stable")
        queue_s = 150 * np.arange(40)[:, None]
        times_s[order] = np.maximum.accumulate(times_s[order] - queue_s) + queue_s
        events = ("departure", "pass", "arrival", "departure", "arrival")
        for number in range(40):
            calls = zip(
                "ABCCD", events, "11111", planned_s[number], times_s[number] - planned_s[number], strict=True
            )
            rows += train(f"T{number:02}", *calls, day=day)
    return frame(rows)


HISTORY, TODAY = line([DAY + timedelta(k) for k in range(21)]), line([LAST])


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    with closing(create_warehouse(tmp_path_factory.mktemp("recorded") / "test.duckdb")) as warehouse:
        derive_delays(load(warehouse, HISTORY))
        refresh_model(warehouse, DEFAULTS.calibration)
        yield warehouse


def stored(home, timetable, scenario=None, **options):
    request = Request("it", timetable, DEFAULTS.forecast.changed(runs=200, **options), None, scenario)
    store_forecasts(home, [request], DEFAULTS.calibration)
    return home.read(FORECAST_EVENTS, forecast="it").sort("train", "sequence")


def of_stored_day(home, records, entries=False, **options):
    return stored(home, timetable_of(load(home, records), [LAST], entries=entries), **options)


def of_file(home, records, path, entries=False):
    records.write_parquet(path / "day.parquet")
    return stored(
        home, own_timetable(home, path / "day.parquet", None, {}, DEFAULTS.timetables, entries=entries)
    )


def scrambled():
    """The same plan, on a day with other delays and tracks, lost records, lost trains and unplanned stops."""
    random, name, place = np.random.default_rng(1), pl.col("train"), pl.col("location")
    day = line([LAST], seed=9).with_columns(track=pl.Series(random.choice(["1", "2", "7"], 200)))
    day = day.with_columns(cancelled=name == "T05", actual=pl.when(name != "T05").then("actual"))
    stops = day.filter(place == "B", name.is_in(["T10", "T11"]))
    day = pl.concat(
        [
            day.join(stops, on=["train", "sequence"], how="anti"),
            *(stops.with_columns(event=pl.lit(event)) for event in ("arrival", "departure")),
        ]
    )
    lost = (
        name.is_in(["T09", "T20", "T21"])
        | ((name == "T30") & (place == "A"))
        | ((name > "T35") & (place >= "C"))
    )
    lost |= (name == "T12") & (place == "B")
    return (
        day.filter(~lost)
        .sort("train", "sequence", "event")
        .with_columns(sequence=pl.int_range(1, pl.len() + 1).over("train"))
    )


@pytest.mark.parametrize("from_file", [False, True])
def test_scrambling_all_that_was_unknown_beforehand_gives_the_same_forecast(home, tmp_path, from_file):
    plain, other = (
        of_file(home, records, tmp_path) if from_file else of_stored_day(home, records)
        for records in (TODAY, scrambled())
    )
    assert other.select("train", "sequence", "event").equals(scrambled().select("train", "sequence", "event"))
    both = other.join(plain, on=["train", "location", "planned"], suffix="_plain")
    assert len(both) == len(other)
    assert both.select(RESULT).rows() == both.select(f"{name}_plain" for name in RESULT).rows()
    assert plain["knock_on_s"].mean() > 5
    assert set(other["track"]) == {"1"}


def test_a_planned_track_is_used_where_the_records_have_one(home):
    moved = TODAY.with_columns(planned_track=pl.when(train="T09").then(pl.lit("2")))
    rows = of_stored_day(home, moved)
    assert set(rows.filter(track="2")["train"]) == {"T09"}
    assert (
        rows.filter(train="T10")["held_s"].sum()
        < of_stored_day(home, TODAY).filter(train="T10")["held_s"].sum()
    )


def test_a_planner_s_timetable_with_fewer_trains_is_taken_at_its_word(home, tmp_path):
    fewer = TODAY.filter(pl.col("train") != "T08")
    planned, recorded = (of_file(home, records, tmp_path) for records in (fewer.drop("actual"), fewer))
    behind = pl.col("train").is_in(["T09", "T10"])
    assert planned.filter(behind)["knock_on_s"].mean() < recorded.filter(behind)["knock_on_s"].mean() / 2
    assert any("missing from the records" in note for note in home.read(FORECASTS)["notes"][0])


@pytest.mark.parametrize("from_file", [False, True])
def test_given_entries_are_exact_and_no_other_actual_time_is_read(home, tmp_path, from_file):
    is_first, actual = pl.col("sequence") == 1, pl.col("actual")
    today = TODAY.with_columns(actual=pl.when(~is_first | (pl.col("train") != "T03")).then(actual))
    later = today.with_columns(actual=pl.when(is_first).then(actual).otherwise(actual + timedelta(minutes=7)))
    rows, other = (
        of_file(home, records, tmp_path, True) if from_file else of_stored_day(home, records, True)
        for records in (today, later)
    )
    assert rows.select(RESULT).equals(other.select(RESULT))
    entries = rows.filter(is_first).with_columns(
        seen_s=today.filter(is_first).select(actual - pl.col("planned")).to_series().dt.total_seconds()
    )
    known = entries.drop_nulls("seen_s")
    assert known["delay_quantiles_s"].to_list() == [[seen_s] * 19 for seen_s in known["seen_s"]]
    assert entries.filter(pl.col("distribution") != "given")["train"].to_list() == ["T03"]
    assert np.ptp(entries.filter(train="T03")["delay_quantiles_s"][0].to_numpy()) > 0
    assert home.read(FORECASTS)["given"].item() == "entries"


def test_a_scenario_changes_a_day_whose_entries_are_given(home):
    before = of_stored_day(home, TODAY, True)
    after = of_stored_day(home, TODAY, True, scenario='[[delay]]\ntrain = "T20"\ndelay_s = 100')
    change_s = after["mean_delay_s"] - before["mean_delay_s"]
    assert change_s.filter((after["train"] == "T20") & (after["sequence"] == 1)).item() == pytest.approx(100)
    assert change_s.filter(after["train"] == "T21").sum() > 50
    assert change_s.filter(after["train"] < "T20").abs().sum() == 0


@pytest.mark.parametrize("renamed", [["line", "category"], ["train"], ["train", "line", "category"]])
def test_renamed_trains_keep_what_was_learned_of_them(home, tmp_path, renamed):
    rows = of_file(
        home,
        TODAY.drop("actual").with_columns(pl.format("new {}", name).alias(name) for name in renamed),
        tmp_path,
    )
    assert rows["basis"].equals(of_file(home, TODAY.drop("actual"), tmp_path)["basis"])
    assert (rows["basis"] == "train").mean() > 0.9
    assert rows[renamed[0]].str.starts_with("new ").all()
    assert rows.filter(sequence=1).sort("mean_delay_s")["train"][-1].endswith("T08")


@pytest.mark.parametrize(
    ("measure", "counted"),
    [
        ({"events": "destination"}, pl.col("location") == "D"),
        (
            {"events": "arrivals", "locations": ["C"]},
            (pl.col("location") == "C") & (pl.col("event") == "arrival"),
        ),
    ],
)
def test_the_operator_s_measure_counts_its_own_events_under_its_own_threshold(home, measure, counted):
    rows = of_stored_day(home, TODAY, measure=measure | {"threshold_s": 300})
    assert rows["p_punctual"].is_not_null().equals(rows.select(counted).to_series())
    overall = home.read(FORECAST_SUMMARIES, dimension="all")["punctuality"].item()
    assert overall == pytest.approx(rows.filter(counted)["p_within_5min"].mean())
    batches = home.value("SELECT list_avg(punctuality) FROM forecast_batches WHERE dimension = 'all'")
    assert batches == pytest.approx(overall, abs=0.002)
    assert home.read(FORECAST_SUMMARIES, dimension="location", value="A")["punctuality"].item() is None


def test_a_misspelt_place_of_the_measure_is_reported(home):
    of_stored_day(home, TODAY, measure={"locations": ["c"]})
    assert "location 'c' is not in the timetable. Did you mean 'C'?" in " ".join(
        home.read(FORECASTS)["notes"][0]
    )


def test_a_number_that_runs_at_another_time_on_sundays_keeps_each_day_s_own_calls(warehouse):
    def run(day):
        start_s, places = (30_000, "AXC") if day.isoweekday() == 7 else (0, "ABC")
        calls = zip(places, ("departure", "pass", "arrival"), (0, 300, 600), strict=True)
        return train("1", *((place, event, None, start_s + s, 0) for place, event, s in calls), day=day)

    sunday = LAST - timedelta(1)
    load(warehouse, frame([row for k in range(21) for row in run(DAY + timedelta(k))]))
    today = timetable_of(warehouse, [sunday]).filter(pl.col("event") != "pass")
    whole = with_usual_events(today, usual_calls(warehouse, sunday)).sort("sequence")
    assert whole.select("location", "planned").equals(frame(run(sunday)).select("location", "planned"))


def test_a_name_that_has_only_just_appeared_is_not_yet_known():
    renamed = line([LAST, LAST + timedelta(1)]).with_columns(train="new " + pl.col("train"))
    known = known_trains(with_processes(in_context(pl.concat([HISTORY, renamed]))))
    assert set(known["train"]) == set(HISTORY["train"])


@pytest.mark.parametrize("as_delays", [False, True])
def test_a_file_in_local_times_gives_its_entries_and_is_known_for_records(home, tmp_path, as_delays):
    seen_s = TODAY.select(pl.col("actual") - pl.col("planned")).to_series().dt.total_seconds()
    local = TODAY.with_columns(
        pl.col("planned", "actual").dt.strftime("%Y-%m-%d %H:%M:%S"), track=pl.lit("7")
    )
    local = local.with_columns(delay_s=seen_s).drop("actual" if as_delays else "delay_s")
    local.write_csv(tmp_path / "day.csv")
    timetable = own_timetable(home, tmp_path / "day.csv", None, {}, DEFAULTS.timetables, entries=True)
    assert timetable["entry_delay_s"].drop_nulls().to_list() == seen_s.gather_every(5).to_list()
    assert set(timetable["track"]) == {"1"}
