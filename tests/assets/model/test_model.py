"""The calibrated model, against planted behaviour."""

from contextlib import closing
from dataclasses import replace
from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from assets.distributions.families import FittedDistribution
from assets.forecasts.recorded_days import timetable_of
from assets.model.conditional import conditional_table
from assets.model.learning import learn_model
from assets.model.model import Constants
from assets.model.observations import read_observations
from assets.model.replay import corrected_by_replay
from assets.records.demo import MINIMUM_RUN_S
from assets.records.history import history_days
from assets.warehouse.migrations import create_warehouse
from propagation.delays.primary import SCORES
from quality_checks.tables.fits import DISTRIBUTION_FITS
from quality_checks.tables.model import LANES, PRIORITIES
from quality_checks.tables.primary_delays import PRIMARY_DELAYS, PROCESS_TIMES
from tests.railways import DAY, DEFAULTS, calibrated, forecast, forecast_each_day, frame, load, train

RUN = "run: A departure to B arrival"


def line_with(entry_s, run_s, *, days=30, n_trains=30, gap_s=1200, headway_s=0, seed=0):
    """Trains planned to take 300 s from A to B. The two functions draw from (random, day, train)."""
    random, rows = np.random.default_rng(seed), []
    for day in range(days):
        clear_s = 0
        for number in range(n_trains):
            planned_s, entered_s = number * gap_s, round(entry_s(random, day, number))
            arrived_s = max(planned_s + entered_s + round(run_s(random, day, number)), clear_s)
            clear_s = arrived_s + headway_s
            calls = [
                ("A", "departure", "1", planned_s, entered_s),
                ("B", "arrival", "1", planned_s + 300, arrived_s - planned_s - 300),
            ]
            rows += train(f"T{number}", *calls, day=DAY + timedelta(day))
    return frame(rows)


def exponential_run(random, day, number):
    return 270 + (random.random() < 0.6) * random.exponential(50)


def on_time(random, day, number):
    return 0


def last_day(warehouse):
    return timetable_of(warehouse, [warehouse.value("SELECT max(service_date) FROM events")])


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    with closing(create_warehouse(tmp_path_factory.mktemp("crowded") / "test.duckdb")) as warehouse:
        records = line_with(on_time, exponential_run, n_trains=120, gap_s=180, headway_s=140)
        yield warehouse, calibrated(load(warehouse, records))


def test_planted_primary_delay_is_recovered_from_under_the_knock_on(crowded):
    warehouse, _ = crowded
    runs = warehouse.read(PRIMARY_DELAYS, kind="run")
    assert runs["excess_s"].mean() > 40
    assert runs["primary_delay_s"].mean() == pytest.approx(30, abs=2.5)
    fit = warehouse.read(DISTRIBUTION_FITS, group_key=RUN, family="exponential").row(0, named=True)
    assert fit["delta_aic"] < 4
    assert not fit["rejected"]
    fitted = FittedDistribution.from_row(fit["family"], fit["parameters"])
    assert fitted.cdf([0, 50]) == pytest.approx([0.4, 1 - 0.6 / np.e], abs=0.03)


def test_the_forecast_puts_the_knock_on_back(crowded):
    warehouse, model = crowded
    arrivals = forecast(last_day(warehouse), model).filter(location="B")
    observed_s = warehouse.value("SELECT avg(greatest(delay_s, 0)) FROM events WHERE location = 'B'")
    assert arrivals["mean_delay_s"].mean() == pytest.approx(observed_s, rel=0.15)
    assert arrivals["knock_on_s"].mean() > 0.25 * observed_s


def test_a_passing_family_is_used_unless_the_setting_forbids_it(crowded):
    warehouse, model = crowded
    chosen = warehouse.read(DISTRIBUTION_FITS, group_key=RUN, chosen=True)["family"].item()
    assert model.sources.filter(process=RUN)["basis"].to_list() == [chosen]
    empirical = learn_model(warehouse, DEFAULTS.changed(model={"distributions": "empirical"}).calibration)
    assert set(empirical.sources["basis"]) <= {"empirical", "default"}


def test_a_rejected_family_is_used_only_if_forced(warehouse):
    def two_peaks(random, day, number):
        return 270 + random.choice([0, 40, 200]) + random.uniform(0, 15)

    model = calibrated(load(warehouse, line_with(on_time, two_peaks)))
    assert model.sources.filter(process=RUN)["basis"].to_list() == ["empirical"]
    forced = learn_model(warehouse, DEFAULTS.changed(model={"distributions": "fitted"}).calibration)
    assert forced.sources.filter(process=RUN)["basis"].to_list() != ["empirical"]


