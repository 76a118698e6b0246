import lzma
from pathlib import Path

import pytest

from assets.base.errors import KnockonError
from assets.base.home import Home
from assets.records.ledger import stamp_of
from assets.warehouse import migrations
from assets.warehouse.days import record_days
from assets.warehouse.publishing import draft, published
from quality_checks.tables import all_tables
from quality_checks.tables.bookkeeping import SERVICE_DAYS
from quality_checks.tables.records import EVENTS, SOURCE_DAYS, SOURCE_FILES
from tests.assets.records import helpers as files
from tests.railways import load, queueing_line


@pytest.fixture
def home(tmp_path):
    with draft(Home(tmp_path)) as pending:
        load(pending.warehouse, queueing_line(days=1, n_trains=5))
        pending.publish()
    return Home(tmp_path)


def alter(home, *statements):
    with draft(home) as pending:
        for statement in statements:
            pending.warehouse.execute(statement)
        pending.publish()


def test_a_newer_format_is_refused_and_left_alone(home):
    alter(home, "UPDATE knockon_properties SET value = '99' WHERE name = 'format_version'")
    before = home.database.read_bytes()
    for opening in (draft, published):
        with (
            pytest.raises(KnockonError, match="format version 99, written by a newer knockon"),
            opening(home),
        ):
            pass
    assert home.database.read_bytes() == before


def test_migrations_run_once_and_in_order(home, monkeypatch):
    current = migrations.FORMAT_VERSION
    steps = {
        current: lambda warehouse: warehouse.execute("UPDATE events SET train = train || 'a'"),
        current + 1: lambda warehouse: warehouse.execute("UPDATE events SET train = train || 'b'"),
    }
    monkeypatch.setattr(migrations, "FORMAT_VERSION", current + 2)
    monkeypatch.setattr(migrations, "MIGRATIONS", steps)
    for _ in range(2):
        alter(home)
    with published(home) as warehouse:
        assert set(warehouse.read(EVENTS)["train"]) == {f"T{number}ab" for number in range(5)}
        assert warehouse.get_property("format_version") == str(current + 2)


def test_every_older_format_has_its_step():
    assert sorted(migrations.MIGRATIONS) == list(range(1, migrations.FORMAT_VERSION))


def test_new_tables_and_columns_are_added_and_rows_are_kept(home):
    alter(
        home,
        "DROP TABLE lanes",
        "ALTER TABLE events DROP line",
        "DELETE FROM knockon_properties WHERE name = 'declarations'",
    )
    with draft(home) as pending:
        assert all(pending.warehouse.has(table) for table in all_tables())
        assert pending.warehouse.read(EVENTS)["line"].to_list() == [None] * 10


def test_an_analysts_table_makes_way_for_a_new_one_of_its_name(home, caplog):
    alter(
        home,
        "DROP TABLE links; CREATE TABLE Links AS SELECT 'mine' AS url",
        "DROP TABLE lanes; CREATE SCHEMA other; CREATE TABLE other.lanes (n INT)",
        "COMMENT ON TABLE events IS 'still knockon''s'",
        "DELETE FROM knockon_properties WHERE name = 'declarations'",
    )
    with draft(home) as pending:
        assert pending.warehouse.value("FROM links_own_1") == "mine"
        assert "url" not in pending.warehouse.frame("FROM links").columns
        assert pending.warehouse.value("SELECT count(*) FROM main.lanes") == 0
        assert pending.warehouse.count(EVENTS) == 10
    assert "your own table is now links_own_1" in caplog.text


def test_every_table_and_column_has_its_comment(warehouse):
    columns = warehouse.frame(
        "SELECT table_name, column_name, comment FROM duckdb_columns() WHERE NOT internal"
    )
    assert set(columns.rows()) == {
        (table.name, column.name, column.meaning) for table in all_tables() for column in table.columns
    }
    assert (
        warehouse.value("SELECT comment FROM duckdb_tables() WHERE table_name = 'events'")
        == "One row is a train event."
    )


# Version 0.1.0 made format-1.duckdb.xz from this file and a later one, which put the arrival at 08:15.
FIRST_FILE = """\
service_date,train,location,event,planned,actual,track,planned_track,block
2025-06-02,1,A,departure,08:00,08:01,2,1,unit 7
2025-06-02,1,B,arrival,08:10,08:11,1,1,unit 7
2025-06-03,1,A,departure,08:00,08:00,1,,
"""


@pytest.fixture
def format_1(tmp_path):
    home = Home(tmp_path)
    home.database.write_bytes(lzma.decompress(Path(__file__).with_name("format-1.duckdb.xz").read_bytes()))
    return home


def test_format_1_keeps_every_row(format_1):
    with published(format_1) as old:
        assert old.get_property("format_version") == "1"
        before = {table: old.read(table) for table in (EVENTS, SOURCE_FILES, SOURCE_DAYS, SERVICE_DAYS)}
    with draft(format_1) as pending:
        new = pending.warehouse
        assert new.get_property("format_version") == "2"
        assert new.read(EVENTS).columns == EVENTS.column_names
        for table, rows in before.items():
            kept = [name for name in rows.columns if name != "checksum"]
            assert new.read(table)[kept].sort(kept).equals(rows[kept].sort(kept))
        migrated = new.read(SERVICE_DAYS)
        record_days(new, migrated["service_date"].to_list())
        assert new.read(SERVICE_DAYS).equals(migrated)


@pytest.mark.parametrize(("in_inbox", "moved"), [(True, False), (False, True)])
def test_a_file_met_again_fills_the_new_columns_and_undoes_no_correction(format_1, in_inbox, moved):
    path = files.write(format_1.root / "first.csv", FIRST_FILE)
    with draft(format_1) as pending:
        warehouse = pending.warehouse
        if not moved:
            warehouse.execute(
                "UPDATE source_files SET source = ?, stamp = ? WHERE source = 'first.csv'",
                [str(path), stamp_of(path)],
            )
        before = warehouse.read(SERVICE_DAYS).sort("service_date")["checksum"]
        files.load(warehouse, path, in_inbox=in_inbox, timezone="UTC")
        assert files.stored(warehouse, "delay_s", "track", "planned_track", "block") == [
            (60, "2", "1", "unit 7"),
            (300, "1", "1", "unit 7"),
            (0, "1", None, None),
        ]
        after = warehouse.read(SERVICE_DAYS).sort("service_date")["checksum"]
        assert (before == after).to_list() == [False, True]
        assert not files.load(warehouse, path, in_inbox=in_inbox, timezone="UTC").changed_days
