"""The generator is the truth for other tests, so its own rules are checked from its records alone."""

import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from scipy import stats

from assets.base.errors import KnockonError
from assets.records import demo
from assets.records.demo import railway

RUN = ("service_date", "train")


def with_neighbours(records):
    """Adds seconds for the event, and the train's previous event."""
    timed = records.with_columns(
        actual_s=pl.col("actual").dt.epoch("s"), planned_s=pl.col("planned").dt.epoch("s")
    )
    before = pl.col("location", "actual_s", "planned_s").shift().over(RUN).name.suffix("_before")
    return timed.with_columns(before, delay_s=pl.col("actual_s") - pl.col("planned_s"))


def runs(events):
    return events.filter(pl.col("event") != "departure")


def dwells(events):
    return events.filter(pl.col("event") == "departure", pl.col("sequence") > 1)


@pytest.fixture(scope="module")
def default():
    return demo.generate()


@pytest.fixture(scope="module")
def plain():
    return demo.generate(30, flaws=False, day_effect=False, faults=False)


@pytest.fixture(scope="module")
def events(plain):
    return with_neighbours(plain.records)


@pytest.fixture(scope="module")
def own_pace(plain, events):
    """Each event with the time at which it would have happened had no train held it there."""
    held = plain.causes.group_by("service_date", "location", train="affected_train").agg(pl.sum("seconds"))
    joined = events.join(held, on=[*RUN, "location"], how="left")
    return joined.with_columns(free_s=pl.col("actual_s") - pl.col("seconds").fill_null(0))


def test_the_default_railway_is_worth_looking_at(default):
    events = with_neighbours(default.records)
    on_time = (pl.col("delay_s") < 180).mean()
    days = events.group_by("service_date").agg(on_time, pl.len())
    weekend = days["service_date"].dt.weekday() > 5
    assert 100_000 < events.height < 140_000
    assert days.height == 60
    assert 0.80 < events.select(on_time).item() < 0.88
    assert days["delay_s"].min() < days["delay_s"].median() - 0.1
    assert days.filter(weekend)["len"].max() < 0.7 * days.filter(~weekend)["len"].min()
    assert set(events["category"]) == set(railway.CATEGORIES)
    assert events.filter(event="arrival")["delay_s"].min() < -60
    by_location = default.causes.group_by("location").agg(pl.sum("seconds")).sort("seconds")
    assert by_location["location"][-1] == railway.BOTTLENECK


def test_flaws_are_few_and_only_there_when_asked_for(default, events):
    flawed = with_neighbours(default.records)
    assert 0 < flawed["cancelled"].mean() < 0.01
    assert flawed.filter("cancelled")["actual"].is_null().all()
    assert 0 < flawed.filter(~pl.col("cancelled"))["actual"].is_null().mean() < 0.01
    assert 0 < (flawed["actual_s"] < flawed["actual_s_before"]).sum() < 40
    assert not events["cancelled"].any()
    assert events["actual"].null_count() == 0


def test_the_seed_alone_decides_a_day(default):
    short = demo.generate(2).records
    assert short.equals(default.records.head(short.height))
    assert not short.equals(demo.generate(2, seed=2).records)


def test_no_days_is_an_error():
    with pytest.raises(KnockonError, match="at least one day"):
        demo.generate(0)


@pytest.mark.parametrize("clock", ["planned_s", "actual_s"])
def test_every_minimum_headway_is_kept(events, clock):
    movements = events.sort(clock).partition_by("location", "event", "track", as_dict=True)
    floors_reached = set()
    for (location, pattern, *tracks), headway_s in demo.MINIMUM_HEADWAYS_S.items():
        first, second = (
            movements[location, *movement][clock].to_numpy()
            for movement in zip(pattern.split("-"), tracks, strict=True)
        )
        itself = np.array_equal(first, second)
        ahead = np.searchsorted(first, second, side="right") - 1 - itself
        shortest_s = (second - first[ahead])[ahead >= 0].min()
        assert shortest_s >= headway_s, (location, pattern, tracks)
        if shortest_s == headway_s:
            floors_reached.add((location, pattern, *tracks))
    if clock == "actual_s":
        assert floors_reached >= {
            (railway.BOTTLENECK, "departure-arrival", "1", "1"),
            (railway.BOTTLENECK, "departure-departure", "2", "2"),
            (railway.JUNCTION, "pass-pass", "1", "4"),
            (railway.JUNCTION, "pass-pass", "4", "1"),
            ("Otterbrook", "arrival-departure", "1", "2"),
        }


