import re
from datetime import date

import pytest

from assets.base.errors import KnockonError
from assets.records.options import ReadOptions
from assets.records.reading import limits
from assets.timetables.reading import read_timetable
from tests.assets.timetables.helpers import THURSDAY, blocks, links, read, shown

NAMES = {"a": "Åby", "b": "Berg", "c": "Cove", "d": "Dale", "x": "Berg"}


def call(ocp, arrival=None, departure=None, kind="stop", inner="", more=""):
    times = "".join(
        f" {side}='{time}:00'" for side, time in (("arrival", arrival), ("departure", departure)) if time
    )
    return f"<ocpTT ocpRef='{ocp}' ocpType='{kind}' {more}><times scope='scheduled'{times}/>{inner}</ocpTT>\n"


def part(id, *calls, period=None):
    days = f"<operatingPeriodRef ref='{period}'/>" if period else ""
    inner = f"{days}<ocpsTT>\n{''.join(calls)}</ocpsTT>"
    return f"<trainPart id='{id}' categoryRef='re' line='L'>{inner}</trainPart>"


def hop(id, start, departure, end, arrival, inner="", **more):
    return part(id, call(start, None, departure, inner=inner), call(end, arrival), **more)


def train(number, *steps, kind="operational"):
    sequences = "".join(
        f"<trainPartSequence sequence='{place}'>"
        + "".join(f"<trainPartRef ref='{id}' position='{at}'/>" for at, id in enumerate(step.split(), 1))
        + "</trainPartSequence>"
        for place, step in enumerate(steps, 1)
    )
    return f"<train id='t{number}' type='{kind}' trainNumber='{number}'>{sequences}</train>"


def railml(parts, trains=None, before="", after="", tracks=""):
    ocps = "".join(f"<ocp id='{id}' name='{name}' code='{id.upper()}'/>" for id, name in NAMES.items())
    trains = trains or [train(id, id) for id in (text.split("'")[1] for text in parts)]
    return (
        "<?xml version='1.0' encoding='UTF-8'?>\n<railml version='2.2' xmlns='http://www.railml.org/schemas/2013'>\n"
        f"<infrastructure>{tracks}<operationControlPoints>{ocps}</operationControlPoints></infrastructure>\n"
        f"<timetable>{before}<categories><category id='re' code='RE'/></categories>\n"
        f"<trainParts>{''.join(parts)}</trainParts><trains>{''.join(trains)}</trains>{after}</timetable></railml>"
    )


@pytest.fixture
def parse(tmp_path):
    return lambda content, day=THURSDAY, **options: read(tmp_path / "file", content, day, **options)


def least(seconds):
    return f"<sectionTT><runTimes minimalTime='{seconds}'/></sectionTT>"


PLAIN = railml(
    [
        part(
            "p",
            call("a", "23:40", "23:50", inner=least("PT2M") + "<times scope='actual' departure='23:59:00'/>"),
            call("x", kind="pass", inner=least("PT1M30.5S")),
            call("b", None, "23:55", "pass", least("PT4M")),
            call(
                "c",
                "23:59",
                "00:01",
                inner="<stopDescription><stopTimes minimalTime='PT45S'/></stopDescription>",
                more="trackInfo='3'",
            ),
            call("d", "00:10"),
        )
    ]
)


def test_times_tracks_and_minimum_times(parse):
    timetable = parse(PLAIN)
    assert shown(timetable, "location", "event", "planned", "track", "minimum_s") == [
        ("Åby", "departure", "12 23:50:00", None, None),
        ("Berg (B)", "pass", "12 23:55:00", None, 210.5),
        ("Cove", "arrival", "12 23:59:00", "3", 240),
        ("Cove", "departure", "13 00:01:00", "3", 45),
        ("Dale", "arrival", "13 00:10:00", None, None),
    ]
    assert shown(timetable, "category", "line", "location_code")[0] == ("RE", "L", "A")


def test_without_trains_each_part_is_one(parse):
    assert parse(re.sub("<trains>.*</trains>", "", PLAIN)).equals(parse(PLAIN))


