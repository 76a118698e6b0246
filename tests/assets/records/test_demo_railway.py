"""The generator is the truth for other tests, so its own rules are checked from its records alone."""

import subprocess
import sys
from dataclasses import replace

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
            (railway.PASSING_LOOP, "arrival-departure", "1", "2"),
            (railway.PASSING_LOOP, "arrival-departure", "2", "1"),
        }


@pytest.mark.parametrize("clock", ["planned_s", "actual_s"])
def test_lines_and_platforms_are_exclusive(events, clock):
    start, end = pl.col(f"{clock}_before"), pl.col(clock)
    on_line = runs(events).sort(start)
    assert on_line.select((end.diff().over("location_before", "location") > 0).all()).item()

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


@pytest.mark.parametrize("name", demo.TIMETABLES)
def test_undisturbed_every_timetable_runs_on_time(name):
    week = demo.generate(6, timetable=demo.TIMETABLES[name], flaws=False, delays=False).records
    assert week["actual"].null_count() == 0
    assert (week["actual"] <= week["planned"]).all()


def test_a_train_has_the_same_luck_in_every_timetable():
    def entries(name):
        made = demo.generate(3, timetable=demo.TIMETABLES[name], flaws=False)
        held = made.causes.group_by("service_date", "location", train="affected_train").agg(pl.sum("seconds"))
        first = with_neighbours(made.records).filter(sequence=1).join(held, on=[*RUN, "location"], how="left")
        return first.select(*RUN, own_s=pl.col("delay_s") - pl.col("seconds").fill_null(0))

    usual = entries("unchanged")
    assert usual["own_s"].n_unique() > 100
    for name in ("extra-line", "line-later"):
        assert usual.join(entries(name), on=usual.columns, how="anti").is_empty()


def turns(events):
    """Each train's departure, beside the arrival of the train before it in its block."""
    columns = pl.col("location", "planned_s", "actual_s")
    trains = events.group_by(*RUN, "block").agg(columns.first(), columns.last().name.suffix("_in"))
    inbound = pl.col("^.*_in$").shift().over("service_date", "block")
    return trains.sort("planned_s").with_columns(inbound).drop_nulls("location_in")


def test_a_vehicle_leaves_from_where_it_arrived_once_it_has_turned(events):
    turned = turns(events).with_columns(
        spread_s=pl.col("actual_s")
        - pl.col("actual_s_in")
        - pl.col("location").replace_strict(demo.MINIMUM_TURN_S)
    )
    assert turned.height > 0.8 * events.filter(sequence=1).height
    assert (turned["location"] == turned["location_in"]).all()
    shortest_s = dict(turned.group_by("location").agg(pl.min("spread_s")).rows())
    assert shortest_s.keys() == demo.MINIMUM_TURN_S.keys()
    assert all(0 <= spread_s < 15 for spread_s in shortest_s.values())
    # These came in so late that little but the turn can have kept them.
    late = turned.filter(pl.col("actual_s_in") > pl.col("planned_s"))
    spread = stats.gamma(demo.TURN_SPREAD.shape, scale=demo.TURN_SPREAD.scale_s)
    assert late["spread_s"].median() == pytest.approx(spread.median(), abs=10)


def test_a_connection_is_held_for_the_transfer_but_not_beyond_the_longest_wait(plain, events):
    connection = demo.CONNECTION
    hub = events.filter(location=connection.location).sort("planned_s")
    feeders = hub.filter(line=connection.from_line, event="arrival", track="1")
    pairs = (
        feeders.select("planned_s", changed_s=pl.col("actual_s") + connection.transfer_s)
        .join_asof(
            hub.filter(line=connection.to_line, event="departure", track="2"),
            on="planned_s",
            strategy="forward",
            tolerance=connection.longest_change_s,
            coalesce=False,
        )
        .drop_nulls()
    )
    left_s, changed_s = pairs["actual_s"].to_numpy(), pairs["changed_s"].to_numpy()
    limit_s = pairs["planned_s_right"].to_numpy() + connection.longest_wait_s
    assert (left_s >= np.minimum(changed_s, limit_s)).all()
    assert (left_s == changed_s).sum() > 20
    assert ((left_s == limit_s) & (left_s < changed_s)).sum() > 5
    held = plain.causes.filter(cause="connection")
    assert held["seconds"].max() <= connection.longest_wait_s
    assert held.join(pairs, left_on=["service_date", "affected_train"], right_on=RUN, how="anti").is_empty()


def on_stretch(events, ends):
    inside = pl.col("location").is_in(ends) & pl.col("location_before").is_in(ends)
    return runs(events).filter(inside).sort("actual_s_before")


@pytest.fixture(scope="module")
def crowded_branch():
    """More trains than the branch can carry, so that they queue at both ends and in the loop."""
    (branch,) = (service for service in demo.TIMETABLES["unchanged"] if service.line == "R3")
    lines = [replace(branch.later(7 * k, 7 * k), line=f"B{k}", first_number=1000 * k) for k in range(4)]
    return with_neighbours(demo.generate(1, timetable=lines, flaws=False).records)


@pytest.mark.parametrize("traffic", ["events", "crowded_branch"])
@pytest.mark.parametrize("ends", demo.SINGLE_TRACKS)
def test_a_train_enters_a_stretch_only_if_it_is_empty_and_there_is_room_beyond(request, traffic, ends):
    events = request.getfixturevalue(traffic)
    assert events["actual"].null_count() == 0
    left_s = pl.col("actual_s").shift(-1).over(RUN)
    passages = on_stretch(events.with_columns(left_s=left_s), ends)
    entered_s = pl.col("actual_s_before")
    assert passages.select((entered_s - pl.col("actual_s").shift()).min()).item() >= 0
    assert passages.select((entered_s - pl.col("left_s").shift().over("location")).min()).item() >= 0


@pytest.mark.parametrize("ends", demo.SINGLE_TRACKS)
def test_a_crossing_moves_when_a_train_is_late(events, ends):
    passages = on_stretch(events, ends)
    ahead_of_turn = pl.col("planned_s_before").diff(-1) > 0
    opposed = pl.col("location") != pl.col("location").shift(-1)
    assert 0 < passages.filter(ahead_of_turn, opposed).height < 0.05 * passages.height


def test_each_cause_arises_where_it_was_planted(default):
    places = {cause: set(rows["location"]) for (cause,), rows in default.causes.group_by("cause")}
    assert places.keys() == {"headway", "platform", "single_track", "turnaround", "connection"}
    assert places["turnaround"] == set(demo.MINIMUM_TURN_S)
    assert places["connection"] == {demo.CONNECTION.location}
    assert places["single_track"] == {end for ends in demo.SINGLE_TRACKS for end in ends}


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
