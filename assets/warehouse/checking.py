"""Runs the suites in a second process, which loads Great Expectations while the first loads all else."""

import atexit
import gc
import sys
from concurrent.futures import BrokenExecutor
from functools import partial
from importlib import util
from typing import TYPE_CHECKING

from assets.base.second_process import SecondProcess, has_a_core_to_spare

if TYPE_CHECKING:
    import polars as pl

    from quality_checks.schema import Table
    from quality_checks.suites import Failure

_started: list[SecondProcess] = []


def start() -> None:
    """The sooner the better."""
    if not _started and has_a_core_to_spare():
        _started.append(SecondProcess())
        _started[0].submit(_load_suites)
        atexit.register(stop)


def stop() -> None:
    while _started:
        _started.pop().close()


def validate(table: "Table", rows: "pl.DataFrame") -> tuple[int, list["Failure"]]:
    """As in `suites`. Without the second process, or if it fails, the suite runs here."""
    from quality_checks import suites

    for process in _started:
        try:
            return process.submit(partial(suites.validate, table, rows)).result()
        except BrokenExecutor:
            stop()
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


def _load_suites() -> None:
    gc.disable()
    _without_unused_libraries()
    import polars as pl

    from quality_checks import suites
    from quality_checks.tables.bookkeeping import PROPERTIES

    # The first suite takes longer than the others, and nobody is waiting yet.
    suites.validate(PROPERTIES, pl.DataFrame(dict.fromkeys(PROPERTIES.column_names, "")))
    gc.freeze()
    gc.enable()
