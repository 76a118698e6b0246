"""The model is about process times and headways, so it responds to a changed timetable."""

from dataclasses import replace
from datetime import timedelta

import polars as pl
import pytest

from assets.constraints.headways.fallbacks import timetable_headways
from assets.forecasts.recorded_days import timetable_of
from assets.model.model import load_model
from assets.model.network import describe
from assets.timetables.typical_day import typical_day, typical_days
from tests.railways import DAY, DEFAULTS, forecast, frame, train


@pytest.fixture(scope="module")
def model(demo):
    return load_model(demo, DEFAULTS.calibration)


@pytest.fixture(scope="module")
def timetable(demo):
    return timetable_of(demo, [typical_day(demo)])


@pytest.fixture(scope="module")
def base(timetable, model):
    return forecast(timetable, model)


def later(timetable, seconds):
    return timetable.with_columns(pl.col("planned") + pl.duration(seconds=seconds))


def copy_of(run, name, seconds):
    """The same run later, with a vehicle of its own."""
    return later(run, seconds).with_columns(train=pl.lit(name), block=pl.lit(name))


def test_the_typical_day_is_as_punctual_as_the_history_s_weekdays(demo, base):
    observed = demo.value("SELECT avg((delay_s < 180)::INT) FROM events WHERE isodow(service_date) < 6")
    assert base["p_within_3min"].mean() == pytest.approx(observed, abs=0.02)


def test_more_supplement_lowers_delay(timetable, model, base):
    padded = forecast(
        later(timetable, 30 * (pl.col("sequence") == pl.col("sequence").max().over("train"))), model
    )
    ends = pl.col("sequence") == pl.col("sequence").max().over("train")
    saved_s = base.filter(ends)["mean_delay_s"].mean() - padded.filter(ends)["mean_delay_s"].mean()
    assert 5 < saved_s <= 30


def test_tighter_headways_raise_knock_on(model, timetable):
    pattern = timetable.filter(train=timetable.filter(line="R2")["train"][0])

    def every(gap_s):
        return pl.concat(copy_of(pattern, f"X{k}", k * gap_s) for k in range(12))

    wide, medium, tight = (forecast(every(gap_s), model)["knock_on_s"].mean() for gap_s in (900, 360, 260))
    assert wide < medium / 2 < tight / 4


def test_an_added_train_delays_the_one_behind_and_not_the_day_before_it(timetable, model, base):
    name = timetable.filter(pl.col("planned").dt.hour() == 14, line="R2")["train"][0]
    extra = copy_of(timetable.filter(train=name), "extra", -240)
    changed = forecast(pl.concat([timetable, extra]), model).filter(pl.col("train") != "extra")
    assert changed.filter(train=name)["knock_on_s"].mean() > base.filter(train=name)["knock_on_s"].mean() + 10
    morning = pl.col("hour") < 10
    assert changed.filter(morning)["mean_delay_s"].equals(base.filter(morning)["mean_delay_s"])


@pytest.mark.parametrize(
    ("renamed", "basis"),
    [(["train"], "line"), (["train", "line", "category"], "place"), (["location"], "pooled")],
)
def test_new_names_with_no_predecessors_fall_back_on_pooled_values(timetable, model, base, renamed, basis):
    strangers = replace(model, trains=model.trains.clear())
    new = forecast(timetable.with_columns(pl.col(renamed) + " new"), strangers)
    assert (new["basis"] == basis).mean() > 0.99
    assert new["p_within_3min"].mean() == pytest.approx(base["p_within_3min"].mean(), abs=0.1)


def test_a_new_line_runs_as_the_known_one_that_is_most_like_it(timetable, model):
    run = timetable.filter(train=timetable.filter(line="R2")["train"][0])
    same, new = (
        describe(copy_of(run, "extra", 420).with_columns(line=pl.lit(line)), model, DEFAULTS.forecast)
        for line in ("R2", "brand new")
    )
    assert new.select("supplement_s", "source").equals(same.select("supplement_s", "source"))
    assert set(new["basis"]) == {"place"}
    assert set(new["former_line"]) == {"brand new"}


def test_a_planned_time_a_day_off_does_not_spoil_the_rest_of_the_run(timetable, model, base):
    name = timetable.filter(line="R2")["train"][0]
    faulty = later(timetable, 86400 * ((pl.col("train") == name) & (pl.col("sequence") == 3)))
    assert forecast(faulty, model).filter(train=name)["knock_on_s"].max() < 300


def test_with_no_history_the_stated_defaults_hold(warehouse):
    timetable = frame(train("1", ("A", "departure", None, 0, None))).drop("actual")
    row = forecast(timetable, load_model(warehouse, DEFAULTS.calibration), runs=20_000).row(0, named=True)
    entry = DEFAULTS.model.defaults.entry
    assert row["basis"] == "default"
    assert row["mean_delay_s"] == pytest.approx(entry.probability * entry.mean_s, rel=0.06)


def test_thin_and_cancelled_days_are_not_typical():
    sizes = [(1000, 0), (990, 0), (1010, 5), (1000, 400), (600, 0)]
    days = pl.DataFrame(
        [(DAY + timedelta(k), *size) for k, size in enumerate(sizes)],
        ["service_date", "n_events", "n_cancelled"],
        orient="row",
    )
    assert typical_days(days)[-1] == DAY + timedelta(2)


@pytest.mark.parametrize(("track", "n_trains", "expected_s"), [("1", 2, 180), ("1", 8, 120), (None, 2, 120)])
def test_an_assumed_headway_gives_way_to_the_regular_plan(warehouse, track, n_trains, expected_s):
    rows = [row for k in range(n_trains) for row in train(str(k), ("A", "departure", track, 120 * k, None))]
    model = load_model(warehouse, DEFAULTS.calibration)
    assert timetable_headways(describe(frame(rows), model, DEFAULTS.forecast), model.constraints)[
        "h_used_s"
    ].to_list() == [expected_s]


def test_the_default_chance_of_a_running_delay_grows_with_the_run(warehouse):
    settings = DEFAULTS.changed(
        model={"defaults": {"entry": {"probability": 0, "mean_s": 0}, "run_supplement": 0}}
    )
    rows = [
        row
        for run_s in (60, 600, 1800)
        for row in train(
            f"{run_s:04}", (f"A{run_s}", "departure", None, 0, None), ("B", "arrival", None, run_s, None)
        )
    ]
    found = forecast(
        frame(rows), load_model(warehouse, settings.calibration), settings, runs=20_000, threshold_s=1
    )
    # One step of the table of scores blurs up to 5% of the probability.
    assert found.filter(location="B")["p_within_threshold"].to_list() == pytest.approx(
        [0.8**0.1, 0.8, 0.8**3], abs=0.03
    )


@pytest.mark.parametrize(("declared", "others"), [({"intercity": 1}, 2), ({"intercity": 4}, 2)])
def test_one_declared_rank_sets_its_category_apart(timetable, model, declared, others):
    events = describe(timetable, model, DEFAULTS.forecast.changed(ranks=declared))
    assert (
        dict(events["category", "rank"].unique().rows()) == {"regional": others, "freight": others} | declared
    )
