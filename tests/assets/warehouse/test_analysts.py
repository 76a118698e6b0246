"""Analysts who open the database for writing, whatever the refresh does meanwhile."""

import os
import shutil
import time
from contextlib import nullcontext, suppress
from pathlib import Path

import duckdb
import pytest

from assets.base import files
from assets.base.errors import KnockonError
from assets.base.home import Home
from assets.warehouse import publishing, replaced
from assets.warehouse.publishing import draft, published
from assets.warehouse.watcher import WATCHING, logs_of
from tests.assets.warehouse.analysts import CLIENTS, Analyst, ask

VERSION = "SELECT value FROM knockon_properties WHERE name = 'version'"
# Large enough for the log to point at blocks of the file, instead of holding the rows.
LARGE = "CREATE TABLE mine AS SELECT (range % 100)::TINYINT AS n FROM range(300_000)"


def refresh(home, version):
    with draft(home, notes := []) as pending:
        pending.warehouse.set_property("version", version)
        pending.publish()
    return " ".join(notes)


@pytest.fixture
def home(tmp_path, empty_database):
    home = Home(tmp_path)
    shutil.copy(empty_database, home.database)
    with duckdb.connect(home.database) as database:
        database.execute("INSERT INTO knockon_properties VALUES ('version', '0')")
    return home


def until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.parametrize("read_only", [True, False])
def test_an_analyst_neither_blocks_a_refresh_nor_sees_it_happen(home, read_only):
    with Analyst(home.database, read_only=read_only) as analyst:
        with published(home) as warehouse:
            assert warehouse.value(VERSION) == "0"
        refresh(home, "1")
        assert (analyst(VERSION), ask(home.database, VERSION)) == ([["0"]], [["1"]])
    assert refresh(home, "2") == ""
    assert not home.replaced.exists()


@pytest.mark.parametrize("client", CLIENTS)
def test_writing_to_a_replaced_file_and_crashing_locks_nobody_out_and_loses_nothing(home, client):
    with Analyst(home.database, client) as analyst:
        refresh(home, "1")
        analyst(f"{LARGE}; UPDATE knockon_properties SET value = '99' WHERE name = 'version'")
        analyst.crash()
    until(lambda: not list(home.replaced.glob(f"*/{WATCHING}")))
    assert [ask(home.database, VERSION, reader) for reader in CLIENTS] == [[["1"]]] * 2
    note = refresh(home, "2")
    assert ask(home.database, "SELECT count(*), sum(n) FROM mine") == [[300_000, 3000 * 4950]]
    (kept,) = home.replaced.glob("*/knockon.duckdb")
    assert "Carried over: mine." in note
    assert str(kept) in note
    assert ask(kept, VERSION) == [["99"]]


def test_without_the_watcher_the_next_command_mends_it(home, monkeypatch):
    monkeypatch.setattr(replaced.subprocess, "run", lambda *_, **__: None)
    with Analyst(home.database) as analyst:
        refresh(home, "1")
        analyst("CREATE TABLE mine AS SELECT 42; UPDATE knockon_properties SET value = '2'")
        analyst.crash()
    with published(home) as warehouse:
        assert warehouse.value(VERSION) == "1"
    assert "Carried over: mine." in refresh(home, "2")


def test_each_of_two_analysts_keeps_their_work_where_both_changed_one_table(home):
    with Analyst(home.database) as early:
        early("CREATE TABLE shared AS SELECT 0 AS n; CREATE TABLE hers (n INT PRIMARY KEY); CHECKPOINT")
        refresh(home, "1")
        early("INSERT INTO shared VALUES (1); INSERT INTO hers VALUES (1); CREATE VIEW seen AS FROM hers")
        until(lambda: not logs_of(home.database))
        with Analyst(home.database) as late:
            late("INSERT INTO shared VALUES (2)")
            late.crash()
        until(lambda: list(home.replaced.glob("*/foreign.wal")))
    assert "Carried over: hers, shared (as shared_recovered_1), seen." in refresh(home, "2")
    with Analyst(home.database) as analyst:
        found = [
            analyst(f"SELECT list(n ORDER BY n) FROM {name}") for name in ("shared", "shared_recovered_1")
        ]
        assert found == [[[[0, 2]]], [[[0, 1]]]]
        assert analyst("FROM seen") == [[1]]
        assert "primary key" in analyst("INSERT INTO hers VALUES (1)").lower()


def test_a_table_made_during_a_run_is_in_what_it_publishes(home):
    with draft(home, notes := []) as pending:
        with Analyst(home.database) as analyst:
            analyst('CREATE SCHEMA "my own"; CREATE TABLE "my own"."it\'s" AS SELECT 42')
        pending.publish()
    assert ask(home.database, 'FROM "my own"."it\'s"') == [[42]]
    assert "Carried over: my own.it's." in notes[0]


def test_a_table_that_is_only_in_the_log_survives_a_stop_just_before_the_rename(home, monkeypatch):
    with Analyst(home.database) as analyst:
        analyst("CREATE TABLE mine AS SELECT 42")
        analyst.crash()
    keep = replaced.Replaced.keep
    with monkeypatch.context() as patch, suppress(SystemExit):
        patch.setattr(replaced.Replaced, "keep", lambda *arguments: exit(keep(*arguments)))
        refresh(home, "1")
    assert refresh(home, "2") == ""
    assert ask(home.database, "FROM mine") == [[42]]


def test_a_log_that_the_released_version_let_in_is_set_aside(home, tmp_path):
    with Analyst(other := shutil.copy(home.database, tmp_path / "other.duckdb")) as analyst:
        analyst("CREATE TABLE mine (n INT); CHECKPOINT; INSERT INTO mine VALUES (1)")
        analyst.crash()
    log = Path(f"{other}.wal").rename(f"{home.database}.wal").read_bytes()
    assert not Analyst(home.database, read_only=True).is_in
    assert "That work is not in the database" in refresh(home, "1")
    assert ask(home.database, VERSION) == [["1"]]
    assert [file.read_bytes() for file in home.replaced.glob("*/*")] == [log]


def test_only_the_latest_files_are_kept_once_their_work_is_carried_over(home):
    for _ in range(replaced.N_KEPT + 2):
        replaced.Replaced.new(home).database.touch()
    before = sorted(home.replaced.iterdir())
    refresh(home, "1")
    assert sorted(home.replaced.iterdir()) == before[2:]


@pytest.mark.parametrize(("refusals", "version"), [(2, "1"), (10**6, "0")])
def test_on_windows_an_open_file_is_waited_for_and_then_named(home, monkeypatch, refusals, version):
    with Analyst(home.database) as analyst:
        analyst("CREATE TABLE mine AS SELECT 42")
        analyst.crash()
    in_use, left, rename = PermissionError(13, "Access is denied"), iter(range(refusals)), os.replace
    in_use.winerror = 5

    def replace(source, target):
        if target == home.database and next(left, None) is not None:
            raise in_use
        rename(source, target)

    monkeypatch.setattr(os, "replace", replace)
    monkeypatch.setattr(files.time, "sleep", lambda _: None)
    monkeypatch.setattr(publishing, "_PATIENCE_S", 60 if version == "1" else 0)
    with nullcontext() if version == "1" else pytest.raises(KnockonError, match="open in another program"):
        refresh(home, "1")
    assert ask(home.database, f"SELECT ({VERSION}), (FROM mine)") == [[version, 42]]
    assert not home.replaced.exists()
