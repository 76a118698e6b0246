from datetime import date

import polars as pl
import pytest

from assets.base.errors import KnockonError
from assets.records.options import ReadOptions
from assets.timetables.reading import read_timetable
from assets.timetables.settings import TimetableOptions
from tests.assets.records.helpers import FEED, write, zipped
from tests.assets.timetables.helpers import blocks, links

THURSDAY = date(2025, 6, 12)


@pytest.fixture
def feed(tmp_path):
    def read(day=THURSDAY, route_types=None, **changed):
        files = {f"export/{name}.txt": text for name, text in (FEED | changed).items() if text is not None}
        return read_timetable(
            write(tmp_path / "feed.zip", zipped(**files)), TimetableOptions(route_types=route_types), day
        )

    return read


def clock(timetable):
    return timetable["planned"].dt.strftime("%d %H:%M").to_list()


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
        (
            {"routes": FEED["routes"].replace("106", "3")},
            "no rail trips; its route types are 3.*--route-types",
        ),
        ({"trips": FEED["trips"].replace("service_id", "service")}, "trips.txt: has no column 'service_id'"),
        ({"stop_times": FEED["stop_times"].replace("t,", "t,x")}, "no row can be used. Row 2"),
        ({"agency": "agency_timezone\nEurope/Berln\n"}, "Did you mean 'Europe/Berlin'"),
    ],
)
def test_a_broken_feed_is_refused_with_its_fault(feed, changed, message):
    with pytest.raises(KnockonError, match=message):
        feed(**changed)


BAD_ROWS = [
    ("stop_times", "t,8,b,soon,,,", "In row 9, arrival_time is 'soon'"),
    ("stop_times", "t,8,z,24:05:00,,,", "In row 10, stop_id 'z' is not in stops.txt"),
    ("stop_times", "t,1,b,24:05:00,,,", "In row 11, the trip_id and stop_sequence (t, 1) are those of an"),
    ("stop_times", "t,8,b,24:05:00,,,,,x", "In row 12, the fields do not fit"),
    ("stop_times", "T,8,b,24:05:00,,,", "In row 13, trip_id 'T' is not in trips.txt"),
    ("trips", "r,never,u,,", "In row 4, service_id 'never' is not in calendar.txt or calendar_dates.txt"),
    ("trips", "nowhere,w,v,,", "In row 5, route_id 'nowhere' is not in routes.txt"),
    ("calendar_dates", "w,20250612,3", "In row 4, exception_type is 3"),
    ("frequencies", "trip_id,start_time,end_time,headway_secs\nt,6:00,7:00,0", "not a whole number above 0"),
    ("transfers", "from_trip_id,to_trip_id,transfer_type\nt,z,4", "to_trip_id 'z' is not in trips.txt"),
]


def test_a_bad_row_costs_only_itself(feed, caplog):
    files = dict(FEED)
    for name, row, _ in BAD_ROWS:
        files[name] = files.get(name, "") + row + "\n"
    assert feed(**files).equals(feed())
    assert [note for _, _, note in BAD_ROWS if note not in caplog.text] == []


def test_route_types_can_be_picked_and_a_trip_may_have_its_own(feed, caplog):
    assert set(feed(route_types="3")["train"]) == {"x"}
    trips = "route_id,service_id,trip_id,trip_route_type\nr,w,t,714\nbus,w,x,2\n"
    assert set(feed(trips=trips)["train"]) == {"x"}
    assert "left out 1 trip not by rail (route type 714)" in caplog.text


def test_the_rail_feed_is_found_in_a_zip_of_zips(feed, tmp_path):
    rail = {f"{name}.txt": text for name, text in FEED.items()}
    bus = zipped(**rail | {"routes.txt": FEED["routes"].replace("106", "3")})
    path = write(tmp_path / "all.zip", zipped(**{"1/a.zip": bus, "2/a.zip": zipped(**rail)}))
    assert read_timetable(path, ReadOptions(), THURSDAY).equals(feed())
    write(path, zipped(**{"a.zip": zipped(**rail), "b.zip": zipped(**rail)}))
    with pytest.raises(KnockonError, match=r"More than one feed has rail trips: .*a\.zip and .*b\.zip"):
        read_timetable(path, ReadOptions(), THURSDAY)


