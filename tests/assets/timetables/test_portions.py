from datetime import date, datetime, timedelta

import polars as pl
import pytest

from assets.timetables.portions import coupled_stretches, shared_events

MAIN = "A 0 0, B 6 9, C 15 15, D 21 24, E 30 30"


def events(track="1", late_s=None, **runs):
    """Each run as "PLACE ARRIVAL DEPARTURE, ...", in minutes."""
    rows = []
    for train, text in runs.items():
        calls = [call.split() for call in text.split(",")]
        times = [
            (at, event, minute)
            for at, *both in calls
            for event, minute in zip(("arrival", "departure"), both, strict=True)
        ]
        for location, event, minute in times[1:-1]:
            planned = datetime(2025, 6, 12, 8) + timedelta(minutes=int(minute))
            rows.append((date(2025, 6, 12), train, location, event, planned, (late_s or {}).get(train)))
    schema = ["service_date", "train", "location", "event", "planned", "delay_s"]
    frame = pl.DataFrame(rows, schema, orient="row", schema_overrides={"delay_s": pl.Float64})
    return frame.with_columns(track=pl.lit(track, pl.String) if track != "own" else pl.col("train"))


def found(frame):
    return coupled_stretches(frame, shared_events(frame)).drop("service_date").rows()


def test_a_portion_shares_the_events_between_joining_and_dividing():
    frame = events(main=MAIN, other="X 0 0, B 7 9, C 15 15, D 21 26")
    assert found(frame) == [("other", "main", "B", "D", 4)]
    shared = shared_events(frame)
    assert frame[shared["row"]].drop("train").equals(frame[shared["leader_row"]].drop("train"))


def test_three_portions_have_one_leader():
    assert {row[1] for row in found(events(a="A 0 0, B 6 9", b="A 0 0, B 6 9", c=MAIN))} == {"c"}


@pytest.mark.parametrize(
    "frame",
    [
        events("own", main=MAIN, other=MAIN),
        events(main=MAIN, other=MAIN, late_s={"main": 0, "other": 120}),
        events(main=MAIN, other="X 0 0, C 15 15, D 21 24, Y 30 30"),
        events(None, main=MAIN, other="A 0 0, B 6 7, X 9 9"),
    ],
    ids=["other tracks", "other actual times", "joined at speed", "briefly side by side"],
)
def test_trains_that_only_look_coupled(frame):
    assert found(frame) == []


def test_the_same_actual_times_are_enough():
    assert len(found(events(None, {"a": 31, "b": 32}, a="A 0 0, B 2 2", b="A 0 0, B 2 2"))) == 1
