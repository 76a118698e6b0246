"""Files that come one after another: repeats, corrections, parts and second thoughts."""

import random
from datetime import date, datetime, timedelta

import pytest

from assets.base.errors import KnockonError
from assets.records import spool
from assets.records.reading import limits
from quality_checks.tables.bookkeeping import SERVICE_DAYS
from quality_checks.tables.records import REJECTED_RECORDS, SOURCE_FILES
from tests.assets.records.helpers import HEADER, NUMBERED, load, stored, write, zipped

DAY = date(2025, 6, 12)
RUN = ["A,dep,08:00,08:01", "B,arr,08:10,08:11", "B,dep,08:12,08:13", "C,arr,08:20,08:21"]


@pytest.fixture
def file(tmp_path):
    """A file of train 1's rows, with a sequence if they begin with one."""

    def make(name, rows, day=DAY):
        header = NUMBERED if rows[0][0].isdigit() else HEADER
        return write(tmp_path / name, header + "".join(f"{day},1,{row}\n" for row in rows))

    return make


def numbered(rows, first=1):
    return [f"{number},{row}" for number, row in enumerate(rows, first)]


def fates(result):
    return {fate: n for source in result.sources for fate, n in source.fates.items() if n}


def test_loading_a_file_again_changes_nothing_even_after_a_correction(warehouse, file):
    first = file("a.csv", [*RUN, "D,halt,09:00,"])
    assert fates(load(warehouse, first)) == {"stored": 4, "set aside": 1}
    load(warehouse, file("b.csv", ["C,arr,08:20,08:30"]))
    before = stored(warehouse), warehouse.read(SOURCE_FILES)
    again = load(warehouse, first)
    assert (again.n_unchanged, again.changed_days) == (1, [])
    assert warehouse.read(SOURCE_FILES).sort("source").equals(before[1].sort("source"))
    assert fates(load(warehouse, write(first.with_name("copy.csv"), first.read_bytes()))) == {"duplicate": 5}
    assert stored(warehouse).equals(before[0])
    assert warehouse.read(REJECTED_RECORDS).select("source", "row", "detail").rows() == [
        (str(first), 6, "halt")
    ]


# What comes first, what comes next, and each event's place and delay in minutes after both.
SEQUELS = {
    "actual time": (RUN, ["B,arr,08:10,08:12"], "A1 B2 B1 C1"),
    "planned time": (RUN, ["C,arr,08:18,08:21"], "A1 B1 B1 C3"),
    "whole run retimed": (RUN, [row.replace("08:", "09:") for row in RUN], "A1 B1 B1 C1"),
    "stop added": (RUN, ["X,pass,08:05,08:09"], "A1 X4 B1 B1 C1"),
    "stop became a pass": (RUN, ["B,pass,08:11,08:11"], "A1 B0 C1"),
    "second half": (RUN[:2], RUN[2:], "A1 B1 B1 C1"),
    "first half": (RUN[2:], RUN[:2], "A1 B1 B1 C1"),
    "arrivals after departures": (RUN[::2], RUN[1::2], "A1 B1 B1 C1"),
    "second call": (RUN, ["C,dep,08:30,08:30", "B,arr,08:40,08:40"], "A1 B1 B1 C1 C0 B0"),
    "numbered half": (numbered(RUN[2:], 3), numbered(RUN[:2]), "A1 B1 B1 C1"),
    "stops numbered": (["1," + RUN[0], "2," + RUN[2]], ["2," + RUN[1], "3," + RUN[3]], "A1 B1 B1 C1"),
    "numbered otherwise": (RUN, ["3,C,arr,08:20,08:25"], "A1 B1 B1 C5"),
    "numbered place": (numbered(RUN), ["4,D,arr,08:20,08:22"], "A1 B1 B1 D2"),
    "renumbered": (numbered(RUN), numbered([RUN[0], "B,pass,08:11,08:11", RUN[3]]), "A1 B0 C1"),
}


@pytest.mark.parametrize("case", SEQUELS)
def test_a_later_file_corrects_or_completes_a_run(warehouse, file, case):
    first, second, expected = SEQUELS[case]
    # On the next day the two come in one load, which must make no difference.
    together = [file(name, rows, DAY + timedelta(1)) for name, rows in (("c.csv", first), ("d.csv", second))]
    load(warehouse, file("a.csv", first), *together)
    result = load(warehouse, file("b.csv", second))
    assert result.changed_days == [DAY]
    events = [("1", number, call[0], 60 * int(call[1:])) for number, call in enumerate(expected.split(), 1)]
    assert stored(warehouse, "train", "sequence", "location", "delay_s") == events * 2


def test_a_correction_without_a_sequence_keeps_the_one_given_before(warehouse, file):
    load(warehouse, file("a.csv", numbered(RUN, 11)))
    result = load(warehouse, file("b.csv", [RUN[0], "C,arr,08:20,08:25"]))
    assert fates(result) == {"duplicate": 1, "correction": 1}
    assert stored(warehouse, "sequence", "delay_s") == [(11, 60), (12, 60), (13, 60), (14, 300)]


def test_a_second_train_comes_and_is_corrected_in_later_files(warehouse, file):
    evening = [row.replace("08:", "18:") for row in RUN]
    load(warehouse, file("a.csv", numbered(RUN)))
    load(warehouse, file("b.csv", numbered(evening)))
    load(warehouse, file("c.csv", ["4,C,arr,18:20,18:29"]))
    assert stored(warehouse, "train", "delay_s") == [("1", 60)] * 4 + [("1#2", 60)] * 3 + [("1#2", 540)]


