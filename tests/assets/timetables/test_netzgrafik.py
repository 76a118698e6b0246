import json

import polars as pl
import pytest

from assets.base.errors import KnockonError
from assets.records.options import ReadOptions
from assets.timetables.reading import read_timetable
from tests.assets.timetables.helpers import THURSDAY, blocks, links, read, shown


def section(id, trainrun, source, target, departure, minutes):
    """Symmetric about the full hour."""
    times = {
        "sourceDeparture": departure,
        "targetArrival": departure + minutes,
        "targetDeparture": 240 - departure - minutes,
        "sourceArrival": 240 - departure,
    }
    ends = {"id": id, "trainrunId": trainrun, "sourceNodeId": source, "targetNodeId": target}
    return (
        ends
        | {"travelTime": {"time": minutes}}
        | {name: {"time": at % 60, "consecutiveTime": at} for name, at in times.items()}
    )


def node(id, name, sections, **more):
    ports = [{"id": 10 * id + section, "trainrunSectionId": section} for section in sections]
    stops = {"A": {"haltezeit": 1.5, "no_halt": False}}
    return {
        "id": id,
        "betriebspunktName": name[0],
        "fullName": name,
        "ports": ports,
        "trainrunCategoryHaltezeiten": stops,
    } | more


@pytest.fixture
def document():
    """Line 1 runs Ash - Bay - Cliff - Dune every other hour. Line 2 runs Cliff - Elm in the morning."""
    return {
        "nodes": [
            node(1, "Ash", [1]),
            node(2, "Bay", [1, 2], transitions=[{"port1Id": 21, "port2Id": 22, "isNonStopTransit": True}]),
            node(
                3,
                "Cliff",
                [2, 3, 4],
                transitions=[{"port1Id": 33, "port2Id": 32}],
                connections=[{"port1Id": 32, "port2Id": 34}],
                connectionTime=3,
            ),
            node(4, "Dune", [3]),
            node(5, "Elm", [4]),
        ],
        "trainrunSections": [
            section(2, 1, 2, 3, 15, 70),
            section(1, 1, 1, 2, 5, 10),
            section(3, 1, 3, 4, 87, 20),
            section(4, 2, 3, 5, 30, 10),
        ],
        "trainruns": [
            {"id": 1, "name": "1", "categoryId": 0, "frequencyId": 0},
            {
                "id": 2,
                "name": "2",
                "categoryId": 0,
                "frequencyId": 1,
                "trainrunTimeCategoryId": 1,
                "direction": "one_way",
            },
        ],
        "metadata": {
            "trainrunCategories": [
                {"id": 0, "shortName": "IR", "fachCategory": "A", "minimalTurnaroundTime": 12}
            ],
            "trainrunFrequencies": [
                {"id": 0, "frequency": 120, "offset": 60},
                {"id": 1, "frequency": 30, "offset": 0},
            ],
            "trainrunTimeCategories": [
                {"id": 1, "weekday": [4], "dayTimeInterval": [{"from": 360, "to": 420}]}
            ],
        },
    }


@pytest.fixture
def parse(tmp_path):
    return lambda document, day=THURSDAY, encoding="utf-8": read(
        tmp_path / "file", json.dumps(document).encode(encoding), day
    )


def test_lines_are_rolled_out_over_a_day(parse, document):
    timetable = parse(document)
    assert shown(timetable, "location", "event", "planned", "minimum_s", train="IR 1 Ash 05:05") == [
        ("Ash", "departure", "12 05:05:00", None),
        ("Bay", "pass", "12 05:15:00", None),
        ("Cliff", "arrival", "12 06:25:00", None),
        ("Cliff", "departure", "12 06:27:00", 90),
        ("Dune", "arrival", "12 06:47:00", None),
    ]
    assert timetable.filter(line="IR 1")["train"].n_unique() == 24
    assert set(timetable.filter(line="IR 2")["train"]) == {"IR 2 Cliff 06:00", "IR 2 Cliff 06:30"}
    assert set(parse(document, THURSDAY.replace(day=13))["line"]) == {"IR 1"}
    assert parse(document, encoding="utf-16").equals(timetable)


def test_turnarounds_and_connections(parse, document):
    timetable = parse(document)
    stated = links(timetable)
    assert ("turnaround", "IR 1 Ash 05:05", "IR 1 Dune 07:13", "Dune", 720, None) in stated
    # It is back at 08:55, too late for the 09:05.
    assert ("turnaround", "IR 1 Dune 07:13", "IR 1 Ash 11:05", "Ash", 720, None) in stated
    assert ("connection", "IR 1 Ash 05:05", "IR 2 Cliff 06:30", "Cliff", 180, None) in stated
    assert len({block for train, block in blocks(timetable).items() if train.startswith("IR 1")}) == 3


def test_a_file_from_another_program_has_no_ports(parse, document):
    for one in document["nodes"]:
        del one["ports"]
    assert shown(parse(document), "location", "planned", train="IR 1 Ash 05:05")[-1] == (
        "Dune",
        "12 06:47:00",
    )


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("targetNodeId", 9, "trainrun section 1: targetNodeId 9 is not in the file"),
        ("travelTime", {"time": "soon"}, "trainrunSections #2 travelTime time: .*number"),
        ("extra", json.loads("[" * 30 + "]" * 30), "levels of nesting"),
    ],
)
def test_a_broken_file_is_refused_with_the_place(parse, document, key, value, message):
    document["trainrunSections"][1][key] = value
    with pytest.raises(KnockonError, match=message):
        parse(document)


@pytest.mark.parametrize(
    ("name", "counts"), [("netzgrafik_demo_standalone_github", (82, 1140)), ("Demo_OL_LZ", (64, 328))]
)
def test_real_files_in_two_hours(real_data, name, counts):
    timetable = read_timetable(real_data / "timetables" / "netzgrafik" / f"{name}.json", ReadOptions())
    starting = timetable.filter(pl.col("planned").first().over("train").dt.hour().is_in([9, 10]))
    assert (starting["train"].n_unique(), len(starting)) == counts
