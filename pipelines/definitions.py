"""The Dagster code location."""

import dagster as dg

from assets.advice import assets as advice
from assets.capacity import assets as capacity
from assets.constraints import assets as constraints
from assets.diagnosis import assets as diagnosis
from assets.forecasts import assets as forecasts
from assets.model import assets as model
from assets.monitoring import assets as monitoring
from assets.records import assets as records
from assets.report import assets as report
from assets.scenarios import assets as scenarios
from pipelines.automation import daily_download, daily_refresh, download_records, inbox, lost_runs, rerun_days
from pipelines.jobs import JOBS
from pipelines.resources import RESOURCES

_ASSET_MODULES = [
    records,
    constraints,
    model,
    scenarios,
    forecasts,
    capacity,
    diagnosis,
    advice,
    report,
    monitoring,
]

defs = dg.Definitions(
    assets=dg.load_assets_from_modules(_ASSET_MODULES),
    jobs=[*JOBS, rerun_days, download_records],
    sensors=[inbox, lost_runs],
    schedules=[daily_download, daily_refresh],
    resources=RESOURCES,
    # The steps of a run share one draft of the database, which only one process can hold.
    executor=dg.in_process_executor,
)
