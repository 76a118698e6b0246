"""Runs the suites in a second process, which loads Great Expectations while the first loads all else."""

import atexit
import gc
import os
import pickle
import subprocess
import sys
from contextlib import suppress
from importlib import util
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import polars as pl

    from quality_checks.schema import Table
    from quality_checks.suites import Failure

_SERVE = "import sys; sys.path[:] = sys.argv[1:]; from quality_checks.aside import serve; serve()"
_started: list[subprocess.Popen[bytes]] = []


def start() -> None:
    """Worth it only with a core to spare, and the sooner the better."""
    if not _started and (os.cpu_count() or 1) > 1:
        command, pipe = [sys.executable, "-c", _SERVE, *sys.path], subprocess.PIPE
        _started.append(subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL))
        atexit.register(stop)


def stop() -> None:
    while _started:
        with suppress(OSError), _started.pop() as process:
            process.kill()


def validate(table: "Table", rows: "pl.DataFrame") -> tuple[int, list["Failure"]]:
    """As in `suites`. Without the second process, or if it fails, the suite runs here."""
    for process in _started:
        assert process.stdin
        assert process.stdout
        try:
            pickle.dump((table, rows), process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            stop()
    from quality_checks import suites

    return suites.validate(table, rows)


def _without_unused_libraries() -> None:
    """They are a third of what Great Expectations loads, for databases and statistics that no suite has."""
    sys.modules["sqlalchemy"] = None  # type: ignore[assignment]
    spec = util.find_spec("scipy.stats")
    assert spec
    assert spec.loader
    spec.loader = util.LazyLoader(spec.loader)
    sys.modules[spec.name] = vars(sys.modules["scipy"])["stats"] = util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules[spec.name])


def serve() -> None:
    """Ends with the first process, however that ends, since its input then closes."""
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    gc.disable()
    _without_unused_libraries()
    from quality_checks import suites

    suites.batch_definition()
    gc.freeze()
    gc.enable()
    while True:
        pickle.dump(suites.validate(*pickle.load(sys.stdin.buffer)), answers)
        answers.flush()