@pytest.mark.parametrize("clock", ["planned_s", "actual_s"])
def test_lines_and_platforms_are_exclusive(events, clock):
    start, end = pl.col(f"{clock}_before"), pl.col(clock)
    on_line = runs(events).sort(start)
    assert on_line.select((end.diff().over("location_before", "location") > 0).all()).item()

    ends = list(railway.SINGLE_TRACK)
    single = on_line.filter(pl.col("location").is_in(ends), pl.col("location_before").is_in(ends))
    opposed = pl.col("location") != pl.col("location").shift()
    assert single.select((start > end.shift()).filter(opposed).all()).item()

    standing = dwells(events).sort(start)
    assert standing.select((start > end.shift().over("location", "track")).all()).item()


def test_trains_overtake_at_the_overtaking_station(events):
    at_station = events.filter(location=railway.OVERTAKING_STATION)
    passed = dwells(at_station).filter(track="3", category="freight")
    passing_s = np.sort(at_station.filter(track="1")["actual_s"])
    n_passing = np.searchsorted(passing_s, passed["actual_s"]) - np.searchsorted(
        passing_s, passed["actual_s_before"]
    )
    assert 0.3 < n_passing.mean() < 1


def test_intercity_trains_are_given_way_at_the_junction(plain, events):
    at_junction = events.filter(location=railway.JUNCTION).select(*RUN, "category", "track")
    holds = plain.causes.filter(location=railway.JUNCTION)
    for role in ("causing", "affected"):
        named = at_junction.rename(
            lambda name, role=role: name if name == "service_date" else f"{role}_{name}"
        )
        holds = holds.join(named, on=["service_date", f"{role}_train"])
    crossing_held = holds.filter(causing_category="intercity", causing_track="1", affected_track="4")
    intercity_held = holds.filter(affected_category="intercity", affected_track="1", causing_track="4")
    assert crossing_held.height > 10 * (intercity_held.height + 1)


def test_no_train_leaves_early_or_cuts_its_dwell(events):
    assert events.filter(event="departure")["delay_s"].min() == 0
    shortest = dwells(events).group_by("category").agg((pl.col("actual_s") - pl.col("actual_s_before")).min())
    assert dict(shortest.rows()) == demo.MINIMUM_DWELL_S


def assert_follows(delays_s, planted):
    family = {
        "exponential": stats.expon(scale=planted.scale_s),
        "gamma": stats.gamma(planted.shape, scale=planted.scale_s),
        "weibull": stats.weibull_min(planted.shape, scale=planted.scale_s),
        "lognormal": stats.lognorm(planted.shape, scale=planted.scale_s),
    }[planted.family]
    grid_s = np.arange(-1, 2000)
    expected = (grid_s >= 0) * (1 - planted.probability * family.sf(grid_s + 0.5))
    observed = np.searchsorted(np.sort(delays_s), grid_s, side="right") / len(delays_s)
    assert min(delays_s) == 0
    assert np.abs(observed - expected).max() < 1.8 / np.sqrt(len(delays_s))


@pytest.mark.parametrize("category", railway.CATEGORIES)
def test_delays_less_the_recorded_holds_are_the_planted_ones(own_pace, category):
    events = own_pace.filter(category=category)
    entries = events.filter(sequence=1)
    assert_follows(entries["free_s"] - entries["planned_s"], demo.ENTRY_DELAYS[category])

    # At a stop, a hold might belong to the arrival or to the departure.
    last = pl.col("sequence") == pl.max("sequence").over(RUN)
    sections = events.filter((pl.col("event") == "pass") | last)
    rows = sections.select(
        "location_before", "location", "category", pl.col("free_s") - pl.col("actual_s_before")
    )
    assert_follows([row[3] - demo.MINIMUM_RUN_S[row[:3]] for row in rows.rows()], demo.RUN_DELAYS[category])


def test_late_trains_dwell_as_planted(own_pace):
    late = dwells(own_pace).filter(
        pl.col("seconds").is_null(), pl.col("actual_s_before") > pl.col("planned_s"), category="regional"
    )
    delays_s = late["actual_s"] - late["actual_s_before"] - demo.MINIMUM_DWELL_S["regional"]
    assert_follows(delays_s, demo.DWELL_DELAYS["regional"])


def test_a_fault_slows_a_run_of_successive_trains(default):
    assert 5 <= default.faults.height <= 20
    assert default.faults["trains"].list.len().median() >= 4
    struck = default.faults.explode("trains", "delays_s").rename({"trains": "train"})
    start, end = railway.FAULTY_SECTION
    slowed = struck.join(with_neighbours(default.records).filter(location_before=start, location=end), on=RUN)
    extra_s = slowed["actual_s"] - slowed["actual_s_before"] - demo.MINIMUM_RUN_S[start, end, "regional"]
    assert (extra_s >= slowed["delays_s"]).mean() > 0.98
    assert slowed["delays_s"].mean() > 240


def test_the_generator_shares_no_code_with_what_it_tests():
    script = "import sys, assets.records.demo; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "assets.records.demo.simulation" in loaded.split()
    assert not [name for name in loaded.split() if name.startswith(("propagation", "assets.constraints"))]
