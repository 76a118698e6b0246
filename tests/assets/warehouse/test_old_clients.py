"""The database in other people's tools."""

import re
import shutil
import tarfile
from pathlib import Path

import duckdb
import polars as pl
import pytest

from assets.base.home import Home
from assets.warehouse.publishing import draft
from quality_checks.tables import all_tables
from tests.assets.warehouse.analysts import Analyst, ask

ROOT = Path(__file__).parents[3]
OWN = """
    CREATE SCHEMA mine; CREATE TYPE mood AS ENUM ('calm', 'cross'); CREATE SEQUENCE ids START 5;
    CREATE TABLE mine.visits (id INT PRIMARY KEY DEFAULT nextval('ids'), mood mood, place TEXT);
    INSERT INTO mine.visits (mood, place) VALUES ('cross', 'Łódź');
    CREATE INDEX by_place ON mine.visits (place); COMMENT ON TABLE mine.visits IS 'by hand';
    CREATE MACRO minutes(seconds) AS seconds / 60;
"""


@pytest.fixture
def released(tmp_path):
    with tarfile.open(ROOT / "tests/release/recorded/home.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return Home(tmp_path / "home")


def publish(home, *, adding):
    with duckdb.connect(home.database) as analyst:
        analyst.execute(adding)
    with draft(home, notes := []) as pending:
        pending.publish()
    return notes


def test_an_old_client_gets_the_same_from_every_table_and_view(demo_home, demo):
    cookbook = re.findall(r"```sql\n(.*?)```", (ROOT / "docs/cookbook.md").read_text(), re.DOTALL)
    with Analyst(Home(demo_home).database, "1.2", read_only=True) as old:
        for table in all_tables():
            # Every value is read, as a column's compression is decoded only then.
            names = ", ".join(
                f'count(hash("{name}") + 0) FILTER ("{name}" NOTNULL)' for name in table.column_names
            )
            assert old(f"SELECT [{names}] FROM {table.name}") == [
                [demo.value(f"SELECT [{names}] FROM {table.name}")]
            ]
        for sql in cookbook:
            assert old(f"SELECT count(*) FROM ({sql.strip().rstrip(';')}\n)") == [[len(demo.frame(sql))]]


def test_a_released_home_is_converted_with_all_that_an_analyst_put_in(released):
    assert not Analyst(released.database, "1.2", read_only=True).is_in
    assert publish(released, adding=OWN) == []
    with Analyst(released.database, "1.2") as old:
        assert old("INSERT INTO mine.visits (mood) VALUES ('calm') RETURNING id > 5") == [[True]]
        assert old("SELECT *, minutes(90) FROM mine.visits WHERE id = 5") == [[5, "cross", "Łódź", 1.5]]
        assert "primary key" in old("INSERT INTO mine.visits (id) VALUES (5)").lower()
        assert old("SELECT comment FROM duckdb_tables() WHERE table_name = 'visits'") == [["by hand"]]
        assert old("SELECT index_name FROM duckdb_indexes()") == [["by_place"]]
        assert old("SELECT count(*) > 0 FROM my_late_trains") == [[True]]


def test_what_the_old_format_cannot_hold_is_kept_and_named(released):
    (note,) = publish(released, adding="CREATE TABLE modern AS SELECT 7::VARIANT AS anything")
    assert "DuckDB 1.2 cannot read" in note
    assert "VARIANT" in note
    assert ask(released.database, "SELECT anything::INT FROM modern") == [[7]]


def test_dump_writes_every_table_and_view_under_a_safe_name(demo_home, demo, knockon, tmp_path):
    with duckdb.connect(shutil.copy(Home(demo_home).database, tmp_path)) as analyst:
        for number, name in enumerate(["../up", "../Up?", "..?up", "nul"]):
            analyst.execute(f'CREATE TABLE "{name}" AS SELECT {number} AS number')
        analyst.execute("CREATE TABLE gone (x INT); CREATE VIEW broken AS FROM gone; DROP TABLE gone")
    done = knockon("dump", folder := tmp_path / "it's new" / "tables", "--home", tmp_path)
    assert "The view broken is left out" in done.stderr
    files = {file.stem: file for file in folder.iterdir()}
    for table in all_tables():
        assert pl.scan_parquet(files.pop(table.name)).select(pl.len()).collect().item() == demo.count(table)
    own = {name: pl.read_parquet(file).item() for name, file in files.items()}
    assert own == {"_._up": 0, "_._Up_": 1, "_._up-2": 2, "_nul": 3}
    events = pl.read_parquet(folder / "events.parquet")
    assert events.equals(demo.frame("FROM events").cast(events.schema))
