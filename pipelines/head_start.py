"""Lets the backtest, which is nearly half of a refresh and waits for little, run beside the other steps."""

from collections.abc import Callable, Set
from typing import Any

import dagster as dg

from assets.base.threads import Meanwhile
from assets.forecasts.assets import BacktestConfig, backtest_scores, backtest_work
from assets.warehouse.database import Warehouse
from pipelines.settings import Settings
from quality_checks.tables.records import EVENTS

# Both sides hold much of the history at times, which a larger one leaves no room for.
_MOST_EVENTS = 4_000_000


def head_start(
    run: dg.DagsterRun, warehouse: Warehouse, settings: Settings, meanwhile: Meanwhile
) -> Callable[[Set[str]], None]:
    """What to call after each step, with the names of the steps that are left."""
    step: str = backtest_scores.op.name
    inputs = {key.to_user_string() for key in backtest_scores.dependency_keys}
    given: Any = run.run_config
    for key in ("ops", step, "config"):
        given = given.get(key) or {}
    # Only Dagster can fill in a value that is to come from the environment.
    is_plain = not any(isinstance(value, dict) for value in given.values())

    def consider(left: Set[str]) -> None:
        is_ready = is_plain and step in left and len(left) > 1 and not inputs & left
        if is_ready and warehouse.count(EVENTS) <= _MOST_EVENTS:
            sections = settings.calibration, settings.forecast, settings.backtest
            meanwhile.begin(step, lambda: backtest_work(BacktestConfig(**given), warehouse, *sections))

    return consider
