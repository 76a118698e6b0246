"""Files as people save them give the same result as clean ones, or a message that says what to do."""

import gzip
import json
from datetime import date, time, timedelta

import polars as pl
import pytest

from assets.base.errors import KnockonError
from assets.records.reading import csv_files, limits
from quality_checks.row_rules import Reason
from tests.assets.records.helpers import HEADER, ZONE, saved, workbook, zipped

CLEAN = """\
service_date,train,location,event,planned,actual
2025-06-13,007,Liège,departure,2025-06-13 21:23:00,2025-06-13 21:25:40
2025-06-13,007,Gent,arrival,2025-06-13 22:26:00,
2025-06-13,1E23,Gent,pass,2025-06-13 08:03:00,2025-06-13 08:02:30
"""
EXPECTED = [
    ("007", "Liège", "departure", 160),
    ("007", "Gent", "arrival", None),
    ("1E23", "Gent", "pass", -30),
]
TEXT = pl.read_csv(CLEAN.encode(), infer_schema=False)
TYPED = TEXT.with_columns(pl.col("service_date").str.to_date(), pl.col("planned", "actual").str.to_datetime())


VARIANTS = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n").replace(",", ";").encode("cp1252"),
    "old mac line ends": CLEAN.replace("\n", "\r").encode(),
    "decomposed accent": CLEAN.replace("è", "e\u0300").encode(),
    "header case": CLEAN.replace("service_date,train", " Service Date ,TRAIN").encode(),
    "title and empty rows": ("sep=,\nPunctuality, June\n\n" + CLEAN.replace("\n", "\n,,,,,\n\n")).encode(),
    "spaces": CLEAN.replace(",", " , ").encode(),
    "quoted after spaces": "".join(
        '"' + line.replace(",", '", "') + '"\n' for line in CLEAN.splitlines()
    ).encode(),
    "guarded number": CLEAN.replace("007", '="007"').encode(),
    "trailing separators": CLEAN.replace("0\n", "0,,\n").encode(),
    "a separator after each row": (HEADER + CLEAN.partition("\n")[2].replace("\n", ",\n")).encode(),
    "short row": CLEAN.replace(",\n", "\n").encode(),
    "no last line end": CLEAN.strip().encode(),
    "danish events": CLEAN.replace("departure", "U").replace("arrival", "I").replace("pass", "G").encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(
        **{"../a/b.csv.gz": "junk", "a/b.gz": gzip.compress(CLEAN.encode()), "README.txt": "Hello"}
    ),
    "parquet": saved(TYPED.write_parquet),
    "parquet with zone": saved(
        TYPED.with_columns(
            pl.col(pl.Datetime).dt.replace_time_zone(ZONE).dt.cast_time_unit("ns")
        ).write_parquet
    ),
    "json lines": TEXT.write_ndjson().replace('"1E23"', "1E23").encode(),
    "wrapped json": json.dumps({"count": 3, "data": TEXT.to_dicts()}, indent=1).encode(),
    "xlsx": workbook(Notes=[["Exported"]], June=[["Punctuality"], [], TYPED.columns, *TYPED.rows()]),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_same_records_however_they_are_saved(parse, variant):
    result = parse(VARIANTS[variant])
    assert result["train", "location", "event", "delay_s"] == EXPECTED
    assert result.utc("planned") == ["13 19:23", "13 20:26", "13 06:03"]
    assert not result.set_aside


@pytest.mark.parametrize(
    "spellings",
    [
        [
            "2025-06-13T21:23:00",
            "2025/6/13 21:23",
            "20250613T212300",
            "202506132123",
            "2025-06-13 21:23:00.000",
        ],
        [
            "2025-06-13T19:23:00Z",
            "2025-06-13 21:23+02",
            "2025-06-13T14:23:00-0500",
            "1749842580",
            "1749842580000",
        ],
        ["13JUN2025 21:23:00", "June 13 2025 9:23 PM", "Fri 13th June 2025 21h23", "13. Juni 2025 21.23"],
        ["13/06/2025 21:23", "13-6-2025 21:23", "13.06.2025 21:23:00", "45821.890972"],
        ["6/13/2025 9:23:00 pm", "6/13/25 21:23", "21:23", "9:23 p.m.", "2025-06-12 45:23:00"],
    ],
)
def test_spellings_of_a_time(parse, spellings):
    result = parse(HEADER + "".join(f"2025-06-13,{n},A,arr,{time},\n" for n, time in enumerate(spellings)))
    assert result.utc("planned") == ["13 19:23"] * len(spellings)


def test_spellings_of_a_day(parse):
    days = ["20250613", "13.06.2025", "13-Jun-25", "45821", "2025-06-13 00:00:00", "2025-06-12T22:00:00Z"]
    result = parse(HEADER + "".join(f"{day},{n},A,arr,12:05 am,\n" for n, day in enumerate(days)))
    assert result["service_date"] == [date(2025, 6, 13)] * len(days)
    assert set(result.utc("planned")) == {"12 22:05"}


def test_a_workbook_keeps_numbers_and_clock_times(parse):
    rows = [[date(2025, 6, 13), 1510, "A", "dep", time(23, 50), timedelta(hours=24, minutes=2)]]
    result = parse(workbook(Sheet=[[], HEADER.strip().split(","), *rows, ["Total"]]))
    assert result["train", "delay_s"] == [("1510", 720)]
    assert result.set_aside == [(4, Reason.NO_TRAIN)]