def test_other_encodings_and_prefixes_give_the_same(parse):
    expected = parse(PLAIN)
    prefixed = (
        PLAIN.replace("<", "<r:").replace("<r:/", "</r:").replace("<r:?", "<?").replace("xmlns", "xmlns:r")
    )
    for content in (
        PLAIN.replace("\n", "\r\n").encode("utf-16"),
        PLAIN.replace("UTF-8", "cp850").encode("cp850"),
        prefixed,
    ):
        assert parse(content).equals(expected)


def test_chained_and_coupled_parts_are_one_train_and_a_portion_waits_for_it(parse):
    parts = [
        hop("front", "a", "08:00", "b", "08:10"),
        hop("rear", "a", "08:00", "b", "08:10"),
        hop("on", "b", "08:14", "c", "08:20"),
        hop("off", "b", "08:16", "d", "08:25"),
    ]
    trains = [train(1, "front rear", "on"), train(2, "off"), train(9, "rear", "off", kind="commercial")]
    timetable = parse(railml(parts, trains))
    assert shown(timetable, "event", "planned", train="1") == [
        ("departure", "12 08:00:00"),
        ("arrival", "12 08:10:00"),
        ("departure", "12 08:14:00"),
        ("arrival", "12 08:20:00"),
    ]
    assert set(timetable["train"]) == {"1", "2"}
    assert links(timetable) == [("turnaround", "1", "2", "Berg", None, None)]


def calendar(**periods):
    own = "".join(
        f"<operatingPeriod id='{id}' timetablePeriodRef='y' {text}</operatingPeriod>"
        for id, text in periods.items()
    )
    return (
        "<timetablePeriods><timetablePeriod id='y' startDate='2025-06-09' endDate='2025-06-15'><holidays>"
        f"<holiday holidayDate='2025-06-10'/></holidays></timetablePeriod></timetablePeriods>"
        f"<operatingPeriods>{own}</operatingPeriods>"
    )


def test_operating_periods(parse):
    periods = calendar(
        mask="bitMask='1000011'><operatingDay operatingCode='1111111'/>",
        week="><operatingDay operatingCode='1111100'>"
        "<operatingDayDeviance operatingCode='0000000' holidayOffset='0'/></operatingDay>"
        "<specialService type='exclude' startDate='2025-06-12' endDate='2025-06-13'/>"
        "<specialService type='include' singleDate='2025-06-15'/>",
        late="startDate='2025-06-14' endDate='2025-06-15'>",
    )
    text = railml(
        [hop(id, "a", "08:00", "b", "08:10", period=id) for id in ("mask", "week", "late")], before=periods
    )
    days = parse(text, None).filter(sequence=1).rows_by_key("train", named=True)
    assert {name: [row["service_date"].day for row in rows] for name, rows in days.items()} == {
        "mask": [9, 14, 15],
        "week": [9, 11, 15],
        "late": [14, 15],
    }
    with pytest.raises(KnockonError, match=r"no trains on 2025-06-12. It has 4 days from 2025-06-09"):
        parse(text)


@pytest.mark.parametrize("after_midnight", ["bitMask='0000100'>", "bitMask='0001000' dayOffset='1'>"])
def test_a_part_after_midnight(parse, after_midnight):
    parts = [
        hop("p", "a", "23:00", "b", "23:58", period="one"),
        hop("q", "b", "00:02", "c", "00:30", period="two"),
    ]
    timetable = parse(
        railml(parts, [train(1, "p", "q")], calendar(one="bitMask='0001000'>", two=after_midnight)), None
    )
    assert set(timetable["service_date"]) == {THURSDAY}
    assert shown(timetable, "planned")[-1] == ("13 00:30:00",)


def test_a_file_without_dates_is_read_for_its_busiest_weekday(parse, caplog):
    periods = "<operatingPeriod id='w'><operatingDay operatingCode='0000010'/></operatingPeriod>"
    timetable = parse(railml([hop("p", "a", "08:00", "b", "08:10", period="w")], before=periods), None)
    assert [day.isoweekday() for day in set(timetable["service_date"])] == [6]
    assert "has no dates" in caplog.text


