import pytest

from assets.base.errors import KnockonError
from assets.base.home import Home
from assets.warehouse import migrations
from assets.warehouse.publishing import draft, published
from quality_checks.tables import all_tables
from quality_checks.tables.records import EVENTS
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
