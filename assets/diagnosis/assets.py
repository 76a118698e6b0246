"""The Dagster step that diagnoses a forecast."""

import dagster as dg
from pydantic import Field

from assets.capacity.settings import CapacitySettings
from assets.diagnosis.diagnosing import diagnose
from assets.forecasts.requests import chosen_forecast
from assets.model.settings import Calibration
from assets.warehouse.table_assets import Results, WarehouseParam, materialized, table_asset
from quality_checks.tables.diagnosis import DIAGNOSIS_TABLES
from quality_checks.tables.fits import DISTRIBUTION_FITS
from quality_checks.tables.forecasts import FORECAST_EVENTS


class DiagnosisConfig(dg.Config):
    forecast: str | None = Field(None, description="Which forecast; else typical, else the latest stored.")


@table_asset(*DIAGNOSIS_TABLES, group="diagnosis", deps=[FORECAST_EVENTS, DISTRIBUTION_FITS])
def diagnoses(
    config: DiagnosisConfig,
    warehouse: WarehouseParam,
    capacity_settings: dg.ResourceParam[CapacitySettings],
    calibration: dg.ResourceParam[Calibration],
) -> Results:
    if about := chosen_forecast(warehouse, config.forecast):
        diagnose(warehouse, about["forecast"], capacity_settings, calibration)
    for table in DIAGNOSIS_TABLES:
        yield materialized(warehouse, table)
