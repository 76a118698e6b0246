"""Single track and its loops, against railways that are simulated here train by train."""

from datetime import timedelta
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from assets.constraints.refresh import refresh_process_times, refresh_tracks
from assets.constraints.single_track import learning
from assets.model.model import load_model
from assets.records.demo import PASSING_LOOP
from assets.records.demo import SINGLE_TRACKS as PLANTED
from assets.scenarios.format import Scenario
from assets.scenarios.planning import Planner
from quality_checks.tables.constraints import SINGLE_TRACKS
from tests.railways import DAY, DEFAULTS, UNDISTURBED, forecast, frame, load, train

PLACES = "ABCDE"


def line(single, days=25, missing=0.0):
    """Every half hour a train starts from each end, to meet the other at C. No tracks are known."""
    random, rows = np.random.default_rng(1), []
    for day, cycle in np.ndindex(days, 20):
        ready_s = 1800 * cycle + random.exponential(100, 2)
        came_s = ready_s + 600 + random.exponential(10, 2)
        left_s = np.maximum(came_s + 20, 1800 * cycle + 660)
        left_s = np.maximum(left_s, came_s[::-1] + 30) if single else left_s
        for way, places in enumerate((PLACES, PLACES[::-1])):
            times_s = [
                ready_s[way],
                ready_s[way] + 300,
                came_s[way],
                left_s[way],
                *(left_s[way] + [300, 600]),
            ]
            events = ("departure", "pass", "arrival", "departure", "pass", "arrival")
            planned_s = 1800 * cycle + np.array([0, 300, 600, 660, 960, 1260])
            calls = zip(
                places[:3] + places[2:], events, [None] * 6, planned_s, times_s - planned_s, strict=True
            )
            rows += train(
                f"{way} {cycle}", *(c for c in calls if random.random() >= missing), day=DAY + timedelta(day)
            )
    return frame(rows)


def learned(warehouse, records, zone="UTC"):
    refresh_process_times(load(warehouse, records, zone), DEFAULTS.model)
    refresh_tracks(warehouse, DEFAULTS.calibration)
    return warehouse.read(SINGLE_TRACKS).sort("one", "other")


@pytest.mark.parametrize("missing", [0, 0.1])
def test_the_whole_line_is_found_although_trains_press_only_at_its_loop(warehouse, missing):
    found = learned(warehouse, line(single=True, missing=missing))
    assert ["".join(ends) for ends in found.select("one", "other").rows()] == ["AB", "BC", "CD", "DE"]
    assert found["other_has_loop"].to_list()[:3] == [False, True, False]
    assert found["n_by_chance"].sum() > 50


def test_a_share_of_the_stretches_at_a_time_gives_the_same(warehouse, monkeypatch):
    at_once = learned(warehouse, line(single=True, missing=0.1))
    monkeypatch.setattr(learning, "EVENTS_PER_BATCH", 500)
    refresh_tracks(warehouse, DEFAULTS.calibration)
    assert_frame_equal(warehouse.read(SINGLE_TRACKS).sort("one", "other"), at_once)


def test_double_track_on_which_the_timetable_plans_no_meeting_is_not_single(warehouse):
    assert learned(warehouse, line(single=False)).is_empty()


def test_the_demo_s_branch_is_found_with_its_loop(demo):
    found = demo.read(SINGLE_TRACKS)
    assert {frozenset(ends) for ends in found.select("one", "other").rows()} == set(map(frozenset, PLANTED))
    assert found.filter(other=PASSING_LOOP)["other_has_loop"].to_list() == [True]


def test_ireland_s_single_lines_are_found_and_its_double_ones_are_not(warehouse, real_data):
    found = learned(warehouse, pl.read_parquet(real_data / "irish-rail.parquet"), "Europe/Dublin")
    stretches = {frozenset(ends) for ends in found.select("one", "other").rows()}
    sligo = "Maynooth,Enfield,Killucan,Mullingar,Edgeworthstown,Longford,Dromod,Carrick on Shannon,Boyle"
    sligo += ",Ballymote,Sligo"
    galway = "Portarlington,Geashill,Tullamore,Clara,Clonydonnin,Athlone,Athlone Midland Yard,Ballinasloe"
    wanted, allowed = (
        {frozenset(ends) for way in ways for ends in pairwise(way.split(","))}
        for ways in ((sligo, "Bray,Greystones"), (galway,))
    )
    assert wanted <= stretches <= wanted | allowed


DECLARED = UNDISTURBED.changed(
    headways={"single_track": [{"between": list(ends), "headway_s": 30} for ends in ("AB", "BC")]}
)
STOPPING = train(
    "stopping",
    ("C", "departure", None, 0, None),
    ("B", "arrival", None, 200, None),
    ("B", "departure", None, 400, None),
    ("A", "arrival", None, 700, None),
)


@pytest.mark.parametrize(("start_s", "held_s"), [(0, 0), (150, 80)])
def test_a_train_with_no_time_at_a_loop_is_crossed_there_all_the_same(warehouse, start_s, held_s):
    express = train(
        "express", ("A", "departure", None, start_s, None), ("C", "arrival", None, start_s + 600, None)
    )
    rows = forecast(
        frame(express + STOPPING).drop("actual"), load_model(warehouse, DECLARED.calibration), DECLARED
    )
    assert rows["sequence"].to_list() == [1, 2, 1, 2, 3, 4]
    assert rows["held_s"].to_list() == pytest.approx([0, 0, 0, 0, held_s, 0])


def test_a_timetable_that_cannot_be_kept_is_reported_by_train_and_place(warehouse):
    head_on = train("head-on", ("B", "departure", None, 10, None), ("C", "arrival", None, 210, None))
    timetable = frame(head_on + STOPPING).drop("actual")
    planner = Planner(Scenario(), load_model(warehouse, DECLARED.calibration), DECLARED.forecast)
    planner.plan(timetable, DAY)
    (note,) = planner.notes
    assert "by 1 train: head-on loses 3 min 40 s at B for the single track." in note


def test_a_loop_is_found_where_only_one_of_the_crossing_trains_is_timed(warehouse):
    records = line(single=True).filter((pl.col("location") != "C") | pl.col("train").str.starts_with("0"))
    declared = {"single_track": [{"between": list(ends)} for ends in pairwise(PLACES)]}
    refresh_process_times(load(warehouse, records), DEFAULTS.model)
    refresh_tracks(warehouse, DEFAULTS.changed(headways=declared).calibration)
    assert warehouse.read(SINGLE_TRACKS).sort("one")["other_has_loop"].to_list()[:3] == [False, True, False]
