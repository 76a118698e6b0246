from datetime import date

import pytest

from quality_checks.row_rules import Reason
from tests.assets.records.helpers import HEADER, NUMBERED

UNDATED = "train,location,event,planned,actual\n"


def run(day, *events, train="1", numbered=False):
    """Rows for events given as "location event planned [actual]"."""
    lines = []
    for number, event in enumerate(events, 1):
        location, kind, planned, *actual = event.split()
        lines.append(
            ",".join([day, train, *[str(number)] * numbered, location, kind, planned, "".join(actual)])
        )
    return "\n".join(lines) + "\n"


def test_a_delay_across_midnight(parse):
    result = parse(
        HEADER
        + run("2025-06-12", "A dep 23:58 00:03", train="clock")
        + run("2025-06-12", "A dep 00:01 23:59", train="early")
        + run("2025-06-12", "A dep 2025-06-12T23:58 2025-06-13T00:03", train="dated")
        + run("2025-06-12", "A dep 2025-06-12T23:58 2025-06-12T00:03", train="one date")
    )
    assert dict(result["train", "delay_s"]) == {"clock": 300, "early": -120, "dated": 300, "one date": 300}
    assert result.amended == [(5, Reason.ACROSS_MIDNIGHT)]


def test_hours_past_24(parse):
    result = parse(HEADER + run("2025-06-12", "A dep 23:50 24:01", "B arr 25:10 01:12", "C arr 49:00 49:03"))
    assert result.utc("planned") == ["12 21:50", "12 23:10", "13 23:00"]
    assert result["delay_s"] == [660, 120, 180]
    assert set(result["service_date"]) == {date(2025, 6, 12)}


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 0, 1]])
def test_clock_times_wrap_at_midnight_in_any_row_order(parse, order):
    events = ["A dep 23:40", "B pass 23:55", "C arr 00:10"]
    result = parse(HEADER + run("2025-06-12", *(events[place] for place in order)))
    assert result["location"] == ["A", "B", "C"]
    assert result.utc("planned") == ["12 21:40", "12 21:55", "12 22:10"]


def test_an_overnight_train_belongs_to_the_day_it_starts(parse):
    nights = [
        f"NJ,A,dep,2025-06-{day} 19:00,\nNJ,B,pass,2025-06-{day} 23:30,\n"
        f"NJ,C,pass,2025-06-{day + 1} 05:30,\nNJ,D,pass,2025-06-{day + 1} 09:00,\n"
        for day in (12, 13, 14, 20)
    ]
    result = parse(UNDATED + "".join(nights) + "early,A,dep,2025-06-13 00:20,\n")
    assert [day.day for day in result["service_date"]] == [12] * 4 + [13] * 5 + [14] * 4 + [20] * 4
    assert set(result["train"]) == {"NJ", "early"}


def test_the_spring_clock_change(parse):
    result = parse(HEADER + run("2025-03-30", "A dep 01:55 03:02", "B pass 02:10", "C arr 03:30 03:36"))
    assert result.utc("planned") == ["30 00:55", "30 01:10", "30 01:30"]
    assert result["delay_s"] == [420, None, 360]
    assert result.amended == [(3, Reason.SKIPPED_HOUR)]


@pytest.mark.parametrize("numbered", [False, True])
def test_the_autumn_clock_change_is_resolved_from_the_order_of_the_run(parse, numbered):
    events = [
        "A dep 01:50 01:54",
        "B pass 02:30 02:35",
        "C pass 02:57 02:03",
        "D pass 02:20 02:26",
        "E arr 03:05 03:10",
    ]
    result = parse((NUMBERED if numbered else HEADER) + run("2025-10-26", *events, numbered=numbered))
    assert result["location"] == list("ABCDE")
    assert result.utc("planned") == ["25 23:50", "26 00:30", "26 00:57", "26 01:20", "26 02:05"]
    assert result["delay_s"] == [240, 300, 360, 360, 300]
    assert not result.amended


def test_a_run_that_starts_or_stays_in_the_repeated_hour(parse):
    starts, stays = ("A dep 02:50 02:51", "B arr 03:05 03:06"), ("A dep 02:10 02:11", "B arr 02:30 02:29")
    result = parse(HEADER + run("2025-10-26", *starts) + run("2025-10-26", *stays, train="2"))
    assert result.utc("planned") == ["26 01:50", "26 02:05", "26 00:10", "26 00:30"]
    assert result["delay_s"] == [60, 60, 60, -60]
    assert result.amended == [(4, Reason.REPEATED_HOUR), (5, Reason.REPEATED_HOUR)]


MORNING = ("A dep 06:00", "B arr 06:10", "B dep 06:11", "C arr 06:20")
SECOND_TRAINS = {
    "the same way": ("A dep 21:00", "B arr 21:10", "B dep 21:11", "C arr 21:20"),
    "back": ("C dep 17:00", "B arr 17:10", "B dep 17:11", "A arr 17:20"),
    "elsewhere": ("X dep 12:00", "Y arr 12:10"),
    "soon after": ("A dep 06:40", "B arr 06:50", "B dep 06:51", "C arr 07:00"),
}


