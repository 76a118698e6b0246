from datetime import date

import polars as pl
import pytest

from assets.base.errors import KnockonError
from assets.records.options import ReadOptions
from assets.timetables.reading import read_timetable
from tests.assets.records.helpers import FEED, NUMBERED, ZONE, write, zipped

OPTIONS = ReadOptions(timezone=ZONE)
THURSDAY = date(2025, 6, 12)


@pytest.fixture
def feed(tmp_path):
    def read(day=THURSDAY, **changed):
        files = {f"export/{name}.txt": text for name, text in (FEED | changed).items() if text is not None}
        return read_timetable(write(tmp_path / "feed.zip", zipped(**files)), ReadOptions(), day)

    return read


def clock(timetable):
    return timetable["planned"].dt.strftime("%d %H:%M").to_list()


def test_actual_times_have_no_say_in_a_timetable(tmp_path, caplog):
    rows = ["1,7,A,dep,08:00,{}", "1,9,B,arr,08:10,{}", "1,10,B,dep,08:11,{}", "1,11,C,arr,soon,{}"]
    results = []
    for actuals in (["08:01", "08:30", "08:12", ""], ["junk", "01/02/2025 08:00", "", "1900-01-01 00:00"]):
        text = "".join(
            f"2025-06-12,{row.format(actual)}\n" for row, actual in zip(rows, actuals, strict=True)
        )
        results.append(read_timetable(write(tmp_path / "t.csv", NUMBERED + text), OPTIONS))
    assert results[0].equals(results[1])
    assert results[0]["sequence"].to_list() == [7, 9, 10]
    assert "actual" not in results[0]
    assert [record.getMessage().partition("t.csv: ")[2] for record in caplog.records] == [
        "1 row left out, the first row 5: unreadable planned time."
    ] * 2


def test_a_timetable_needs_no_actual_column_and_one_day_can_be_picked(tmp_path):
    text = "train,location,event,planned,block\n1,A,dep,2025-06-12 08:00,X\n1,A,dep,2025-06-14 08:00,\n"
    path = write(tmp_path / "t.csv", text)
    picked = read_timetable(path, OPTIONS, THURSDAY)
    assert (clock(picked), picked["block"].to_list()) == (["12 08:00"], ["X"])
    with pytest.raises(
        KnockonError, match=r"no trains on 2025-06-13. It has 2 days from 2025-06-12 to 2025-06-14"
    ):
        read_timetable(path, OPTIONS, date(2025, 6, 13))


def test_a_feed_gives_its_rail_trips_as_events(feed, tmp_path, caplog):
    timetable = feed()
    assert timetable.select("train", "sequence", "location", "event", "track", "block").rows() == [
        ("007", 1, "Alpha", "departure", "2", "b1"),
        ("007", 2, "Beta", "pass", None, "b1"),
        ("007", 3, "Gamma", "arrival", None, "b1"),
        ("007", 4, "Gamma", "departure", None, "b1"),
        ("007", 5, "Alpha", "arrival", None, "b1"),
    ]
    assert clock(timetable) == ["12 23:50", "12 23:58", "13 00:10", "13 00:12", "14 01:00"]
    assert timetable["planned"].dtype.time_zone == "Europe/Berlin"
    assert timetable.select("line", "category").row(0) == ("RE 1", "RE")
    assert "left out 1 trip not by rail" in caplog.text
    assert "left out 1 stop without a time" in caplog.text
    for name, text in FEED.items():
        write(tmp_path / "folder" / f"{name}.txt", text.encode("utf-8-sig"))
    assert read_timetable(tmp_path / "folder", ReadOptions(), THURSDAY).equals(timetable)


def test_calendars_and_their_exceptions(feed):
    assert [day.day for day in feed(None)["service_date"].unique().sort()] == [9, 10, 12, 13, 15]
    with pytest.raises(
        KnockonError, match=r"no trains on 2025-06-11. It has 5 days from 2025-06-09 to 2025-06-15"
    ):
        feed(date(2025, 6, 11))
    assert feed(None, calendar=None)["service_date"].unique().to_list() == [date(2025, 6, 15)]


def test_frequencies_repeat_a_trip_up_to_but_not_at_the_end(feed):
    timetable = feed(frequencies="trip_id,start_time,end_time,headway_secs\nt,6:00:00,7:00:00,1200\n")
    passes = timetable.filter(event="pass")
    assert passes["train"].to_list() == ["007 06:00", "007 06:20", "007 06:40"]
    assert clock(passes) == ["12 06:08", "12 06:28", "12 06:48"]


def test_feed_times_count_from_noon_less_twelve_hours(feed):
    times = "trip_id,stop_sequence,stop_id,arrival_time,departure_time\nt,1,a,,1:30:00\nt,2,c,8:00:00,\n"
    timetable = feed(
        date(2025, 3, 30), stop_times=times, calendar_dates="service_id,date,exception_type\nw,20250330,1\n"
    )
    assert clock(timetable) == ["30 00:30", "30 08:00"]


def test_trips_that_share_a_number(feed):
    timetable = feed(trips=FEED["trips"].replace("bus,w,x,,", "r,w,x,007,"))
    assert timetable.filter(sequence=1).select("train", pl.col("planned").dt.hour()).rows() == [
        ("007", 9),
        ("007#2", 23),
    ]


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"stops": None}, "has no stops.txt"),
        ({"calendar": None, "calendar_dates": None}, "neither calendar.txt nor calendar_dates.txt"),
        ({"routes": FEED["routes"].replace("106", "3")}, "no rail trips; its route types are 3"),
        ({"trips": FEED["trips"].replace("service_id", "service")}, "trips.txt: has no column 'service_id'"),
        ({"stop_times": FEED["stop_times"].replace("23:58:00", "soon")}, "row 3: arrival_time is 'soon'"),
        ({"stop_times": FEED["stop_times"].replace(",c,", ",z,")}, "row 5: stop_id 'z' is not in stops.txt"),
        (
            {"stop_times": FEED["stop_times"].replace("t,5,", "t,1,")},
            "row 3: repeats the trip_id and stop_seq",
        ),
        ({"agency": "agency_timezone\nEurope/Berln\n"}, "Did you mean 'Europe/Berlin'"),
        ({"frequencies": "trip_id,start_time,end_time,headway_secs\nt,6:00,7:00,0\n"}, "above 0"),
    ],
)
def test_a_broken_feed_is_refused_with_its_fault(feed, changed, message):
    with pytest.raises(KnockonError, match=message):
        feed(**changed)


def test_the_real_feed(real_data):
    timetable = read_timetable(real_data / "gtfs-db-long-distance", ReadOptions(), date(2017, 3, 15))
    assert timetable["train"].n_unique() == 719


@pytest.mark.parametrize("name", ["brussels/2025-03.parquet", "weymouth/2018-07.parquet"])
def test_every_real_row_comes_out_under_its_own_key(real_data, name):
    key = ["service_date", "train", "sequence", "location", "event"]
    expected = pl.read_parquet(real_data / name).select(key).sort(key)
    assert read_timetable(real_data / name, OPTIONS).select(key).equals(expected)
