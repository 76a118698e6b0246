from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from assets.constraints.headways.estimators import envelope, floor
from assets.constraints.refresh import refresh_minimum_headways
from quality_checks.tables.headways import BUFFER_TIMES, MINIMUM_HEADWAYS
from tests.railways import DAY, DEFAULTS, derive_headways, load, queueing_line


def at_a(warehouse, records, **settings):
    derive_headways(load(warehouse, records), DEFAULTS.changed(headways=settings))
    return warehouse.read(MINIMUM_HEADWAYS, location="A").sort("first_category", "second_category").to_dicts()


def test_both_estimates_recover_a_planted_headway(warehouse):
    (row,) = at_a(warehouse, queueing_line(headway_s=150))
    assert (row["status"], row["h_min_s"], row["h_used_s"], row["fallback"]) == ("estimated", 150, 150, None)
    assert row["h_min_envelope_s"] == pytest.approx(150, abs=1)
    assert row["envelope_slope"] == pytest.approx(-1, abs=0.01)


def test_bad_timestamps_ruin_the_envelope_but_not_the_estimate(warehouse):
    records = queueing_line(headway_s=150, days=40)
    random = np.random.default_rng(1)
    error_s = np.where(random.random(len(records)) < 0.03, random.integers(-300, 300, len(records)), 0)
    (row,) = at_a(warehouse, records.with_columns(pl.col("actual") + pl.duration(seconds=pl.Series(error_s))))
    assert row["h_min_s"] == pytest.approx(150, abs=5)
    assert row["h_min_envelope_s"] < 90


def test_too_few_pairs_give_no_figure_but_a_stated_fallback(warehouse):
    (row,) = at_a(warehouse, queueing_line(days=1, n_trains=8, gap_s=1200), default_same_track_s=200)
    assert (row["status"], row["h_min_s"], row["h_min_envelope_s"]) == ("too_few_pairs", None, None)
    assert (row["h_used_s"], row["fallback"]) == (200, "the default in the settings")


@pytest.mark.parametrize("gap_s", [420, 1800])
def test_trains_that_never_press_on_each_other_give_no_figure(warehouse, gap_s):
    (row,) = at_a(warehouse, queueing_line(gap_s=gap_s, n_trains=25, mean_delay_s=20, headway_s=100))
    assert (row["status"], row["h_min_s"]) == ("too_loose", None)


def test_a_track_name_that_covers_parallel_tracks_holds_nobody(warehouse):
    (row,) = at_a(warehouse, queueing_line(headway_s=0, mean_delay_s=400))
    assert (row["status"], row["h_min_s"], row["h_used_s"]) == ("not_exclusive", None, 0)
    assert warehouse.count(BUFFER_TIMES) == 0


def test_freight_and_night_trains_are_filtered_out(warehouse):
    mixed = queueing_line(categories=("IC", "Freight"))
    (everything,) = at_a(warehouse, mixed, non_passenger=[])
    (passenger,) = at_a(warehouse, mixed)
    (morning,) = at_a(warehouse, mixed, last_hour=7)
    assert passenger["n_pairs"] == pytest.approx(everything["n_pairs"] / 4, rel=0.1)
    assert morning["n_pairs"] == pytest.approx(passenger["n_pairs"] * 2 / 5, rel=0.15)


def test_a_split_by_category_finds_each_headway_and_buffers_use_it(warehouse):
    records = queueing_line(categories=("IC", "S"), headway_s={"IC": 120, "S": 200})
    rows = at_a(warehouse, records, by_category=True)
    assert {(row["first_category"], row["h_min_s"]) for row in rows} == {(None, 120), ("IC", 120), ("S", 200)}
    used = warehouse.read(BUFFER_TIMES, location="A").select("first_category", "h_used_s").unique()
    assert set(used.rows()) == {("IC", 120), ("S", 200)}


def test_the_envelope_leaves_out_rare_planned_headways():
    planned_s, least_s = np.array([180, 240, 300, 600]), np.array([-60, -120, -180, 0])
    assert envelope(planned_s, least_s, np.array([100, 100, 100, 2]), 0.02) == pytest.approx((120, -1))


def test_the_interval_covers_the_true_quantile_about_19_times_in_20():
    random = np.random.default_rng(0)
    truth_s = 100 + 200 * np.sqrt(0.01)
    samples = (100 + 200 * np.sqrt(random.random(3000)) for _ in range(300))
    floors = [floor(np.bincount(sample.round().astype(int), minlength=900), 0.01) for sample in samples]
    assert 0.9 <= np.mean([found.low_s <= truth_s <= found.high_s for found in floors]) < 1


def test_brussels_central_has_its_known_floors(warehouse, real_data):
    derive_headways(
        load(warehouse, pl.read_parquet(real_data / "brussels/2025-04.parquet"), "Europe/Brussels")
    )
    rows = warehouse.read(MINIMUM_HEADWAYS, location="BRUSSEL-CENTRAAL", pattern="departure-departure")
    expected = {"0/1": 87, "0/2": 87, "0/3": 168, "0/4": 168, "0/5": 168, "0/6": 168}
    assert dict(rows.select("first_track", "h_min_s").rows()) == pytest.approx(expected, abs=20)


@pytest.mark.parametrize("n_wrong", [1, 4])
def test_a_few_wrong_timestamps_do_not_erase_a_long_headway(warehouse, n_wrong):
    records = queueing_line(gap_s=420, headway_s=330, mean_delay_s=150, days=4 * n_wrong)
    follows = pl.col("actual").filter(pl.col("train") == "T10").first().over("service_date", "location")
    is_wrong = (pl.col("train") == "T11") & (pl.col("service_date").rank("dense") <= n_wrong)
    wrong = records.with_columns(
        actual=pl.when(is_wrong).then(follows + pl.duration(seconds=2)).otherwise("actual")
    )
    assert at_a(warehouse, wrong, default_same_track_s=400)[0]["h_used_s"] == 330


def test_headways_from_before_the_history_are_forgotten(warehouse):
    resignalled = DAY + timedelta(10)
    old, new = (queueing_line(headway_s=headway_s) for headway_s in (100, 150))
    is_old = pl.col("service_date") < resignalled
    derive_headways(load(warehouse, pl.concat([old.filter(is_old), new.filter(~is_old)])))
    refresh_minimum_headways(warehouse, DEFAULTS.changed(model={"history_days": 10}).calibration)
    assert warehouse.read(MINIMUM_HEADWAYS, location="A")["h_min_s"].item() == 150


def test_a_setting_puts_the_envelope_to_use(warehouse):
    """It follows the closest pairs, however few."""
    usual, once = (
        queueing_line(headway_s=150, days=80),
        queueing_line(headway_s=120, days=1, mean_delay_s=200),
    )
    records = pl.concat([usual.filter(pl.col("service_date") > DAY), once])
    (row,) = at_a(warehouse, records, estimator="envelope")
    assert (row["h_used_s"], row["h_min_s"]) == pytest.approx((120, 150), abs=1)
    assert "envelope" in row["fallback"]
