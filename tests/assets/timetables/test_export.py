from datetime import UTC, date, datetime, timedelta
from xml.etree import ElementTree
from zipfile import ZipFile

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from assets.base.errors import KnockonError
from assets.records.options import ReadOptions
from assets.timetables.export import write_timetable
from assets.timetables.reading import read_timetable
from assets.timetables.stated import COLUMNS, WAIT, completed

ZONE = "Europe/Oslo"
FORMATS = ["csv", "parquet", "xlsx", "xml"]
A, B, C = '=SUM(1,"2")', "<b> & 'Ø'", "{=A1}"


def run(train, day, start, *events, **labels):
    return [
        {
            "service_date": day,
            "train": train,
            "sequence": place,
            "location": location,
            "event": event,
            "cancelled": False,
        }
        | {"planned": start + timedelta(seconds=seconds), **labels, **(more[0] if more else {})}
        for place, (location, event, seconds, *more) in enumerate(events, 1)
    ]


def awkward():
    """The clocks go back at 01:00 UTC on 26 October."""
    day, start = date(2025, 10, 25), datetime(2025, 10, 25, 21, 50, tzinfo=UTC)
    wait = {"train": "007", "location": B, "minimum_s": 90.0}
    turn, later = {"waits_for": [wait | {"kind": "turnaround"}]}, timedelta(3)
    rows = [
        *run(
            "007", day, start,
            (A, "arrival", 0, {"track": "1"}),
            (A, "departure", 60, {"track": "1", "minimum_s": 30.0}),
            (C, "pass", 300.5, {"single_track": True, "minimum_s": 200.25}),
            (B, "arrival", 12_000, {"track": "+2"}),
            (B, "departure", 12_060, {"track": "'-3"}),
            line="@home", category="1E23", block="-b",
        ),
        *run(
            "1E23", day, start,
            (B, "departure", 12_300, {"waits_for": [wait | {"kind": "connection", "longest_wait_s": 120.0}]}),
            (C, "arrival", 13_000),
            block="-b",
        ),
        *run("x", day, start, (B, "departure", 20_000, turn), (A, "arrival", 20_500)),
        *run("007", day + later, start + later, (A, "departure", 0), (B, "arrival", 600), block="-b"),
    ]  # fmt: skip
    frame = pl.DataFrame(rows, schema_overrides={"waits_for": pl.List(WAIT)}, infer_schema_length=None)
    frame = frame.with_columns(
        pl.col("planned").dt.convert_time_zone(ZONE),
        planned_track="track",
        location_code=pl.when(location=A).then(pl.lit("0042")),
    )
    return completed(frame).select(COLUMNS).sort("service_date", "train", "sequence")


def again(timetable, path):
    write_timetable(timetable, path)
    return read_timetable(path, ReadOptions(timezone=ZONE))


@pytest.mark.parametrize("ending", FORMATS)
def test_what_is_written_is_read_back(tmp_path, ending):
    assert_frame_equal(again(awkward(), tmp_path / f"out.{ending}"), awkward())


def test_ordinary_times_are_times_in_a_sheet(tmp_path):
    ordinary = awkward().filter(service_date=date(2025, 10, 28))
    assert_frame_equal(again(ordinary, tmp_path / "out.xlsx"), ordinary)
    assert pl.read_excel(tmp_path / "out.xlsx")["planned"][0] == datetime(2025, 10, 28, 22, 50)


def test_text_stays_text(tmp_path):
    for ending in ("csv", "xlsx", "xml"):
        write_timetable(awkward(), tmp_path / f"out.{ending}")
    cells = pl.read_csv(tmp_path / "out.csv", infer_schema=False).unpivot()["value"]
    assert not cells.str.contains("^[-=+@]").any()
    assert b"<f" not in ZipFile(tmp_path / "out.xlsx").read("xl/worksheets/sheet1.xml")
    assert {ocp.get("name") for ocp in ElementTree.parse(tmp_path / "out.xml").iterfind(".//{*}ocp")} == {
        A,
        B,
        C,
    }


def test_a_failure_leaves_an_older_file_as_it_was(tmp_path):
    path = tmp_path / "out.xml"
    path.write_text("older")
    with pytest.raises(KnockonError, match=r"line 'a\\x07' has a control character"):
        write_timetable(awkward().with_columns(line=pl.lit("a\a")), path)
    with pytest.raises(KnockonError, match=r"must end in \.csv"):
        write_timetable(awkward(), tmp_path / "out.txt")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["older"]


def test_a_real_timetable_comes_back_from_railml(real_data, tmp_path):
    path = real_data / "timetables" / "railml" / "opentrack-zurich.railml"
    timetable = read_timetable(path, ReadOptions(timezone=ZONE))
    assert_frame_equal(again(timetable, tmp_path / "out.xml"), timetable)
