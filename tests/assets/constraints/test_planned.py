from datetime import timedelta

import polars as pl
from hypothesis import given
from hypothesis import strategies as st

from assets.constraints.headways.conflicts import presumed_conflicts
from assets.constraints.headways.planned import planned_headways
from assets.constraints.movements import in_context
from assets.constraints.single_track.learning import declared_single_tracks
from quality_checks.tables.headways import BUFFER_TIMES, PLANNED_HEADWAYS
from tests.railways import DAY, DEFAULTS, derive_headways, frame, load, train


def stopping(name, at_s, *, delay_s=0, track="1", route="XAY", day=DAY):
    before, here, after = route
    return train(
        name,
        (before, "departure", track, at_s - 300, 0),
        (here, "arrival", track, at_s, delay_s),
        (here, "departure", track, at_s + 60, delay_s),
        (after, "arrival", track, at_s + 400, 0),
        day=day,
    )


def pairs_at_a(warehouse, rows):
    derive_headways(load(warehouse, frame(rows)))
    pairs = warehouse.read(PLANNED_HEADWAYS, location="A")
    return set(
        pairs.select("pattern", "first_train", "second_train", "planned_headway_s", "delay_change_s").rows()
    )


def test_two_trains_at_one_platform(warehouse):
    assert pairs_at_a(warehouse, stopping("1", 600, delay_s=100) + stopping("2", 900, delay_s=30)) == {
        ("arrival-arrival", "1", "2", 300, -70),
        ("departure-departure", "1", "2", 300, -70),
        ("departure-arrival", "1", "2", 240, -70),
    }


def test_other_tracks_directions_and_days_do_not_conflict(warehouse):
    rows = stopping("1", 600) + stopping("2", 660, track="2") + stopping("3", 700, route="YAX")
    assert pairs_at_a(warehouse, rows + stopping("4", 900, day=DAY + timedelta(1))) == set()


def test_a_pass_comes_between_two_departures(warehouse):
    passing = train(
        "2", ("X", "departure", "1", 600, 0), ("A", "pass", "1", 900, 0), ("Y", "arrival", "1", 1200, 0)
    )
    pairs = pairs_at_a(warehouse, stopping("1", 600) + passing + stopping("3", 1200))
    assert {("departure-pass", "1", "2", 240, 0), ("pass-departure", "2", "3", 360, 0)} <= pairs
    assert "departure-departure" not in {pair[0] for pair in pairs}


def test_two_trains_planned_at_a_platform_at_once_have_a_negative_headway(warehouse):
    assert ("departure-arrival", "1", "2", -30, 0) in pairs_at_a(
        warehouse, stopping("1", 600) + stopping("2", 630)
    )


def test_buffers_are_negative_where_the_plan_is_infeasible(warehouse):
    declared = {"conflict": [{"location": "A", "pattern": "departure-departure", "headway_s": 200}]}
    load(warehouse, frame(stopping("1", 600) + stopping("2", 750) + stopping("3", 1200, delay_s=40)))
    derive_headways(warehouse, DEFAULTS.changed(headways=declared))
    buffers = warehouse.read(BUFFER_TIMES, location="A", pattern="departure-departure").sort("second_train")
    assert buffers.select("buffer_s", "effective_buffer_s", "status").rows() == [
        (-50, -50, "declared"),
        (250, 290, "declared"),
    ]


@given(
    st.lists(
        st.tuples(st.integers(0, 5000), st.sampled_from("12")),
        min_size=1,
        max_size=20,
        unique_by=lambda x: x[0],
    )
)
def test_pairs_are_the_neighbours_in_a_sorted_list(departures):
    rows = [row for at_s, track in departures for row in train(str(at_s), ("A", "departure", track, at_s, 0))]
    events = in_context(frame(rows).with_columns(delay_s=pl.lit(0.0)))
    found = planned_headways(events, presumed_conflicts(events, declared_single_tracks(()), ()))
    expected = set()
    for track in "12":
        times = sorted(at_s for at_s, own in departures if own == track)
        expected |= {
            (str(times[k - 1]), str(times[k]), times[k] - times[k - 1]) for k in range(1, len(times))
        }
    assert sorted(found.select("first_train", "second_train", "planned_headway_s").rows()) == sorted(expected)
