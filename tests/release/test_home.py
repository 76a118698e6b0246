"""A home that release 0.1.0 wrote. record.py says what was done in it."""

import json
import tarfile
from pathlib import Path

import duckdb
import polars as pl
import pytest

from assets.base.home import Home
from assets.warehouse.database import quoted
from assets.warehouse.publishing import draft, published

RECORDED = Path(__file__).parent / "recorded"
COOKBOOK = json.loads((RECORDED / "examples.json").read_text())["sql"]["cookbook.md"]
PUBLIC = {name.split()[1].split(".")[0] for name in json.loads((RECORDED / "tables.json").read_text())}
OWN = ("my_notes", "my_late_trains")


@pytest.fixture
def home(tmp_path):
    with tarfile.open(RECORDED / "home.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return Home(tmp_path / "home")


@pytest.fixture
def run(knockon, home):
    def run_(*arguments):
        done = knockon(*arguments, "--home", home.root)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run_


def contents(home, tables):
    """Read as an analyst would, with nothing of knockon's."""
    with duckdb.connect(home.database, read_only=True) as database:
        return {table: database.sql(f"FROM {table}").pl() for table in tables}


def rows_lost(before, after):
    """The tables of which a row is missing or has changed, in the columns that it had."""

    def lost(old, new):
        columns = ", ".join(map(quoted, old.columns))
        with duckdb.connect() as database:
            database.register("before", old)
            database.register("after", new)
            return database.sql(f"FROM before EXCEPT ALL SELECT {columns} FROM after").pl()

    return {table: len(rows) for table in before if len(rows := lost(before[table], after[table]))}


def ask(home, sql):
    with published(home) as warehouse:
        return warehouse.frame(sql)


def test_it_opens_whole(home):
    before = contents(home, [*PUBLIC, *OWN])
    assert [table for table, rows in before.items() if rows.is_empty()] == ["priorities"]
    # The format's number and the checksums describe the rows, and change with the format.
    before["service_days"] = before["service_days"].drop("checksum")
    before["knockon_properties"] = before["knockon_properties"].filter(name="timezone")
    with draft(home) as pending:
        pending.publish()
    assert rows_lost(before, contents(home, before)) == {}


def test_it_answers_the_released_cookbook_before_any_run(home, run):
    before = home.database.read_bytes()
    assert [sql for sql in COOKBOOK if len(run("query", sql, "--csv").splitlines()) < 2] == []
    assert home.database.read_bytes() == before


def test_its_forecasts_can_be_advised_on_reported_compared_and_varied(home, run):
    # This comes first, as it reads the database before any run has migrated it.
    run("advise", "quick", "--trials", 8)
    advice = ask(home, "FROM advice WHERE forecast = 'quick'").row(0, named=True)
    assert advice["knock_on_s"] > 0
    assert "[[delay]]" in advice["scenario"]

    run("report", "--forecast", "next year")
    train = ask(home, "FROM retimings WHERE forecast = 'next year'")["train"][0]
    what_if = home.report.read_text(encoding="utf-8").split('id="what-if"')[1].split("</section>")[0]
    assert "closer" in what_if
    assert f">{train}<" in what_if

    stored = contents(home, ["comparisons"])
    assert "From 'next year' to 'closer'" in run("compare", "next year", "closer")
    again = ask(home, "FROM comparisons").select(stored["comparisons"].columns)
    assert again.sort(pl.all()).equals(stored["comparisons"].sort(pl.all()))

    run("sweep", home.root.parent / "late.toml", "--base", "next year")
    overall = ask(home, "FROM comparisons WHERE forecast_b = 'late' AND dimension = 'all'").row(0, named=True)
    assert overall["mean_delay_s_low"] > 0
    assert overall["n_events_a"] == overall["n_events_b"]


def test_it_takes_a_new_day_and_keeps_what_was_made_by_hand(home, run):
    by_forecast = [
        "forecasts",
        "forecast_events",
        "forecast_days",
        "forecast_summaries",
        "advice",
        "retimings",
    ]
    before = contents(home, ["events", "comparisons", *by_forecast, *OWN])
    before |= {table: before[table].filter(pl.col("forecast") != "typical") for table in by_forecast}
    new_day = pl.read_csv(home.root.parent / "next-day.csv", try_parse_dates=True)

    run("run", home.root.parent / "next-day.csv")
    after = contents(home, before)
    assert rows_lost(before, after) == {}
    assert len(after["events"]) == len(before["events"]) + len(new_day)
    assert after["forecasts"].filter(forecast="typical")["last_day"].item() == new_day["service_date"][0]
    assert [sql for sql in COOKBOOK if ask(home, sql).is_empty()] == []
