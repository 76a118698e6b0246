"""Blocks and planned tracks, from each layout that has them."""

import json

import pytest

from quality_checks.tables.bookkeeping import SERVICE_DAYS
from tests.assets.records.helpers import finnish_train, load, read, stored, write

EVENT = "train,location,event,planned,actual,{}\n1,A,departure,2025-06-02 08:00,2025-06-02 08:01,{}\n"
STOP = "train,location,planned_arrival,planned_departure,actual_departure,{}\n1,A,,2025-06-02 08:00,,{}\n"
TIDES = (
    "service_date,trip_id_performed,stop_id,schedule_arrival_time,schedule_departure_time,"
    "actual_departure_time,{}\n2025-06-02,1,A,,2025-06-02 08:00,,{}\n"
)
MBTA = (
    "service_date,trip_id,stop_sequence,parent_station,scheduled_arrival_time,scheduled_departure_time,"
    "stop_timestamp,{}\n20250602,1,1,A,100,100,,{}\n"
)


@pytest.mark.parametrize(
    ("layout", "header", "row", "expected"),
    [
        (EVENT, "track,planned_track,block", "2,1,007", ("2", "1", "007")),
        (EVENT, "track,planned_track", ",1", (None, "1", None)),
        (EVENT, "planned_track", "1", ("1", "1", None)),
        (STOP, "track,Planned Track,block", "2,1,b", ("2", "1", "b")),
        (TIDES, "vehicle_id", "v", (None, None, "v")),
        (TIDES, "vehicle_id,block_id", "v,b", (None, None, "b")),
        (MBTA, "stop_id,vehicle_id", "70001,O-1", ("70001", None, "O-1")),
    ],
)
def test_tables(tmp_path, layout, header, row, expected):
    reading = read(write(tmp_path / "in.csv", layout.format(header, row)))
    assert reading["track", "planned_track", "block"] == [expected]


def test_the_commercial_track_is_planned(tmp_path):
    reading = read(write(tmp_path / "in.json", json.dumps([finnish_train(1)])))
    assert reading["track", "planned_track"][0] == ("8", "8")


def test_a_mapping(tmp_path):
    mapping = """
        train = "train"
        location = "location"
        event = "event"
        planned = "planned"
        actual = "actual"
        planned_track = "Sollgleis"
        block = "Umlauf"
    """
    path = write(tmp_path / "in.csv", EVENT.format("Sollgleis,Umlauf", "4,U1"))
    reading = read(path, mapping=str(write(tmp_path / "map.toml", mapping)))
    assert reading["track", "planned_track", "block"] == [("4", "4", "U1")]


@pytest.mark.parametrize("column", ["block", "planned_track"])
def test_a_change_to_either_alone_is_a_correction(warehouse, tmp_path, column):
    checksums = set()
    for value in "xy":
        done = load(warehouse, write(tmp_path / value, EVENT.format(f"track,{column}", f"1,{value}")))
        checksums.add(warehouse.read(SERVICE_DAYS)["checksum"].item())
    assert done.sources[0].fates["correction"] == 1
    assert stored(warehouse, column) == [("y",)]
    assert len(checksums) == 2