def test_early_trains_wait_and_late_ones_do_not():
    random = np.random.default_rng(0)
    lateness_s = random.normal(0, 200, 5000)
    excess_s = np.maximum(lateness_s + random.exponential(20, 5000), 0) - lateness_s
    table, scores = conditional_table(lateness_s, excess_s, np.ones(5000), "dwell")
    median_s = table.quantiles_s[:, len(SCORES) // 2]
    for comes_s, leaves_s in [(-3000, 0), (-200, 0), (300, 300 + 20 * np.log(2))]:
        assert comes_s + np.interp(comes_s, table.lateness_s, median_s) == pytest.approx(leaves_s, abs=5)
    assert (scores.mean(), scores.std()) == pytest.approx((0, 1), abs=0.02)


def entries_forecast(warehouse, mean_s):
    records = line_with(
        lambda random, day, number: random.exponential(mean_s(number)),
        exponential_run,
        gap_s=2400,
        n_trains=20,
    )
    model = calibrated(load(warehouse, records))
    return forecast(last_day(warehouse), model, runs=5000).filter(location="A")


def test_trains_that_are_alike_are_pooled(warehouse):
    # A train's own mean over 30 days would scatter by 11 s.
    assert entries_forecast(warehouse, lambda number: 60)["mean_delay_s"].std() < 7


def test_a_train_that_is_always_late_stands_out(warehouse):
    entries = entries_forecast(warehouse, lambda number: 600 if number == 7 else 60)
    assert entries.filter(train="T7")["p_within_3min"].item() < 0.5 < 0.9 < entries["p_within_3min"].median()


def test_one_bad_hour_in_a_short_history_is_not_forecast_to_return(warehouse):
    def entry_s(random, day, number):
        return random.exponential(40) + 900 * (day == 0 and 30 <= number < 42)

    records = line_with(entry_s, exponential_run, days=2, n_trains=90, gap_s=300)
    model = calibrated(load(warehouse, records))
    rows = forecast(last_day(warehouse), model, runs=2000).filter(location="A")
    assert np.ptp(rows["p_within_3min"].to_numpy()) < 0.1


def test_days_differ_in_the_forecast_only_if_they_did_in_the_history(warehouse):
    severity = np.random.default_rng(5).lognormal(0, 0.5, 40)
    widths = []
    for scale in (np.ones(40), severity):
        records = line_with(
            lambda random, day, _, scale=scale: random.exponential(120 * scale[day]),
            exponential_run,
            days=40,
            n_trains=100,
            gap_s=600,
        )
        model = calibrated(load(warehouse, records))
        day = next(forecast_each_day(last_day(warehouse), model, DEFAULTS.forecast))
        observed = warehouse.frame("SELECT within_3min FROM punctuality_by_day")["within_3min"]
        widths.append(np.ptp(day.result.punctuality_band))
        assert widths[-1] == pytest.approx(observed.quantile(0.9) - observed.quantile(0.1), rel=0.35)
    assert widths[1] > 2 * widths[0]


def test_recent_days_weigh_more(warehouse):
    records = line_with(
        lambda random, day, _: random.exponential(60 if day < 20 else 240), exponential_run, days=40
    )
    load(warehouse, records)
    shares = [
        forecast(last_day(warehouse), calibrated(warehouse, DEFAULTS.changed(model={"half_life_days": days})))
        .filter(location="A")["p_within_3min"]
        .mean()
        for days in (3, 10_000)
    ]
    on_time = warehouse.frame(
        "SELECT delay_s < 180 FROM events WHERE location = 'A' ORDER BY service_date"
    ).to_series()
    assert shares == pytest.approx([on_time.tail(300).mean(), on_time.mean()], abs=0.04)


@pytest.mark.parametrize(
    "degraded",
    [
        pytest.param(lambda rows: rows.with_columns(pl.col("actual").dt.round("1m")), id="whole minutes"),
        pytest.param(
            lambda rows: rows.with_columns(actual=pl.when(pl.int_range(pl.len()) % 7 > 0).then("actual")),
            id="gaps",
        ),
        pytest.param(lambda rows: rows.filter(event="arrival"), id="arrivals only"),
        pytest.param(
            lambda rows: rows.with_columns(track=pl.lit(None, pl.String), line=pl.lit(None, pl.String)),
            id="no tracks",
        ),
    ],
)
def test_poorer_records_still_give_their_own_punctuality(warehouse, degraded):
    load(warehouse, degraded(line_with(lambda random, *_: random.exponential(150), exponential_run)))
    observed = warehouse.value("SELECT avg((delay_s < 180)::INT) FROM events")
    assert forecast(last_day(warehouse), calibrated(warehouse))["p_within_3min"].mean() == pytest.approx(
        observed, abs=0.04
    )


def test_the_demo_s_running_times_priorities_and_lanes_are_recovered(demo):
    run = demo.read(PROCESS_TIMES, process="run: Wrenbridge pass to Highmoor arrival", line="IC1")
    assert run["fast_s"].item() == MINIMUM_RUN_S["Wrenbridge", "Highmoor", "intercity"]
    ranks = dict(demo.read(PRIORITIES).select("category", "rank").rows())
    assert ranks["intercity"] == 1 < min(ranks["regional"], ranks["freight"])
    assert set(demo.read(LANES)["divided_by"]) == {"nothing"}


def test_a_timetable_with_fewer_trains_is_a_thin_day_only_if_asked(warehouse):
    records = line_with(
        lambda random, day, _: random.exponential(30 if day % 7 == 2 else 150),
        exponential_run,
        days=42,
        n_trains=60,
    )
    is_thin = pl.col("service_date").dt.weekday() == 3
    model = calibrated(
        load(warehouse, records.filter(~is_thin | (pl.col("train").str.slice(1).cast(int) < 30)))
    )
    whole = records.filter(service_date=DAY).drop("actual")
    fewer = whole.filter(pl.col("train").str.slice(1).cast(int) < 30)
    full_s, fewer_s, thin_s = (
        forecast(timetable, model, thin_days=asked).filter(pl.col("train") == "T5")["mean_delay_s"][0]
        for timetable, asked in ((whole, False), (fewer, False), (fewer, True))
    )
    assert full_s == fewer_s > 1.5 * thin_s


def test_the_replay_reports_how_wrong_the_parts_are_together(crowded):
    warehouse, model = crowded
    assert abs(model.constants.replay_error) < 0.015
    blind = replace(model.constraints, headways=model.constraints.headways.with_columns(h_used_s=0.0))
    days = history_days(warehouse, DEFAULTS.model)
    replayed = corrected_by_replay(
        replace(model, constraints=blind, constants=Constants()),
        warehouse,
        read_observations(warehouse, days, 180),
    )
    assert replayed.constants.replay_error > 0.003
    assert replayed.constants.level > 0
