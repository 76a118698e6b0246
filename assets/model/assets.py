"""The Dagster steps from primary delays to the calibrated model."""

import dagster as dg
import polars as pl

from assets.model.learning import refresh_fits, refresh_model
from assets.model.settings import Calibration, ModelSettings
from assets.warehouse.table_assets import Results, WarehouseParam, materialized, table_asset
from quality_checks.tables.fits import DISTRIBUTION_FITS
from quality_checks.tables.headways import BUFFER_TIMES
from quality_checks.tables.model import DELAY_MODEL, PRIORITIES
from quality_checks.tables.primary_delays import PRIMARY_DELAYS


@table_asset(DISTRIBUTION_FITS, group="distributions", deps=[PRIMARY_DELAYS, BUFFER_TIMES])
def distribution_fits(warehouse: WarehouseParam, model_settings: dg.ResourceParam[ModelSettings]) -> Results:
    refresh_fits(warehouse, model_settings)
    chosen = warehouse.read(DISTRIBUTION_FITS, chosen=True)
    passing = len(chosen.filter(~pl.col("rejected")))
    yield materialized(warehouse, DISTRIBUTION_FITS, groups=len(chosen), groups_with_a_passing_family=passing)


@table_asset(DELAY_MODEL, PRIORITIES, group="distributions", deps=[PRIMARY_DELAYS, DISTRIBUTION_FITS])
def delay_model(warehouse: WarehouseParam, calibration: dg.ResourceParam[Calibration]) -> Results:
    refresh_model(warehouse, calibration)
    yield materialized(warehouse, DELAY_MODEL)
    yield materialized(warehouse, PRIORITIES)
