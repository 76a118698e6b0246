"""The Dagster code location."""

import dagster as dg

from assets.capacity import assets as capacity
from assets.distributions import assets as distributions
from assets.forecasts import assets as forecasts
from assets.forecasts import what_if
from assets.headways import assets as headways
from assets.records import assets as records
from assets.report import assets as report
from pipelines.automation import daily_download, daily_refresh, download_records, inbox, rerun_days
from pipelines.jobs import JOBS
from pipelines.resources import RESOURCES

_ASSET_MODULES = [records, headways, distributions, forecasts, what_if, capacity, report]

defs = dg.Definitions(
    assets=dg.load_assets_from_modules(_ASSET_MODULES),
    jobs=[*JOBS, rerun_days, download_records],
    sensors=[inbox],
    schedules=[daily_download, daily_refresh],
    resources=RESOURCES,
    # The steps of a run share one draft of the database, which only one process can hold.
    executor=dg.in_process_executor,
)
