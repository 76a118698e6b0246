"""The published database, with real processes reading it, racing for it and dying."""

import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from assets.base.errors import KnockonError
from assets.base.home import Home
from assets.warehouse.publishing import draft, published, storage_failure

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
def home(tmp_path, empty_database):
    home = Home(tmp_path / "it's a home")
    home.root.mkdir()
    shutil.copy(empty_database, home.database)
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
        (
            "publishing.Replaced.watch = lambda _: (home.staging / home.database.name).exists() or die()",
            1,
        ),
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


def test_errors_that_cause_each_other_are_no_storage_failure_and_no_hang():
    one, other = ValueError("one"), RuntimeError("other")
    one.__context__, other.__cause__ = other, one
    assert storage_failure(one) is None
    other.__cause__ = OSError("No space left\non device")
    assert storage_failure(one) == "No space left"
