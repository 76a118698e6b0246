"""Each import of the package here is a fresh one, as in a new process."""

import importlib
import os
import re
import sys
from pathlib import Path

import pytest
from numba.core import config

FILES = {
    "__init__": "",
    "constants": "STEP = 1",
    "callee": """
from numba.extending import register_jitable
from planted import (
    constants,
)
@register_jitable
def stepped(x): return x + constants.STEP
""",
    "caller": """
from propagation.base.compiled import kernel
from planted.callee import stepped
@kernel
def doubled(x): return 2 * stepped(x)
""",
    "unrelated": "",
}


@pytest.fixture
def package(tmp_path, monkeypatch):
    (tmp_path / "planted").mkdir()
    for name, text in FILES.items():
        (tmp_path / "planted" / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(config, "CACHE_DIR", "")
    return tmp_path / "planted"


def call(x=10):
    """The kernel's answer, and whether it came from the cache."""
    from propagation.base import cache

    cache._read.cache_clear()
    cache._stamp.cache_clear()
    try:
        doubled = importlib.import_module("planted.caller").doubled
        return doubled(x), bool(doubled.stats.cache_hits)
    finally:
        for name in [name for name in sys.modules if name.startswith("planted")]:
            del sys.modules[name]


@pytest.mark.parametrize(
    ("file", "old", "new", "answer"), [("callee", "x +", "x -", 18), ("constants", "1", "5", 30)]
)
def test_a_change_in_another_file_is_compiled_in(package, file, old, new, answer):
    assert [call(), call()] == [(22, False), (22, True)]
    (package / "unrelated.py").write_text("OTHER = 1")
    assert call() == (22, True)
    # An upgrade in place may keep a file's size and time.
    changed, before = package / f"{file}.py", (package / f"{file}.py").stat()
    changed.write_text(FILES[file].replace(old, new))
    os.utime(changed, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert [call(), call()] == [(answer, False), (answer, True)]
    assert len(list(package.glob("__pycache__/*"))) == 1


def test_each_type_has_its_own_file_and_a_torn_one_is_replaced(package):
    assert [call(10), call(0.25), call(10), call(0.25)] == [
        (22, False),
        (2.5, False),
        (22, True),
        (2.5, True),
    ]
    for file in package.glob("__pycache__/*"):
        file.write_bytes(file.read_bytes()[:100])
    assert [call(), call()] == [(22, False), (22, True)]


def test_it_runs_where_no_folder_can_be_written(package, monkeypatch):
    # A file in the folder's place stops even the superuser.
    (package / "__pycache__").touch()
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(package / "__pycache__"))
    assert [call(), call()] == [(22, False), (22, False)]


def test_no_kernel_uses_the_cache_that_goes_stale():
    root = Path(__file__).parents[3]
    sources = [file for package in ("assets", "propagation") for file in (root / package).rglob("*.py")]
    assert [file for file in sources if re.search(r"[^`]njit\(.*cache=True", file.read_text())] == []
