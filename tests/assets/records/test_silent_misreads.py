"""Inputs that are easily read wrongly without any sign of it."""

import json
import tomllib

import polars as pl
import pytest

from assets.base.errors import KnockonError
from assets.records.reading import csv_files
from tests.assets.records.helpers import HEADER, read, write

SHOWN = ("location", "event", "delay_s")
STOPS = """
train = "run"
service_date = "day"
location = "at"
planned_arrival = "in"
planned_departure = "out"
"""


@pytest.fixture
def parse(tmp_path):
    def parsed(text, mapping=None):
        options = {"mapping": str(write(tmp_path / "m.toml", mapping))} if mapping else {}
        return read(write(tmp_path / "in", text), **options)

    return parsed


@pytest.mark.parametrize(
    "flags",
    [
        'arrival_cancelled = "no_arr"\ndeparture_cancelled = "no_dep"',
        'cancelled = "no_arr"',
        'cancelled = "no_dep"',
    ],
)
def test_each_side_of_a_stop_has_its_own_flag(parse, flags, caplog):
    text = "run,day,at,in,out,a,d,no_arr,no_dep\n5,2025-06-12,B,09:00,09:02,200,0,0,1\n"
    result = parse(text, f'{STOPS}arrival_delay_s = "a"\ndeparture_delay_s = "d"\n{flags}')
    assert result["delay_s", "cancelled"] == [(200, False), (None, True)]
    assert ("'no_arr' cancels arrivals" in caplog.text) == flags.startswith("cancelled")


def test_the_record_format_has_those_flags_too(parse):
    result = parse("""
        service_date,train,location,planned_arrival,planned_departure,actual_arrival,departure_cancelled
        2025-06-12,5,B,09:00,09:02,09:03,yes
    """)
    assert result["delay_s", "cancelled"] == [(180, False), (None, True)]


@pytest.mark.parametrize(
    ("times", "delays_s"),
    [
        ("2355 2359 0004 0007", [240, 180]),
        ("2355 2359 4 7", [240, 180]),
        ("2355.0 2359.0 2404.0 2407.0", [240, 180]),
        ("235500 235910 000400 000705", [250, 185]),
        ("2355H 2359 0004 0007H", [210, 210]),
        ("955 959 1004 1007", [240, 180]),
    ],
)
def test_times_without_a_colon(parse, times, delays_s):
    one, two, three, four = times.split()
    result = parse(f"{HEADER}2025-06-12,1,A,dep,{one},{two}\n2025-06-12,1,B,arr,{three},{four}\n")
    assert result["delay_s"] == delays_s


def test_a_date_with_a_time_without_a_colon(parse):
    assert parse(f"{HEADER}2025-06-12,1,A,dep,2025-06-12 0815,12.06.2025 0817\n")["delay_s"] == [120]


def test_seconds_of_the_day_are_not_taken_for_times(parse):
    rows = "".join(f"2025-06-12,1,{at},pass,{at},{at}\n" for at in (1230, 9075, 30600))
    with pytest.raises(KnockonError, match="no row can be used"):
        parse(HEADER + rows)


NESTED = """
rows = "plan.legs.calls"
train = "plan.run"
service_date = "day"
line = "plan.legs.line"
location = "plan.legs.calls.at"
planned_pass = "plan.legs.calls.time"
actual_pass = "plan.legs.calls.seen"
"""
LEGS = [
    {"line": "x", "calls": [{"at": "A", "time": "07:00"}, {"at": "B", "time": "07:05"}]},
    {"line": "y", "calls": [{"at": "C", "time": "07:09", "seen": "07:10"}]},
]
RUN = {"day": "2025-06-12", "plan": {"run": "3", "legs": LEGS}}


@pytest.mark.parametrize("kind", ["json", "parquet"])
def test_rows_at_any_depth(parse, tmp_path, kind):
    text = json.dumps([RUN]).encode()
    if kind == "parquet":
        pl.read_json(text).write_parquet(tmp_path / "p")
        text = (tmp_path / "p").read_bytes()
    assert parse(text, NESTED)["location", "line", "delay_s"] == [
        ("A", "x", None),
        ("B", "x", None),
        ("C", "y", 60),
    ]


