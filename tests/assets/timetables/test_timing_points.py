from datetime import UTC, date, datetime, timedelta

import polars as pl

from assets.timetables.stated import completed
from assets.timetables.timing_points import at_recorded_points, to_forecast

EVENTS = {"a": "arrival", "d": "departure", "p": "pass"}


def events(**trains):
    """Each train as "PLACE EVENT MINUTE, ...", with the event's first letter."""
    start = datetime(2025, 6, 12, 8, tzinfo=UTC)
    rows = [
        (train, place, location, EVENTS[event], start + timedelta(minutes=float(minute)))
        for train, text in trains.items()
        for place, (location, event, minute) in enumerate(map(str.split, text.split(",")), 1)
    ]
    frame = pl.DataFrame(rows, ["train", "sequence", "location", "event", "planned"], orient="row")
    return completed(frame.with_columns(service_date=date(2025, 6, 12), cancelled=False))


def given(plan, history, single=(), wanted=()):
    stretches = pl.DataFrame(single, {"one": pl.String, "other": pl.String}, orient="row")
    return to_forecast(at_recorded_points(plan, history, stretches, set(history["location"])), wanted)


def text(rows, train="t"):
    own = rows.filter(train=train).select("location", "event", pl.col("planned").dt.minute())
    return ", ".join(f"{location} {event[0]} {minute}" for location, event, minute in own.rows())


RECORDED = events(r="A d 0, B p 2, C a 10, C d 11, D a 20")


def test_recorded_points_are_put_in_and_unknown_ones_left_out_with_their_minimum_times():
    plan = events(t="A d 0, X p 10, C a 20, C d 22, D a 30").with_columns(
        minimum_s=pl.Series([None, 540.0, 300.0, 45.0, None]),
        single_track=pl.Series([None, True, True, None, None]),
    )
    rows = given(plan, events(r="A d 0, B p 4, C a 16, C d 17, D a 26"))
    assert text(rows) == "A d 0, B p 5, C a 20, C d 22, D a 30"
    assert rows["minimum_s"].to_list() == [None, 270, 570, 45, None]
    assert rows["single_track"].to_list() == [False, True, True, False, False]


def test_a_pass_is_an_arrival_and_a_departure_where_the_records_write_it_so():
    assert text(given(events(t="B p 0, C p 7, D a 16"), RECORDED)) == "B p 0, C a 7, C d 7, D a 16"


def test_a_much_slower_train_is_not_sent_the_recorded_way():
    assert text(given(events(t="A d 0, C a 40"), RECORDED)) == "A d 0, C a 40"


def test_an_unknown_point_stays_if_it_matters():
    usual, slower = "C d 0, X a 4, X d 5, D a 9", "C d 0, X a 5, X d 7, D a 13"
    assert text(given(events(t=usual), RECORDED)) == "C d 0, D a 9"
    assert text(given(events(t=slower), RECORDED)) == slower
    assert text(given(events(t=usual), RECORDED, wanted={"X"})) == usual
    crossing = events(t=usual, back="D d 0, X p 4.5, C a 9")
    assert text(given(crossing, RECORDED)) == "C d 0, D a 9"
    assert text(given(crossing, RECORDED, [("C", "D")])) == usual
