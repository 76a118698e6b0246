"""The Dagster code location."""

from importlib import import_module
from importlib.util import find_spec

import dagster as dg

from pipelines.automation import daily_download, daily_refresh, download_records, inbox, rerun_days
from pipelines.jobs import JOBS
from pipelines.resources import RESOURCES

GROUPS = ("records", "headways", "distributions", "forecasts", "capacity", "report")
_MODULES = [f"assets.{group}.assets" for group in GROUPS]

defs = dg.Definitions(
    assets=dg.load_assets_from_modules([import_module(name) for name in _MODULES if find_spec(name)]),
    jobs=[*JOBS, rerun_days, download_records],
    sensors=[inbox],
    schedules=[daily_download, daily_refresh],
    resources=RESOURCES,
    # The steps of a run share one draft of the database, which only one process can hold.
    executor=dg.in_process_executor,
)
