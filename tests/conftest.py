import os
import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import settings

from assets.base.home import Home
from assets.warehouse.migrations import create_warehouse
from assets.warehouse.publishing import published
from benchmarks.report import chromium

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.fixture
def warehouse(tmp_path):
    """An empty database with every table declared."""
    with closing(create_warehouse(tmp_path / "test.duckdb")) as database:
        yield database


@pytest.fixture(scope="session")
def real_data():
    """Public records, which are kept beside the checkout and not in it."""
    folder = Path(os.environ.get("KNOCKON_SAMPLES") or Path(__file__).parents[2] / "shared" / "data")
    if not folder.is_dir():
        pytest.skip("the public sample records are absent; KNOCKON_SAMPLES names their folder")
    return folder


@pytest.fixture(scope="session")
def demo_home(tmp_path_factory, worker_id):
    """The home that `knockon demo` makes, built once for all workers. Copy it before changing it."""
    shared = (
        tmp_path_factory.getbasetemp() if worker_id == "master" else tmp_path_factory.getbasetemp().parent
    )
    home = shared / "demo-home"
    with FileLock(shared / "demo-home.lock"):
        if not (shared / "demo.txt").exists():
            command = [Path(sys.executable).with_name("knockon"), "demo", "--home", home]
            done = subprocess.run(command, capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
            (shared / "demo.txt").write_text(done.stdout)
    return home


@pytest.fixture
def knockon(monkeypatch, capsys):
    """Runs the command line in this process, which saves seconds of imports on every call."""
    from pipelines.cli import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["knockon", *map(str, arguments)])
        monkeypatch.setenv("COLUMNS", "160")
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        code = stop.value.code
        if isinstance(code, str):
            code, err = 1, err + code
        return subprocess.CompletedProcess(arguments, code or 0, out, err)

    return run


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