@pytest.mark.parametrize("numbered", [False, True])
@pytest.mark.parametrize("second", SECOND_TRAINS.values(), ids=SECOND_TRAINS)
def test_two_trains_with_one_number(parse, second, numbered):
    rows = "".join(run("2025-06-12", *events, numbered=numbered) for events in (MORNING, second))
    result = parse((NUMBERED if numbered else HEADER) + rows)
    assert result["train", "sequence", "location"] == [
        (train, number, event[0])
        for train, events in (("1", MORNING), ("1#2", second))
        for number, event in enumerate(events, 1)
    ]
    assert result.amended == [(6, Reason.SECOND_TRAIN)]


def test_two_numbered_trains_at_once_and_a_suffix_that_is_taken(parse):
    other = ("X dep 06:02", "Y arr 06:09", "Y dep 06:12", "Z arr 06:18")
    rows = [run("2025-06-12", *events, numbered=True) for events in (MORNING, other)]
    result = parse(NUMBERED + "".join(rows) + run("2025-06-12", "Q dep 09:00", train="1#2", numbered=True))
    routes = result.events.group_by("train").agg("location")
    assert {train: "".join(route) for train, route in routes.rows()} == {
        "1": "ABBC",
        "1#2": "Q",
        "1#3": "XYYZ",
    }


def test_a_train_that_calls_twice_at_a_station(parse):
    loop = (
        "A dep 08:00",
        "B arr 08:04",
        "B dep 08:05",
        "C arr 08:08",
        "C dep 08:10",
        "B arr 08:13",
        "B dep 08:14",
        "A arr 08:20",
    )
    result = parse(HEADER + run("2025-06-12", *loop[::-1]))
    assert result["train", "location"] == [("1", place) for place in "ABBCCBBA"]
    assert not result.set_aside


def test_events_in_one_minute_are_ordered_by_where_the_train_is(parse):
    result = parse(HEADER + run("2025-06-12", "C arr 08:00", "B dep 08:00", "B arr 08:00", "A dep 08:00"))
    assert result["location", "event"] == [
        ("A", "departure"),
        ("B", "arrival"),
        ("B", "departure"),
        ("C", "arrival"),
    ]


def test_repeated_and_contradicting_rows(parse):
    rows = (
        "A dep 08:00 08:01",
        "A dep 08:00 08:01",
        "B arr 08:10 08:11",
        "B arr 08:10 08:15",
        "C arr 08:22",
        "C arr 08:20",
    )
    result = parse(HEADER + run("2025-06-12", *rows))
    assert result["delay_s"] == [60, 300, None]
    assert result.utc("planned")[-1] == "12 06:20"
    assert result.n_duplicates == 1
    assert result.set_aside == [(4, Reason.SUPERSEDED), (6, Reason.SUPERSEDED)]


def test_a_point_sent_as_both_pass_and_stop(parse):
    rows = ("A dep 08:00", "B pass 08:10", "B arr 08:10", "B dep 08:11", "C pass 08:20", "B pass 08:30")
    result = parse(HEADER + run("2025-06-12", *rows))
    assert result["event"] == ["departure", "arrival", "departure", "pass", "pass"]
    assert result.set_aside == [(3, Reason.PASS_AT_STOP)]


def test_a_departure_before_its_arrival(parse):
    rows = (
        "A arr 08:00 08:02:10",
        "A dep 08:01 08:02:00",
        "B arr 08:10 08:40",
        "B dep 08:11 08:13",
        "C arr 08:20 08:12",
    )
    result = parse(HEADER + run("2025-06-12", *rows))
    assert result["delay_s"] == [130, 70, None, None, -480]
    assert result.amended == [(3, Reason.DEPARTURE_MOVED), (5, Reason.NEGATIVE_DWELL)]


def test_a_planned_departure_just_before_its_arrival_stays_after_it(parse):
    result = parse(HEADER + run("2025-06-12", "A dep 08:00", "B arr 08:10:30", "B dep 08:10", "C arr 08:20"))
    assert result["event"] == ["departure", "arrival", "departure", "arrival"]


def test_a_sequence_is_kept_as_given_unless_it_numbers_stops(parse):
    rows = ["1,30,B,arr,08:09", "1,10,A,dep,08:10", "2,1,A,dep,08:00", "2,2,B,dep,08:11", "2,2,B,arr,08:10"]
    result = parse(NUMBERED + "".join(f"2025-06-12,{row},\n" for row in rows))
    assert result["sequence", "event"] == [
        (10, "departure"), (30, "arrival"), (1, "departure"), (2, "arrival"), (3, "departure"),
    ]  # fmt: skip
