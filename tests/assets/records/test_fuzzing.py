"""Damaged files give a result or a clear error, never a crash, and a result accounts for its rows."""

import gzip
import json
import random
import re
from contextlib import suppress

import polars as pl
import pytest

from assets.base.errors import KnockonError
from assets.records.options import ReadOptions
from assets.records.reading.times import read_times
from assets.timetables.reading import read_timetable
from quality_checks.row_rules import FIRST_YEAR
from tests.assets.records.helpers import FEED, finnish_train, load, saved, stored, workbook, write, zipped

N_ROUNDS = 8
EVENTS = """\
service_date,train,sequence,location,event,planned,actual,delay_s,cancelled
2025-10-26,1,1,A,dep,01:50,02:04,,
2025-10-26,1,2,B,arr,2025-10-26 02:30:00,,"1,5",
26/10/2025,1,3,B,dep,2025-10-26T02:10:00+01:00,1761441060,,0
,1,,C,pass,26OCT2025 25:10,,,true
2025-10-26,1,1,A,dep,21:50,21:51,,
"""
STOPS = """\
rid,tpl,wta,wtp,wtd,arr_at,pass_at,dep_at
201803241,A,,,23:50,,,23:52
201803241,B,,01:10,,,01:11,
201803241,C,02:10,,02:11,02:13,,02:12
"""
TABLE = pl.read_csv(EVENTS.encode(), infer_schema=False)
SEEDS = {
    "events": EVENTS.encode(),
    "stops": STOPS.encode(),
    "json lines": TABLE.write_ndjson().encode(),
    "digitraffic": json.dumps([finnish_train(1), finnish_train(1)]).encode(),
    "utf-16": EVENTS.encode("utf-16"),
    "gzip": gzip.compress(EVENTS.encode(), mtime=0),
    "zip": zipped(a=EVENTS),
    "parquet": saved(lambda buffer: TABLE.write_parquet(buffer, compression="uncompressed")),
    "xlsx": workbook(Sheet=[TABLE.columns, *TABLE.rows()]),
}
PIECES = [
    *(bytes([byte]) for byte in b'",;\n\r\0\xff:-.[]{}'),
    *[b"", b"9" * 25, b"1e999", b"0000", b"9999", b"99", b"null", b"[]", b"{}", b"\\ud800", "٣".encode()],
]


def damaged(content, rng):
    for _ in range(rng.randint(1, 4)):
        words = [match.span() for match in re.finditer(rb"[\w.]+", content)] or [(0, 0)]
        start = rng.randrange(len(content) + 1)
        start, end = rng.choice([(start, start + 1), (start, start), rng.choice(words), rng.choice(words)])
        content = (
            content[:start] + rng.choice([*PIECES, *[content[slice(*rng.choice(words))]] * 9]) + content[end:]
        )
    return content


@pytest.mark.parametrize("kind", SEEDS)
def test_damaged_records(warehouse, tmp_path, kind):
    rng = random.Random(kind)
    paths = [write(tmp_path / f"{n}.dat", damaged(SEEDS[kind], rng)) for n in range(N_ROUNDS)]
    # Damage leaves nothing of a compressed file, and its sound neighbour must still be read.
    paths.append(write(tmp_path / "sound.dat", SEEDS[kind]))
    for source in load(warehouse, *paths, in_inbox=True).sources:
        assert source.fates.total() == source.n_rows
        assert source.n_rows or source.name in source.error
    events = stored(warehouse)
    assert len(events) > 0
    key = events.select("service_date", "train", "sequence")
    assert not key.is_duplicated().any()
    assert not any(column.has_nulls() for column in (*key, events["planned"], events["location"]))


def test_damaged_feeds(tmp_path):
    rng, n_read = random.Random(0), 0
    for _ in range(2 * N_ROUNDS):
        files = {f"{name}.txt": text.encode() for name, text in FEED.items()}
        name = rng.choice(sorted(files))
        path = write(tmp_path / "feed.zip", zipped(**files | {name: damaged(files[name], rng)}))
        with suppress(KnockonError):
            timetable = read_timetable(path, ReadOptions())
            assert not timetable.select("service_date", "train", "sequence").is_duplicated().any()
            assert not timetable["planned"].has_nulls()
            n_read += 1
    assert n_read


def test_the_quick_way_to_read_a_time_agrees_with_the_thorough_one():
    rng = random.Random(0)
    texts = pl.Series([damaged(b"2025-06-12 08:15:30", rng).decode(errors="replace") for _ in range(5000)])
    # A space at the end keeps a value from the quick way.
    quick, thorough = (read_times(column, lambda: "ymd") for column in (texts, texts + " " * 20))
    assert quick["written"].count() > 100
    # The quick way also reads a number padded with a blank, and years that a row rule then sets aside.
    is_odd = texts.str.contains(r"[-: ]\s\d") | (quick["written"].dt.year() < FIRST_YEAR).fill_null(False)
    is_spared = is_odd & thorough["written"].is_null()
    assert texts.filter(quick["written"].ne_missing(thorough["written"]) & ~is_spared).to_list() == []
