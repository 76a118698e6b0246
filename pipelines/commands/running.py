"""Runs one step of the pipeline for a command, and opens what it published."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from assets.base.home import Home
from pipelines.commands.shared import running_checked

if TYPE_CHECKING:
    from assets.warehouse.database import Warehouse


@contextmanager
def after_running(
    home: Home,
    job: str,
    step: str,
    config: dict[str, Any],
    *,
    needs_model: bool = True,
    needs_database: bool = True,
) -> Iterator["Warehouse"]:
    """A model that is needed is learned first, if records or settings have changed since it was."""
    with running_checked("Starting"):
        from assets.model.learning import model_is_stale
        from assets.warehouse.publishing import published, require_database
        from pipelines.runner import materialize
        from pipelines.settings import load_settings

        if needs_database:
            require_database(home)
        if needs_model and home.database.exists():
            with published(home) as warehouse:
                if model_is_stale(warehouse, load_settings(home).calibration):
                    job = f"calibrate_and_{job}"
        materialize(home, job, {step: config})
    with published(home) as warehouse:
        yield warehouse
