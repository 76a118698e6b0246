import gc
import io
import os
import shutil
import subprocess
import sys
from contextlib import closing, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

import polars as pl
import pytest
from filelock import FileLock
from hypothesis import settings

from assets.base.home import Home
from assets.warehouse import checking
from assets.warehouse.migrations import create_warehouse
from assets.warehouse.publishing import published
from benchmarks.report import chromium

pytest_plugins = ["tests.what_if_fixtures"]

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")
# As the command line does, for the same reason.
gc.set_threshold(100_000)

_MEMORY = Path("/dev/shm")
_SLOW_FIXTURES = {"browser", "demo_home", "knockon", "real_data", "small_database"}
_SLOW_FILES = {
    *("test_backtest", "test_checks", "test_cluster", "test_fit_samples", "test_fuzzing", "test_home"),
    *("test_indicators", "test_line_capacity", "test_loading", "test_model"),
    *("test_analysts", "test_old_clients", "test_oversight", "test_publishing", "test_refresh"),
}
# One worker builds the demo, and compiles its kernels, while the other tests what needs neither.
# The long files follow, so that the workers finish together.
_FIRST = ("pipelines/test_ui", "assets/records/", "pipelines/", "propagation/", "release/", "assets/report/")


def pytest_configure():
    # Where these are set, pytest explains a failed comparison in full, which never ends for a 2 MB report.
    for name in ("CI", "BUILD_NUMBER"):
        os.environ.pop(name, None)
    # Dagster waits for the disk at each event of a run, so homes go in memory where there is room.
    if _MEMORY.is_dir() and shutil.disk_usage(_MEMORY).free > 4e9:
        os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", str(_MEMORY))


def pytest_collection_modifyitems(items):
    def turn(item):
        path = item.nodeid.removeprefix("tests/")
        return next((place for place, start in enumerate(_FIRST) if path.startswith(start)), len(_FIRST))

    items.sort(key=turn)


def pytest_itemcollected(item):
    if item.path.stem in _SLOW_FILES or _SLOW_FIXTURES & set(item.fixturenames):
        item.add_marker("slow")


@pytest.fixture(scope="session", autouse=True)
def same_rows_are_checked_once():
    """Most runs repeat another's tables, and Great Expectations takes a third of a small run."""
    verdicts = {}

    def validate(table, rows):
        key = table, rows.write_ipc_stream(None, compat_level=pl.CompatLevel.oldest()).getvalue()
        if key not in verdicts:
            verdicts[key] = checking.validate(table, rows)
        return verdicts[key]

    with patch("assets.warehouse.table_assets.validate", validate):
        yield


@pytest.fixture(scope="session")
def empty_database(tmp_path_factory):
    path = tmp_path_factory.mktemp("declared") / "empty.duckdb"
    create_warehouse(path).close()
    return path


@pytest.fixture
def warehouse(empty_database, tmp_path):
    """An empty database with every table declared. A copy is four times cheaper than declaring them."""
    with closing(create_warehouse(shutil.copy(empty_database, tmp_path / "test.duckdb"))) as database:
        yield database


@pytest.fixture(scope="session")
def real_data():
    """Public records, which are kept beside the checkout and not in it."""
    folder = Path(os.environ.get("KNOCKON_SAMPLES") or Path(__file__).parents[2] / "shared" / "data")
    if not folder.is_dir():
        pytest.skip("the public sample records are absent; KNOCKON_SAMPLES names their folder")
    return folder


@pytest.fixture(scope="session")
def knockon():
    """Runs the command line in this process, which saves seconds of imports on every call."""
    from pipelines.cli import main

    def run(*arguments):
        with (
            patch.object(sys, "argv", ["knockon", *map(str, arguments)]),
            patch.dict(os.environ, COLUMNS="160"),
            redirect_stdout(io.StringIO()) as out,
            redirect_stderr(io.StringIO()) as err,
            pytest.raises(SystemExit) as stop,
        ):
            main()
        code = stop.value.code
        code, message = (1, code) if isinstance(code, str) else (code or 0, "")
        return subprocess.CompletedProcess(arguments, code, out.getvalue(), err.getvalue() + message)

    return run


@pytest.fixture(scope="session")
def demo_home(tmp_path_factory, worker_id, knockon):
    """The home that `knockon demo` makes, built once for all workers. Copy it before changing it."""
    shared = (
        tmp_path_factory.getbasetemp() if worker_id == "master" else tmp_path_factory.getbasetemp().parent
    )
    home = shared / "demo-home"
    with FileLock(shared / "demo-home.lock"):
        if not (shared / "demo.txt").exists():
            done = knockon("demo", "--home", home)
            assert done.returncode == 0, done.stderr
            (shared / "demo.txt").write_text(done.stdout)
    return home


@pytest.fixture(scope="session")
def demo(demo_home):
    """The demo's database, read-only."""
    with published(Home(demo_home)) as database:
        yield database


@pytest.fixture(scope="module")
def browser():
    if not shutil.which("chromium"):
        pytest.skip("chromium is not on the PATH")
    with chromium() as launched:
        yield launched
