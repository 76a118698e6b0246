"""The published database, with real processes reading it, racing for it and dying."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest

from assets.base.errors import KnockonError
from assets.base.home import Home
from assets.warehouse.publishing import draft, published

PRELUDE = """
import os, signal, sys, time
from pathlib import Path
from assets.base.home import Home
from assets.warehouse import publishing
home = Home(Path(sys.argv[1]))
def die(*_): os.kill(os.getpid(), signal.SIGKILL)
def add_one(pause_s=0):
    with publishing.draft(home) as pending:
        count = int(pending.warehouse.get_property("count"))
        time.sleep(pause_s)
        pending.warehouse.set_property("count", str(count + 1))
        pending.publish()
"""


def start(home, code, **options):
    return subprocess.Popen(
        [sys.executable, "-c", PRELUDE + code, home.root], cwd=Path(__file__).parents[3], text=True, **options
    )


def count(home):
    with published(home) as warehouse:
        return int(warehouse.get_property("count"))


def set_count(home, value):
    with draft(home) as pending:
        pending.warehouse.set_property("count", str(value))
        pending.publish()


@pytest.fixture
def home(tmp_path):
    home = Home(tmp_path / "it's a home")
    set_count(home, 0)
    return home


def test_a_draft_that_is_not_published_changes_nothing(home):
    before = home.database.read_bytes()
    with draft(home) as pending:
        pending.warehouse.set_property("count", "1")
        (pending.warehouse.folder / "publish" / "report.html").write_text("half")
    assert home.database.read_bytes() == before
    assert not home.report.exists()
    assert not home.staging.exists()


@pytest.mark.parametrize("read_only", [True, False])
def test_an_analyst_neither_blocks_a_refresh_nor_sees_it_happen(home, read_only):
    code = f"""
import duckdb
analyst = duckdb.connect(home.database, read_only={read_only})
if not {read_only}: analyst.execute("CREATE TABLE mine AS SELECT 42 AS answer")
for _ in range(2):
    rows = analyst.sql("SELECT value FROM knockon_properties WHERE name = 'count'").fetchall()
    print(rows[0][0], flush=True)
    input()
"""
    with start(home, code, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as analyst:
        assert analyst.stdout.readline() == "0\n"
        assert count(home) == 0
        set_count(home, 1)
        assert analyst.communicate("\n\n")[0] == "0\n"
    assert count(home) == 1
    if not read_only:
        with published(home) as warehouse:
            assert warehouse.value("FROM mine") == 42


def test_a_log_written_for_the_old_file_does_not_harm_the_new_one(home):
    code = """
import duckdb
analyst = duckdb.connect(home.database)
print(flush=True); input()
analyst.execute("UPDATE knockon_properties SET value = '99' WHERE name = 'count'")
die()
"""
    with start(home, code, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as analyst:
        analyst.stdout.readline()
        set_count(home, 1)
        analyst.communicate("\n")
    assert analyst.returncode == -signal.SIGKILL
    assert count(home) == 1


def test_two_writers_queue(home):
    writers = [start(home, "add_one(pause_s=1)") for _ in range(2)]
    assert [writer.wait() for writer in writers] == [0, 0]
    assert count(home) == 2


@pytest.mark.parametrize(
    ("sabotage", "survives"),
    [
        ("publishing.migrate = die", 0),
        ("publishing.Draft.publish = die", 0),
        ("os.fsync = die", 0),
        ("move = publishing._move_durably; publishing._move_durably = lambda *paths: die(move(*paths))", 1),
    ],
)
def test_a_killed_writer_leaves_a_whole_database_and_no_lock(home, sabotage, survives):
    assert start(home, f"{sabotage}\nadd_one()").wait() == -signal.SIGKILL
    assert count(home) == survives
    set_count(home, 5)
    assert count(home) == 5


def test_a_damaged_database_is_named_and_left_alone(home):
    home.database.write_bytes(b"not a database" * 1000)
    with pytest.raises(KnockonError, match=r"knockon.duckdb cannot be opened"), draft(home):
        pass
    assert home.database.read_bytes() == b"not a database" * 1000
