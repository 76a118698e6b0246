"""Faults planted in the last day of an otherwise steady feed."""

from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from assets.monitoring.assets import findings
from assets.monitoring.drift import missed_bands
from assets.monitoring.settings import MonitoringSettings
from tests.railways import DAY, load

N_DAYS, N_TRAINS = 24, 80
LAST = DAY + timedelta(N_DAYS - 1)
IS_LAST, AT_B = pl.col("service_date") == LAST, pl.col("location") == "B"
AT_C = pl.col("location") == "C"


@pytest.fixture(scope="module")
def steady():
    """Weekends have half the trains, and none of them at C."""
    rows = pl.DataFrame({"day": range(N_DAYS)}).join(pl.DataFrame({"number": range(N_TRAINS)}), how="cross")
    rows = rows.join(pl.DataFrame({"location": ["A", "B", "C"], "sequence": [1, 2, 3]}), how="cross")
    rows = rows.filter((pl.col("day") % 7 < 5) | ((pl.col("number") % 2 == 0) & (pl.col("location") != "C")))
    planned = datetime(2025, 3, 3, 6, tzinfo=UTC) + pl.duration(
        days="day", minutes=10 * pl.col("number") + pl.col("sequence")
    )
    delay_s = pl.Series(np.random.default_rng(0).exponential(90, N_DAYS * N_TRAINS).astype(int)).gather(
        rows["day"] * N_TRAINS + rows["number"]
    )
    return rows.with_columns(
        service_date=planned.dt.date(),
        train=pl.col("number").cast(str),
        event=pl.lit("pass"),
        **dict.fromkeys(("track", "category", "line"), pl.lit(None, pl.String)),
        planned=planned,
        actual=planned + pl.duration(seconds=delay_s),
    )


def moved(where, seconds, *columns):
    return lambda rows: rows.with_columns(pl.col(*columns) + pl.duration(seconds=where * seconds))


def warnings(warehouse, records, days_on=1, **settings):
    now = datetime.combine(records["service_date"].max() + timedelta(days_on), datetime.min.time(), UTC)
    found = findings(load(warehouse, records), now, "any", MonitoringSettings(**settings))
    return {check: finding for check, finding in found.items() if finding and check != "disk_has_room"}


@pytest.mark.parametrize(
    ("fault", "check", "words"),
    [
        (
            lambda rows: rows.filter(~IS_LAST | (pl.col("number") < 40)),
            "feed_is_full",
            "120 actual times, wh",
        ),
        (
            lambda rows: rows.with_columns(actual=pl.when(~IS_LAST | (pl.col("number") < 2)).then("actual")),
            "feed_is_full",
            "6 actual times, where such a day usually has 240",
        ),
        (moved(IS_LAST & AT_B, 60, "actual"), "clocks_hold", "from B to C (by 1 min)."),
        (moved(IS_LAST & AT_B, -60, "actual"), "clocks_hold", "from A to B (by 1 min)."),
        (
            moved(IS_LAST & AT_C, 3600, "actual"),
            "clocks_hold",
            "at C (59 min",
        ),
        (moved(IS_LAST, -3600, "actual"), "clocks_hold", "1 h 00 min earlier"),
        (moved(IS_LAST, 3600, "planned", "actual"), "clocks_hold", "planned 1 h 00 min later"),
    ],
)
def test_a_planted_fault_trips_its_check_alone(warehouse, steady, fault, check, words):
    ((tripped, finding),) = warnings(warehouse, fault(steady)).items()
    assert tripped == check
    assert words in finding


def test_a_location_that_falls_silent_is_named(warehouse, steady):
    found = warnings(warehouse, steady.filter(~(IS_LAST & AT_B)), thin_share=0.5)
    assert list(found) == ["locations_still_report"]
    assert found["locations_still_report"].startswith(f"{LAST} has no actual times at B,")


@pytest.mark.parametrize(
    "harmless",
    [
        pytest.param(lambda rows: rows, id="steady"),
        pytest.param(lambda rows: rows.filter(pl.col("day") <= 20), id="a Sunday"),
        pytest.param(lambda rows: rows.filter(pl.col("day") <= 5), id="the first Saturday"),
        pytest.param(lambda rows: rows.filter(~IS_LAST | (pl.col("number") < 2)), id="a night's tail"),
        pytest.param(moved(IS_LAST & AT_C, 180, "actual"), id="a speed restriction"),
        pytest.param(moved(IS_LAST, 120, "planned", "actual"), id="a new timetable"),
        pytest.param(
            lambda rows: rows.with_columns(
                actual=pl.col("planned") + (pl.col("actual") - pl.col("planned")) * (1 + 7 * IS_LAST)
            ),
            id="a day with eight times the delay",
        ),
    ],
)
def test_what_railways_do_anyway_trips_nothing(warehouse, steady, harmless):
    assert warnings(warehouse, harmless(steady)) == {}


def test_a_day_that_is_not_over_is_not_judged(warehouse, steady):
    assert warnings(warehouse, steady.filter(~IS_LAST | (pl.col("number") < 40)), days_on=0) == {}


def test_records_go_stale_after_the_limit(warehouse, steady):
    assert warnings(warehouse, steady, days_on=3) == warnings(warehouse, steady, 9, stale_after_days=0) == {}
    assert warnings(warehouse, steady, days_on=4) == {
        "records_are_fresh": f"The latest day with actual times is {LAST}, 4 days ago."
    }


# Of ten days, chance puts five or more outside an 80% band 3.3 times in 100, and six or more 0.6 times.
@pytest.mark.parametrize(
    ("misses", "warns"), [(range(5, 10), False), (range(4, 10), True), (range(-9, 3), False)]
)
def test_bands_must_be_missed_more_often_and_more_lately_than_by_chance(misses, warns):
    observed = {day: (0.5, 0.95)[day % 2] if day in misses else 0.8 for day in range(-10, 10)}
    days = pl.DataFrame({"service_date": list(observed), "observed_within_3min": list(observed.values())})
    finding = missed_bands(days.with_columns(within_3min_p10=0.7, within_3min_p90=0.9).reverse(), 10)
    assert bool(finding) == warns
    assert not warns or "6 of the latest 10 held-out days (3 below, 3 above)" in finding