def test_a_night_train_split_over_calendar_days_stays_one_run(warehouse, tmp_path):
    header = "train,location,event,planned,actual\n"
    load(warehouse, write(tmp_path / "12.csv", header + "N,A,dep,2025-06-12 23:30,\n"))
    load(
        warehouse,
        write(tmp_path / "13.csv", header + "N,B,arr,2025-06-13 00:40,\nN,A,dep,2025-06-13 23:30,\n"),
    )
    assert stored(warehouse, "service_date", "location") == [
        (DAY, "A"),
        (DAY, "B"),
        (DAY + timedelta(1), "A"),
    ]


def test_naming_a_file_again_with_other_options_takes_back_the_first_reading(warehouse, file, caplog):
    path = file("a.csv", RUN, "06/12/2025")
    load(warehouse, path, timezone=None, date_order="dmy")
    assert "read as UTC" in caplog.text
    result = load(warehouse, path, timezone="America/New_York", date_order="mdy")
    assert result.changed_days == [DAY, date(2025, 12, 6)]
    assert warehouse.read(SERVICE_DAYS).select("service_date", "n_events").rows() == [(DAY, 4)]
    assert stored(warehouse, "planned")[0][0].isoformat() == "2025-06-12T08:00:00-04:00"
    assert load(warehouse, path, timezone=None).n_unchanged == 1


def test_days_are_rebuilt_from_their_files_unless_one_has_gone(warehouse, file, caplog):
    correction = file("b.csv", ["C,arr,08:20,08:30"])
    load(warehouse, file("a.csv", RUN), correction, file("c.csv", RUN, DAY + timedelta(1)))
    whole, files = stored(warehouse), warehouse.read(SOURCE_FILES)
    warehouse.execute("UPDATE events SET track = 'tampered' WHERE service_date = ?", [DAY])
    assert load(warehouse, redo=[DAY]).changed_days == [DAY]
    assert stored(warehouse).equals(whole)
    assert warehouse.read(SOURCE_FILES).equals(files)
    correction.unlink()
    assert load(warehouse, redo=[DAY]).changed_days == []
    assert "could not be rebuilt" in caplog.text
    assert stored(warehouse).equals(whole)


def test_a_file_that_fails_late_leaves_nothing_behind(warehouse, file, tmp_path):
    bad = write(
        tmp_path / "bad.zip", zipped(a=file("a.csv", [*RUN, "D,halt,09:00,"]).read_text(), b="x,y\n1,2\n")
    )
    result = load(warehouse, bad, file("b.csv", RUN[:1]), in_inbox=True)
    assert [source.status for source in result.sources] == ["failed", "loaded"]
    assert (len(stored(warehouse)), warehouse.count(REJECTED_RECORDS), result.set_aside) == (1, 0, {})
    with pytest.raises(KnockonError, match=r"bad\.zip/b: the layout is not recognised"):
        load(warehouse, bad)


@pytest.mark.parametrize("with_sequence", [False, True])
@pytest.mark.parametrize("with_day", [False, True])
def test_rows_dealt_at_random_over_files_give_the_planted_railway(
    warehouse, tmp_path, monkeypatch, with_day, with_sequence
):
    # The first file then waits in memory, and the others on disk.
    monkeypatch.setattr(spool, "_BYTES_IN_MEMORY", 1)
    monkeypatch.setattr(spool, "EVENTS_PER_BATCH", 100)
    rng = random.Random(with_day + 2 * with_sequence)
    truth, lines = [], []
    for day in (DAY + timedelta(n) for n in range(3)):
        for train in range(8):
            planned = datetime(day.year, day.month, day.day, 3 * train + 2, 40)
            for number in range(1, 9):
                planned += timedelta(minutes=rng.randint(1, 9))
                place, event, delay_s = (
                    f"P{number // 2}",
                    ("arrival", "departure")[number % 2],
                    rng.randint(0, 59),
                )
                truth.append((day, str(train), number, place, event, delay_s))
                fields = [
                    day if with_day else "",
                    train,
                    number if with_sequence else "",
                    place,
                    event,
                    planned,
                ]
                lines.append(",".join(map(str, [*fields, planned + timedelta(seconds=delay_s)])) + "\n")
    lines += rng.sample(lines, 40)
    rng.shuffle(lines)
    paths = [write(tmp_path / f"{n}.csv", NUMBERED + "".join(lines[n::3])) for n in range(3)]
    for batch in [paths[:1], paths[1:]] if with_day else [paths]:
        load(warehouse, *batch)
    assert stored(warehouse, "service_date", "train", "sequence", "location", "event", "delay_s") == truth
    counts = warehouse.read(SOURCE_FILES).select("n_rows", "n_stored", "n_duplicates").sum().row(0)
    assert counts == (len(lines), len(truth), 40)


def test_a_file_over_the_limit_is_refused_before_it_is_read(warehouse, file, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 100)
    monkeypatch.delattr("hashlib.file_digest")
    with pytest.raises(KnockonError, match=r"a\.csv: over the limit of 100 bytes"):
        load(warehouse, file("a.csv", RUN))
