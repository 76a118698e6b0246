"""The Dagster steps from events to buffer times."""

import polars as pl

from assets.distributions.refresh import history_days
from assets.headways.refresh import refresh_conflicts, refresh_minimum_headways, refresh_planned_headways
from assets.table_assets import DayRange, Results, SettingsParam, WarehouseParam, materialized, table_asset
from quality_checks.tables.headways import BUFFER_TIMES, CONFLICTS, MINIMUM_HEADWAYS, PLANNED_HEADWAYS
from quality_checks.tables.records import EVENTS


@table_asset(CONFLICTS, group="headways", deps=[EVENTS])
def conflicts(config: DayRange, warehouse: WarehouseParam, settings: SettingsParam) -> Results:
    refresh_conflicts(warehouse, settings.headways, config.days())
    yield materialized(warehouse, CONFLICTS)


@table_asset(PLANNED_HEADWAYS, group="headways", deps=[EVENTS, CONFLICTS])
def planned_headways(config: DayRange, warehouse: WarehouseParam) -> Results:
    days = refresh_planned_headways(warehouse, config.days())
    yield materialized(warehouse, PLANNED_HEADWAYS, days=days, days_derived=len(days))


@table_asset(MINIMUM_HEADWAYS, group="headways", deps=[PLANNED_HEADWAYS])
def minimum_headways(warehouse: WarehouseParam, settings: SettingsParam) -> Results:
    refresh_minimum_headways(warehouse, settings.headways, history_days(warehouse, settings.model))
    known = warehouse.read(MINIMUM_HEADWAYS).filter(pl.col("h_min_s").is_not_null())
    yield materialized(
        warehouse, MINIMUM_HEADWAYS, with_a_figure=len(known), median_h_min_s=known["h_min_s"].median()
    )


@table_asset(BUFFER_TIMES, group="headways", deps=[PLANNED_HEADWAYS, MINIMUM_HEADWAYS])
def buffer_times(warehouse: WarehouseParam) -> Results:
    """A view, so it is never behind the tables that it reads."""
    infeasible = warehouse.value(
        "SELECT avg((buffer_s < 0)::INT) FROM buffer_times"
        " WHERE service_date = (SELECT max(service_date) FROM service_days)"
    )
    yield materialized(warehouse, BUFFER_TIMES, share_infeasible_on_latest_day=infeasible)