def test_single_track_is_one_that_serves_both_ways_alone(parse):
    def track(id, *ocps, more=""):
        between = "".join(
            f"<crossSection pos='{at}' ocpRef='{ocp}'/>" for at, ocp in enumerate(ocps[1:-1], 1)
        )
        ends = "".join(
            f"<{end}><macroscopicNode ocpRef='{ocp}'/></{end}>"
            for end, ocp in (("trackBegin", ocps[0]), ("trackEnd", ocps[-1]))
        )
        return f"<track id='{id}' {more}><trackTopology>{ends}{between}</trackTopology></track>"

    tracks = track("k1", *"abcd") + track("k2", *"ab") + track("k3", *"dx", more="mainDir='up'")
    run = part("p", *(call(ocp, None, f"08:0{at}", "pass") for at, ocp in enumerate("xdcba")))
    assert parse(railml([run], tracks=tracks))["single_track"].to_list() == [None, None, True, True, None]


def test_a_rostering_gives_blocks_and_minimum_turns(parse):
    def block(id, *parts, more=""):
        steps = "".join(
            f"<blockPartSequence sequence='{at}' {more}><blockPartRef ref='w{id}'/></blockPartSequence>"
            for at, id in enumerate(parts)
        )
        return f"<block id='{id}' name='duty {id}'>{steps}</block>"

    parts = [hop(id, "ab"[at % 2], f"0{at}:00", "ba"[at % 2], f"0{at}:40") for at, id in enumerate("pqrs")]
    rostering = (
        "<rostering>"
        + "".join(f"<blockPart id='w{id}' trainPartRef='{id}'/>" for id in "pqr")
        + block("one", "p", "q")
        + block("two", "r", more="preProcessingTime='PT7M'")
        + "<circulation blockRef='one' nextBlockRef='two'/>"
        + "<circulation blockRef='two' nextBlockRef='one'/></rostering>"
    )
    timetable = parse(railml(parts, after=rostering))
    assert blocks(timetable) == {**dict.fromkeys("pqr", "duty one"), "s": None}
    assert links(timetable) == [("turnaround", "q", "r", "Åby", 420, None)]


def test_connections(parse, caplog):
    def stated(*connections):
        return f"<connections>{''.join(f'<connection {text}/>' for text in connections)}</connections>"

    expected = stated(
        "trainRef='tr' connOperation='IsExpectedBy'", "trainRef='ts' connOperation='turnaround'"
    )
    waiting = stated(
        "trainRef='tp' connOperation='IsWaitingFor' minConnTime='PT2M' maxConnTime='PT8M'",
        "trainRef='tr' connOperation='IsWaitingFor' notGuaranteed='true'",
    )
    parts = [
        part("p", call("a", None, "08:00"), call("b", "08:10", inner=expected)),
        hop("q", "b", "08:15", "c", "08:30", waiting),
        hop("r", "b", "08:16", "d", "08:30"),
        hop("s", "b", "08:30", "a", "08:40"),
    ]
    assert links(parse(railml(parts))) == [
        ("connection", "p", "q", "Berg", 120, 180),
        ("connection", "p", "r", "Berg", None, None),
        ("turnaround", "p", "s", "Berg", None, None),
    ]
    assert "no train waits for 1 connection" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<railml ", "<!DOCTYPE railml [<!ENTITY e 'text'>]>\n<railml ", "line 2: has a DOCTYPE"),
        ("23:55:00", "23.55", "line 8: departure is '23.55', not a time"),
        ("PT4M", "4 min", "line 8: minimalTime is '4 min', not a duration"),
        ("ocpRef='d'", "ocpRef='z'", "line 10: there is no ocp with the id 'z'"),
        ("ref='p'", "ref='z'", "line 11: there is no trainPart with the id 'z'"),
        ("</railml>", "", "not valid XML at line 11.*cut off"),
        ("'Cove'", "'A & B'", "not valid XML at line 3"),
        ("version='2.2'", "version='3.1'", "this is railML 3.1"),
        ("<timetable>", "<timetable>" + "<deep>" * limits.XML_DEPTH, "line 4: over the limit of 50 levels"),
    ],
)
def test_a_broken_file_is_refused_with_the_place(parse, old, new, message):
    with pytest.raises(KnockonError, match=message):
        parse(PLAIN.replace(old, new))


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("fbs-ebl-2015-04.xml", (280, 6945)),
        ("fbs-ebl-simple.xml", (8, 168)),
        ("opentrack-zurich.railml", (50, 442)),
    ],
)
def test_real_files(real_data, name, counts):
    timetable = read_timetable(real_data / "timetables" / "railml" / name, ReadOptions(), date(2025, 6, 12))
    assert (timetable["train"].n_unique(), len(timetable)) == counts
