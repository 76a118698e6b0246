import gzip
from datetime import date

import pytest

from assets.base.errors import KnockonError
from assets.records.options import ReadOptions
from assets.timetables.cif import records
from assets.timetables.reading import load_timetable, read_timetable
from tests.assets.records import helpers as files
from tests.assets.timetables.helpers import THURSDAY, blocks, links, read, shown


def line(*fields):
    """Pairs of a column, counted from 1, and the text that starts there."""
    text = ""
    for column, value in zip(fields[::2], fields[1::2], strict=True):
        text = text.ljust(column - 1) + value
    return text.ljust(80) + "\n"


def header(made="010625"):
    return line(1, "HDTPS.UTEST01.PD250601", 23, f"{made}2100")


def schedule(uid, *calls, term="P", period="2506092506201111100", status="P", transaction="N"):
    text = line(1, f"BS{transaction}{uid}{period}", 30, f"{status}OO", 42, "21000001", 80, term)
    for place, (tiploc, times) in enumerate(calls):
        text += line(
            1, "LO" if place == 0 else "LT" if place == len(calls) - 1 else "LI", 3, tiploc, 11, times
        )
    return text


def association(main, other, category, tiploc, term="P", period="2506092506201111100", when="S"):
    return line(1, f"AAN{main}{other}{period}{category}{when}{tiploc}", 47, "TP", 80, term)


def cif(*parts, made="010625"):
    return header(made) + "".join(parts) + line(1, "ZZ")


NIGHT = (
    line(1, "TIASHBY", 19, "ASHBY FÖRSTER", 45, "12345", 54, "ASH")
    + line(1, "BSNA000012506092506201111100", 30, "PXX", 42, "21000001", 80, "P")
    + line(1, "BX", 12, "ZZY")
    + line(1, "LOASHBY", 11, "2350H23504", 26, "1", 28, " H")
    + line(1, "LIBRAYJN", 21, "2358H00000000", 59, "1H")
    + line(1, "CRCOLE", 11, "OO")
    + line(1, "LICOLE", 11, "0004 0005H", 34, "12A")
    + line(1, "LTDENE", 11, "0020 00202")
)


@pytest.fixture
def parse(tmp_path):
    return lambda content, day=THURSDAY, **options: read(tmp_path / "file", content, day, **options)


def test_working_times_platforms_and_allowances(parse, tmp_path):
    timetable = parse(cif(NIGHT))
    assert shown(timetable, "location", "event", "planned", "track", "minimum_s") == [
        ("ASHBY", "departure", "12 23:50:30", "4", None),
        ("BRAYJN", "pass", "12 23:58:30", None, 480 - 90),
        ("COLE", "arrival", "13 00:04:00", "12A", 330 - 90),
        ("COLE", "departure", "13 00:05:30", "12A", None),
        ("DENE", "arrival", "13 00:20:00", "2", None),
    ]
    assert shown(timetable, "train", "category", "line", "location_code")[0] == (
        "A00001",
        "XX",
        "21000001",
        "ASH",
    )
    assert timetable["planned"].dtype.time_zone == "Europe/London"
    spellings = load_timetable(tmp_path / "file", ReadOptions(), THURSDAY).spellings
    assert spellings == {"ASHBY": ["12345", "ASH", "ASHBY FÖRSTER"]}


def test_other_encodings_line_endings_and_block_sizes_give_the_same(parse, monkeypatch):
    text = cif(NIGHT)
    expected = parse(text)
    monkeypatch.setattr(records, "_BLOCK_CHARACTERS", 200)
    trimmed = "\r".join(row.rstrip() for row in text.splitlines())
    for content in (text.replace("\n", "\r\n").encode("utf-16"), gzip.compress(trimmed.encode("cp1252"))):
        assert parse(content).equals(expected)


def trip(uid, start, **more):
    return schedule(uid, ("ASHBY", start), ("DENE", "2300"), **more)