def test_calls_that_rows_does_not_reach_are_reported(parse, caplog):
    parse(json.dumps(RUN), NESTED.replace('rows = "plan.legs.calls"', 'rows = "plan.legs"'))
    assert 'give rows = "plan.legs.calls"' in caplog.text
    with pytest.raises(KnockonError, match=r"no list 'legs.calls'.*Did you mean 'plan.legs.calls'"):
        parse(json.dumps(RUN), NESTED.replace('rows = "plan.', 'rows = "'))


def offered(parse, text):
    with pytest.raises(KnockonError, match="not recognised") as error:
        parse(text)
    return tomllib.loads(str(error.value).partition("To start from:")[2])


def test_the_mapping_offered_goes_by_values_as_well_as_names(parse):
    text = """
        Day,Train type,Train no,Stop id,Stop name,Planned platform,Arr time,Arr delay,Dep time,Dep actual
        12.06.2025,IC,1204,7,Ash,3,08:00,2,08:02,08:04
    """
    assert offered(parse, text) == {
        "train": "Train no",
        "location": "Stop name",
        "planned_arrival": "Arr time",
        "arrival_delay_s": "Arr delay",
        "planned_departure": "Dep time",
        "actual_departure": "Dep actual",
        "service_date": "Day",
        "planned_track": "Planned platform",
        "delay_in_minutes": "...",
    }


def test_the_mapping_offered_leaves_blank_what_it_cannot_tell(parse):
    mapping = offered(parse, "zug,halt,planned length,t1,t2\n1,Ash,1200,08:00,08:01\n")
    assert mapping == {"train": "zug", "location": "halt", "event": "...", "planned": "...", "actual": "..."}


def test_whole_numbers_written_as_floats(parse):
    result = parse("""
        service_date,train,location,event,planned,actual,track,line
        20250612.0,77.0,8500.0,dep,08:00,08:01,2.0,4.0
        20250612.0,77,8501.0,arr,08:09,08:09,,4.1
    """)
    assert result["train", "location", "track", "line"] == [
        ("77", "8500", "2", "4.0"),
        ("77", "8501", None, "4.1"),
    ]


def test_standing_before_the_first_stop_and_after_the_last_is_no_delay(parse, monkeypatch):
    monkeypatch.setattr(csv_files, "_BLOCK_BYTES", 64)
    result = parse("""
        service_date,trip_id_performed,trip_stop_sequence,stop_id,schedule_arrival_time,schedule_departure_time,actual_arrival_time,actual_departure_time
        2025-06-12,t,10,C,06:20,06:20,06:21,06:50
        2025-06-12,t,1,A,06:00,06:00,05:40,06:00
        2025-06-12,t,2,B,06:10,06:11,06:10,06:13
    """)
    assert result[SHOWN] == [
        ("A", "departure", 0),
        ("B", "arrival", 0),
        ("B", "departure", 120),
        ("C", "arrival", 60),
    ]


INFRABEL = (
    "DATDEP,TRAIN_NO,THOP1_COD,PTCAR_LG_NM_NL,PLANNED_DATE_ARR,PLANNED_TIME_ARR,PLANNED_DATE_DEP,"
    "PLANNED_TIME_DEP,REAL_DATE_ARR,REAL_TIME_ARR,REAL_DATE_DEP,REAL_TIME_DEP\n"
)


def infrabel(*points):
    day = "02JUN2025"
    return INFRABEL + "".join(
        f"{day},9,{code},{at}{f',{day},{planned}' * 2}{f',{day},{actual}' * 2}\n"
        for code, at, planned, actual in points
    )


def test_a_run_through_is_one_pass(parse):
    points = [("D", "A", "7:00:00", "7:00:20"), ("=", "B", "7:04:00", "7:04:00"), ("P", "C", "7:09:00", "")]
    assert parse(infrabel(*points))["event"] == ["pass", "arrival", "departure", "pass"]


@pytest.mark.parametrize(("seen_at_y", "order"), [("7:00:10", ["Y", "X"]), ("", ["X", "Y"])])
def test_actual_times_settle_the_order_within_a_planned_minute(parse, seen_at_y, order):
    points = [("D", "X", "7:00:00", "7:00:50"), ("D", "Y", "7:00:00", seen_at_y)]
    assert parse(infrabel(*points))["location"] == order
