"""Lets the backtest, which is nearly half of a refresh and waits for little, run beside the other steps."""

from collections.abc import Callable, Set
from contextlib import suppress
from typing import Any

import dagster as dg

from assets.base.errors import KnockonError
from assets.base.second_process import Meanwhile, has_a_core_to_spare
from assets.forecasts.assets import BacktestConfig, backtest_scores, backtest_work
from assets.forecasts.backtest import BACKTEST_INPUTS
from assets.warehouse.database import Warehouse
from assets.warehouse.snapshot import on_snapshot
from pipelines.settings import Settings
from quality_checks.tables.records import EVENTS

# A smaller history is done before a process has started. With a larger one, the two would need much memory.
_LEAST_EVENTS, _MOST_EVENTS = 100_000, 4_000_000


def head_start(
    run: dg.DagsterRun, warehouse: Warehouse, settings: Settings, meanwhile: Meanwhile
) -> Callable[[Set[str]], None]:
    """What to call after each step, with the names of the steps that are left."""
    step: str = backtest_scores.op.name
    given: Any = run.run_config
    for key in ("ops", step, "config"):
        given = given.get(key) or {}
    # Only Dagster can fill in a value that is to come from the environment.
    is_plain = not any(isinstance(value, dict) for value in given.values())

    def backtest() -> Callable[[], object]:
        sections = settings.calibration, settings.forecast, settings.backtest
        *_, work = backtest_work(BacktestConfig(**given), warehouse, *sections)
        return on_snapshot(warehouse, BACKTEST_INPUTS, work)

    def consider(left: Set[str]) -> None:
        is_ready = is_plain and step in left and len(left) > 1 and EVENTS.name not in left
        if is_ready and has_a_core_to_spare() and _LEAST_EVENTS <= warehouse.count(EVENTS) <= _MOST_EVENTS:
            # The step itself will say what is wrong with its config.
            with suppress(KnockonError):
                meanwhile.begin(step, backtest)

    return consider