def trips(**calls):
    """Each trip as "STOP MINUTE STOP MINUTE ...", on a route of its own."""
    rows = [
        f"{trip},{place},{stop},8:{minute}:00,8:{minute}:00\n"
        for trip, text in calls.items()
        for place, (stop, minute) in enumerate(zip(text.split()[::2], text.split()[1::2], strict=True))
    ]
    return {
        "routes": "route_id,route_type\n" + "".join(f"{route},2\n" for route in {trip[0] for trip in calls}),
        "trips": "route_id,service_id,trip_id\n" + "".join(f"{trip[0]},w,{trip}\n" for trip in calls),
        "stop_times": "trip_id,stop_sequence,stop_id,arrival_time,departure_time\n" + "".join(rows),
    }


def test_stations_that_share_a_name_stay_apart_and_platforms_do_not(feed):
    stops = """stop_id,stop_name,stop_lat,stop_lon,parent_station
        p,Mill,50,1,\np1,Mill,50,1,p\nq,Mill,50,1,\nq1,Mill,50,1,q
        r1,Park,51,1,\nr2,Park,51.001,1,\ns,Park,51.1,1,\nt,Dock,52,1,\nbus,Dock,53,1,
    """
    timetable = feed(stops=stops, **trips(t="p1 00 q1 01 r1 02 s 03 r2 04 t 05"))
    assert timetable["location"].unique(maintain_order=True).to_list() == [
        "Mill (p)",
        "Mill (q)",
        "Park (r1)",
        "Park (s)",
        "Dock",
    ]


TRANSFERS = "from_stop_id,to_stop_id,from_trip_id,to_trip_id,transfer_type,min_transfer_time\n"


def test_linked_trips_are_one_block_and_a_second_portion_waits(feed):
    running = trips(t="a 00 b 10", u="b 12 c 20", v="b 14 a 24", w="c 01 a 09")
    timetable = feed(transfers=TRANSFERS + ",,t,u,4,\n,,t,v,5,\n,,u,w,4,\n", **running)
    assert blocks(timetable) == {"t": "t", "u": "t", "v": None, "w": None}
    assert links(timetable) == [("turnaround", "t", "v", "Beta", None, None)]


def test_timed_transfers(feed):
    running = trips(
        f0="b 00 a2 05", f1="b 06 a2 11", f2="b 10 a2 14", g="a2 15 c 30", h="a2 16 c 31", back="a2 16 b 30"
    )
    rules = "a,a,,,1,120\na,a,f1,h,3,\n"
    assert links(feed(transfers=TRANSFERS + rules, **running)) == [
        ("connection", "f1", "g", "Alpha", 120, None),
        ("connection", "f2", "h", "Alpha", 120, None),
    ]
    named = "a2,a2,f0,back,1,\na2,a2,,,2,200\n"
    assert links(feed(transfers=TRANSFERS + named, **running)) == [
        ("connection", "f0", "back", "Alpha", 200, None)
    ]


def test_the_real_feed(real_data):
    timetable = read_timetable(real_data / "gtfs-db-long-distance", ReadOptions(), date(2017, 3, 15))
    assert timetable["train"].n_unique() == 719


def test_real_blocks_and_trams(real_data):
    path = real_data / "timetables" / "gtfs" / "lametro-rail-2022.zip"
    timetable = read_timetable(path, TimetableOptions(route_types="0-1"), date(2022, 10, 12))
    assert (timetable["train"].n_unique(), len(timetable), timetable["block"].n_unique()) == (
        1526,
        38_698,
        74,
    )