@pytest.mark.parametrize("day", ["01/02/2024", "01.02.24"])
def test_an_ambiguous_date_is_never_guessed(parse, day):
    text = f"{HEADER}{day},1,A,arr,08:00,08:01\n"
    with pytest.raises(KnockonError, match=r"row 2: .*ambiguous.*--date-order dmy \(01 February 2024\)"):
        parse(text)
    assert parse(text, date_order="dmy")["service_date"] == [date(2024, 2, 1)]
    assert parse(text, date_order="mdy")["service_date"] == [date(2024, 1, 2)]


def test_the_last_row_can_settle_the_order_of_day_and_month(parse, monkeypatch):
    monkeypatch.setattr(csv_files, "_BLOCK_BYTES", 200)
    text = (
        HEADER + "".join(f"01/02/2024,{n},A,arr,08:00,\n" for n in range(20)) + "01/13/2024,1,A,arr,08:00,\n"
    )
    assert set(parse(text)["service_date"]) == {date(2024, 1, 2), date(2024, 1, 13)}
    with pytest.raises(KnockonError, match="no one order of day and month"):
        parse(text + "14/01/2024,1,A,arr,08:00,\n")


def delays(*values):
    rows = "".join(f"{n};A;arr;2025-06-13 08:00;{value}\n" for n, value in enumerate(values))
    return f"train;location;event;planned;delay_s\n{rows}"


def test_spellings_of_a_number(parse):
    result = parse(delays("12,5", "1.234", "1 234,5", "\u221230", "+4", "30-", "45 s", "-0:01:30", "1,2E+2"))
    assert result["delay_s"] == [12.5, 1234, 1234.5, -30, 4, -30, 45, -90, 120]


def test_an_ambiguous_number_is_never_guessed(parse):
    with pytest.raises(KnockonError, match=r"row 3: '1,234' is ambiguous.*--decimal"):
        parse(delays("60", "1,234"))
    assert parse(delays("1,234"), decimal="comma")["delay_s"] == [1.234]
    assert parse(delays("1,234"), decimal="point")["delay_s"] == [1234]


def test_a_code_page_is_reported_or_asked_for(parse, caplog):
    parse(VARIANTS["windows"])
    assert "Windows-1252, giving 'Liège'" in caplog.text
    for place, code_page in (("Москва", "cp1251"), ("Łódź", "cp1250")):
        content = CLEAN.replace("Liège", place).encode(code_page)
        with pytest.raises(KnockonError, match=r"line 2 is not UTF-8.*--encoding"):
            parse(content)
        assert parse(content, encoding=code_page)["location"][0] == place


def test_uneven_rows_keep_their_numbers_across_blocks(parse, monkeypatch):
    monkeypatch.setattr(csv_files, "_BLOCK_BYTES", 150)
    good, extra, shifted = (
        "2025-06-13,{},A,arr,08:00,\n",
        "2025-06-13,{},A,B,arr,08:00,08:01\n",
        "2025-06-13,{},arr,08:00\n",
    )
    kinds = [good, extra, "\n", good, shifted, *[extra] * 8, good, "2025-06-13,{},,arr,08:00,\n", good] * 2
    cut_off = "2025-06-13,99,A,arr,08:00"
    result = parse(HEADER + "".join(kind.format(row) for row, kind in enumerate(kinds, 2)) + cut_off)
    kept = [row for row, kind in enumerate(kinds, 2) if kind == good]
    assert sorted(map(int, result["train"])) == kept
    assert [row for row, _ in result.set_aside] == [
        row for row, kind in enumerate([*kinds, cut_off], 2) if kind not in (good, "\n")
    ]


REFUSED = {
    "is empty": b"",
    "a header but no rows": HEADER.encode(),
    "row 2 opens a quotation mark": CLEAN.replace("Liège", '"Liège').encode(),
    "row 3 opens a quotation mark": CLEAN.replace("22:26:00,", '22:26:00,"').encode(),
    "more than one column called 'train'": CLEAN.replace("service_date", "train").encode(),
    "no column for actual times": CLEAN.replace("actual", "atcual").encode(),
    "close to the format 'records', but has no column 'planned'": CLEAN.replace("planned", "plan").encode(),
    "no row can be used. Row 2: unreadable planned time": f"{HEADER}2025-06-13,1,A,arr,soon,\n".encode(),
    "Row 2: the row does not fit": (HEADER + "2025-06-13,1,A,arr,08:00,08:01,08:02\n" * 3).encode(),
    "no actual time or delay can be read": f"{HEADER}2025-06-13,1,A,arr,08:00,late\n".encode(),
    "line 2 is UTF-8 but other lines are not": CLEAN.encode().replace(b"Gent", b"G\xe9nt"),
    "archive is damaged": VARIANTS["gzip"][:-20],
    "damaged or incomplete": VARIANTS["parquet"][:-20],
    "no files to read": zipped(),
    "is a PDF document": b"%PDF-1.7",
    "not valid JSON at line 1": b'[{"train": 1,]',
    "levels of nesting": b'{"a":' * 100_000,
    "archives within each other": gzip.compress(gzip.compress(gzip.compress(gzip.compress(CLEAN.encode())))),
    "bytes in a line": b"x" * (limits.LINE_BYTES + 1),
    "2,000 columns": b"a," * 3000,
    "50,000,000 cells": workbook(Sheet=[["train"], *[[]] * 9000, [None] * 8000 + ["stray"]]),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_file_that_cannot_be_understood_is_refused_by_name(parse, message):
    with pytest.raises(KnockonError, match=rf"records\.csv.*{message}"):
        parse(REFUSED[message])


def test_a_file_that_unpacks_to_far_more_than_records_do_is_refused(parse):
    with pytest.raises(KnockonError, match="bytes unpacked"):
        parse(gzip.compress(b"0" * limits.MB) * 200)
