"""The Dagster steps from headways to the calibrated model."""

import polars as pl

from assets.distributions.learning import refresh_fits, refresh_model
from assets.distributions.refresh import refresh_delays, refresh_process_times
from assets.table_assets import DayRange, Results, SettingsParam, WarehouseParam, materialized, table_asset
from quality_checks.tables.fits import DISTRIBUTION_FITS
from quality_checks.tables.headways import BUFFER_TIMES, MINIMUM_HEADWAYS
from quality_checks.tables.model import DELAY_MODEL, PRIORITIES
from quality_checks.tables.primary_delays import KNOCK_ON_DELAYS, PRIMARY_DELAYS, PROCESS_TIMES
from quality_checks.tables.records import EVENTS


@table_asset(PROCESS_TIMES, group="distributions", deps=[EVENTS])
def process_times(warehouse: WarehouseParam, settings: SettingsParam) -> Results:
    refresh_process_times(warehouse, settings.model)
    yield materialized(warehouse, PROCESS_TIMES)


@table_asset(PRIMARY_DELAYS, KNOCK_ON_DELAYS, group="distributions", deps=[PROCESS_TIMES, MINIMUM_HEADWAYS])
def primary_delays(config: DayRange, warehouse: WarehouseParam) -> Results:
    days = refresh_delays(warehouse, config.days())
    hindered = warehouse.value("SELECT avg(hindered::INT) FROM primary_delays")
    yield materialized(warehouse, PRIMARY_DELAYS, days=days, days_derived=len(days), share_hindered=hindered)
    per_day = warehouse.value("SELECT sum(knock_on_min_per_day) FROM worst_places")
    yield materialized(warehouse, KNOCK_ON_DELAYS, days=days, knock_on_min_per_day=per_day)


@table_asset(DISTRIBUTION_FITS, group="distributions", deps=[PRIMARY_DELAYS, BUFFER_TIMES])
def distribution_fits(warehouse: WarehouseParam, settings: SettingsParam) -> Results:
    refresh_fits(warehouse, settings)
    chosen = warehouse.read(DISTRIBUTION_FITS, chosen=True)
    passing = len(chosen.filter(~pl.col("rejected")))
    yield materialized(warehouse, DISTRIBUTION_FITS, groups=len(chosen), groups_with_a_passing_family=passing)


@table_asset(DELAY_MODEL, PRIORITIES, group="distributions", deps=[PRIMARY_DELAYS, DISTRIBUTION_FITS])
def delay_model(warehouse: WarehouseParam, settings: SettingsParam) -> Results:
    refresh_model(warehouse, settings)
    yield materialized(warehouse, DELAY_MODEL)
    yield materialized(warehouse, PRIORITIES)
