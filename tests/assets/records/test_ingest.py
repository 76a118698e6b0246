"""The Dagster step and its command."""

import os
import time

import pytest

from assets.base.errors import KnockonError
from assets.base.home import Home
from assets.records.assets import TABLES, IngestConfig
from assets.records.inbox import await_files, settled_files
from assets.warehouse.publishing import published
from pipelines.runner import materialize
from quality_checks.tables.records import SOURCE_FILES
from tests.assets.records.helpers import HEADER, ZONE, stored, write

RECORDS = """
    service_date,train,location,event,planned,actual,cancelled
    2025-06-12,1,A,dep,08:00,08:01,
    2025-06-12,1,A,dep,08:00,08:01,
    2025-06-12,1,B,arr,08:10,,true
    2025-06-12,2,A,dep,09:00,09:00,true
    2025-06-12,3,[bold]A,halt,09:00,,
"""


def arrived(path, content, seconds_ago=60):
    os.utime(write(path, content), (time.time() - seconds_ago,) * 2)
    return path


def test_ingest_reports_remembers_the_zone_and_changes_nothing_on_a_bad_file(knockon, tmp_path):
    home = Home(tmp_path / "home")
    write(tmp_path / "it's [a] folder" / "README.md", "Hello")
    folder = write(tmp_path / "it's [a] folder" / "a*.csv", RECORDS).parent
    result = knockon("ingest", folder, "--timezone", ZONE, "--home", home.root)
    for line in (
        "Read 5 rows from 1 file: 3 stored, 1 duplicate, 1 set aside.",
        "1  the event is not an arrival, a departure or a pass",
        "1  actual time of a cancelled event, left empty",
        "3 events of 2 trains on 1 day (2025-06-12, Europe/Brussels)",
        "2 events (1 train wholly, 1 in part)",
    ):
        assert line in result.stdout

    before = home.database.read_bytes()
    good = write(tmp_path / "b.csv", HEADER + "2025-06-13,1,A,dep,08:00,08:02\n")
    failed = knockon("ingest", good, write(tmp_path / "bad.csv", "x,y\n1,2\n"), "--home", home.root)
    assert failed.returncode == 1
    assert "bad.csv: the layout is not recognised" in failed.stderr
    assert home.database.read_bytes() == before

    knockon("ingest", good, "--home", home.root)
    with published(home) as warehouse:
        assert stored(warehouse)["planned"][-1].isoformat() == "2025-06-13T08:00:00+02:00"


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"timezone": "Europe/Brusels"}, "Did you mean 'Europe/Brussels'"),
        ({"format": "digitrafic"}, "Did you mean 'digitraffic'"),
        ({"format": "darwin", "mapping": "m.toml"}, "not both"),
        ({"encoding": "base64"}, "unknown encoding"),
    ],
)
def test_mistaken_options_are_named(given, message):
    with pytest.raises(KnockonError, match=message):
        IngestConfig(**given).options()


@pytest.mark.slow
def test_a_bad_file_in_the_inbox_shows_and_holds_up_nothing(tmp_path):
    home = Home(tmp_path)
    write(home.settings_file, f'[records]\ntimezone = "{ZONE}"\ndate_order = "dmy"')
    arrived(home.inbox / "good.csv", HEADER + "01/02/2025,1,A,dep,08:00,08:02\n")
    bad = arrived(home.inbox / "bad.csv", "x,y\n1,2\n")

    def run():
        result = materialize(home, [table.name for table in TABLES])
        failed = [check for check in result.get_asset_check_evaluations() if not check.passed]
        with published(home) as warehouse:
            return failed, warehouse.read(SOURCE_FILES).sort("source")["status"].to_list(), stored(warehouse)

    (check,), statuses, events = run()
    assert (check.check_name, check.description) == ("every_file_was_read", "could not be read: bad.csv")
    assert statuses == ["failed", "loaded"]
    assert events["planned"][0].isoformat() == "2025-02-01T08:00:00+01:00"

    arrived(bad, HEADER + "01/02/2025,2,A,dep,09:00,\n")
    failed, statuses, events = run()
    assert (failed, statuses, events.height) == ([], ["loaded", "loaded"], 2)


def test_the_inbox_offers_only_whole_files_oldest_first(tmp_path, monkeypatch):
    newer, older = arrived(tmp_path / "a.csv", "x", 60), arrived(tmp_path / "sub" / "b.csv", "x", 90)
    for name in (".hidden.csv", "c.csv.part", "~$d.xlsx", "mapping.toml", ".sync/e.csv"):
        arrived(tmp_path / name, "x")
    fresh, growing = write(tmp_path / "fresh.csv", "x"), write(tmp_path / "growing.csv", "x")
    assert settled_files(tmp_path, 30) == [older, newer]

    def half_a_minute_passes(_):
        arrived(fresh, "x", 31)
        write(growing, "xx")

    monkeypatch.setattr(time, "sleep", half_a_minute_passes)
    assert await_files(tmp_path, 30) == [older, newer, fresh]
