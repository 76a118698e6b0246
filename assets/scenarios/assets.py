"""The Dagster step that fits random disruptions. It runs when asked, and in no refresh."""

from pathlib import Path

import dagster as dg
from pydantic import Field

from assets.records.history import HistorySettings
from assets.scenarios.disruptions.fitting import fit_disruptions
from assets.scenarios.disruptions.log_file import read_log
from assets.warehouse.table_assets import Results, WarehouseParam, materialized, table_asset
from quality_checks.tables.disruptions import DISRUPTION_FITS, DISRUPTION_LOG, INCIDENTS
from quality_checks.tables.model import DELAY_MODEL
from quality_checks.tables.primary_delays import KNOCK_ON_DELAYS, PRIMARY_DELAYS


class DisruptionConfig(dg.Config):
    log: str | None = Field(None, description="A CSV file of infrastructure faults; else they are detected.")


@table_asset(INCIDENTS, DISRUPTION_FITS, group="what_if", deps=[PRIMARY_DELAYS, KNOCK_ON_DELAYS, DELAY_MODEL])
def disruption_fits(
    config: DisruptionConfig, warehouse: WarehouseParam, model_settings: dg.ResourceParam[HistorySettings]
) -> Results:
    warehouse.delete(DISRUPTION_LOG)
    if config.log:
        locations = warehouse.frame("SELECT DISTINCT location FROM events ORDER BY ALL")["location"].to_list()
        warehouse.append(DISRUPTION_LOG, read_log(Path(config.log), warehouse.timezone, locations))
    faults, fits = fit_disruptions(warehouse, model_settings)
    warehouse.replace(INCIDENTS, faults.incidents)
    warehouse.replace(DISRUPTION_FITS, fits)
    yield materialized(warehouse, INCIDENTS)
    yield materialized(warehouse, DISRUPTION_FITS, single_train_faults=len(faults.train_faults))
