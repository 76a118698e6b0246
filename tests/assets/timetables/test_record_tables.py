from datetime import date

import polars as pl
import pytest

from assets.base.errors import KnockonError
from assets.records.options import ReadOptions
from assets.timetables.reading import read_timetable
from tests.assets.records.helpers import NUMBERED, ZONE, write

OPTIONS = ReadOptions(timezone=ZONE)
THURSDAY = date(2025, 6, 12)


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


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("minimum_s", "-5", "train 1 at A: minimum_s is '-5', not a number of seconds"),
        ("single_track", "partly", "not true or false"),
        ("waits_for", "2", "not a list in JSON"),
        ("waits_for", "[{}]", "train 1 at A: waits_for: kind: Field required"),
    ],
)
def test_a_stated_constraint_that_cannot_be_read(tmp_path, column, value, message):
    text = f"train,location,event,planned,{column}\n1,A,dep,2025-06-12 08:00,{value}\n"
    with pytest.raises(KnockonError, match=message):
        read_timetable(write(tmp_path / "t.csv", text), OPTIONS)


@pytest.mark.parametrize("name", ["brussels/2025-03.parquet", "weymouth/2018-07.parquet"])
def test_every_real_row_comes_out_under_its_own_key(real_data, name):
    key = ["service_date", "train", "sequence", "location", "event"]
    expected = pl.read_parquet(real_data / name).select(key).sort(key)
    assert read_timetable(real_data / name, OPTIONS).select(key).equals(expected)