def test_overlays_and_cancellations_beat_the_permanent_schedule(parse):
    timetable = parse(
        cif(
            trip("A00001", "0815", term="O", period="2506102506111111111"),
            trip("A00001", "0800"),
            schedule("A00001", term="C", period="2506112506111111111", status=" "),
            trip("A00001", "0830", term="O", period="2506122506121111111", status="5"),
            trip("A00002", "0900", term="N", period="2506142506141111111"),
        ),
        None,
    )
    assert [planned[:8] for (planned,) in shown(timetable, "planned", sequence=1)] == [
        *("09 08:00", "10 08:15", "13 08:00", "14 09:00"),
        *(f"{day} 08:00" for day in range(16, 21)),
    ]


def test_an_update_revises_and_deletes(parse):
    update = cif(trip("A00001", "0805", transaction="R"), line(1, "BSDA00002250609", 80, "P"), made="020725")
    archive = files.zipped(a=update, b=cif(trip("A00001", "0800"), trip("A00002", "0900"), made="300625"))
    assert shown(parse(archive), "train", "planned", sequence=1) == [("A00001", "12 08:05:00")]


def test_associations(parse, caplog):
    trains = (
        schedule("M00001", ("A", "0800"), ("B", "0810 0816"), ("C", "0830 0835"), ("D", "0850")),
        schedule("J00001", ("X", "0800"), ("B", "0813")),
        schedule("V00001", ("C", "0838"), ("Y", "0850")),
        schedule("N00001", ("D", "0900"), ("A", "0950")),
    )
    stated = (
        association("M00001", "J00001", "JJ", "B"),
        association("M00001", "V00001", "VV", "C"),
        association("M00001", "N00001", "NP", "D"),
        association("M00001", "N00001", "  ", "D", "C", "2506132506131111111", " "),
        association("N00001", "M00001", "NP", "A", when="N"),
    )
    timetable = parse(cif(*stated, *trains), None)
    thursday = timetable.filter(service_date=THURSDAY)
    assert links(thursday) == [
        ("turnaround", "J00001", "M00001", "B", None, None),
        ("turnaround", "M00001", "V00001", "C", None, None),
    ]
    assert blocks(thursday) == {"M00001": "M00001", "N00001": "M00001", "J00001": None, "V00001": None}
    assert timetable.filter(service_date=date(2025, 6, 13))["block"].count() == 0
    assert "1 association with a train of another day" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2358H", "2378H", "line 6: '2378H' is not a time"),
        ("250620", "251320", "line 3: '251320' is not a date"),
        ("LOASHBY", "XXASHBY", "line 5: 'XXASHBY .*' is not a CIF record"),
        ("LTDENE", "LIDENE", "line 10: ZZ cannot follow LI"),
        ("0004 0005H", " " * 10, "line 8: the LI record lacks its place or time"),
        ("1111100", "1110100", "no trains on 2025-06-12. It has 8 days from 2025-06-09 to 2025-06-20"),
    ],
)
def test_a_broken_file_is_refused_with_the_place(parse, old, new, message):
    with pytest.raises(KnockonError, match=message):
        parse(cif(NIGHT).replace(old, new))


def test_a_file_that_is_cut_off(parse, caplog):
    with pytest.raises(KnockonError, match="line 8: the file ends within a schedule"):
        parse(cif(NIGHT)[: 81 * 8])
    parse(cif(NIGHT)[: 81 * 9])
    assert "may be cut off" in caplog.text


def test_it_is_not_loaded_as_records(tmp_path):
    with pytest.raises(KnockonError, match=r"is a CIF timetable.*knockon forecast"):
        files.read(files.write(tmp_path / "file", cif(NIGHT)))


@pytest.mark.parametrize(
    ("name", "day", "counts"),
    [
        ("RJTTF293.MCA", date(2019, 5, 19), (172, 4302)),
        ("toc-update-tue.CIF.gz", date(2019, 4, 7), (156, 7953)),
    ],
)
def test_real_files(real_data, name, day, counts):
    timetable = read_timetable(real_data / "timetables" / "cif" / name, ReadOptions(), day)
    assert (timetable["train"].n_unique(), len(timetable)) == counts
