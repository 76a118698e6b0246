"""The Dagster steps from events to constraints, and to delays taken apart."""

import dagster as dg
import polars as pl

from assets.constraints.refresh import (
    refresh_conflicts,
    refresh_coupled_portions,
    refresh_delays,
    refresh_links,
    refresh_minimum_headways,
    refresh_planned_headways,
    refresh_process_times,
    refresh_tracks,
)
from assets.constraints.settings import ConstraintSettings, HeadwaySettings
from assets.records.history import HistorySettings
from assets.warehouse.table_assets import DayRange, Results, WarehouseParam, materialized, table_asset
from quality_checks.tables.constraints import COUPLED_PORTIONS, LINKS, SINGLE_TRACKS
from quality_checks.tables.headways import BUFFER_TIMES, CONFLICTS, MINIMUM_HEADWAYS, PLANNED_HEADWAYS
from quality_checks.tables.primary_delays import KNOCK_ON_DELAYS, PRIMARY_DELAYS, PROCESS_TIMES
from quality_checks.tables.records import EVENTS


@table_asset(SINGLE_TRACKS, group="headways", deps=[PROCESS_TIMES])
def single_tracks(warehouse: WarehouseParam, calibration: dg.ResourceParam[ConstraintSettings]) -> Results:
    refresh_tracks(warehouse, calibration)
    yield materialized(warehouse, SINGLE_TRACKS)


@table_asset(LINKS, group="headways", deps=[MINIMUM_HEADWAYS, SINGLE_TRACKS])
def links(warehouse: WarehouseParam, calibration: dg.ResourceParam[ConstraintSettings]) -> Results:
    refresh_links(warehouse, calibration)
    counts = {f"{kind}s": warehouse.count(LINKS, kind=kind) for kind in ("turnaround", "connection")}
    yield materialized(warehouse, LINKS, days=None, **counts)


@table_asset(COUPLED_PORTIONS, group="headways", deps=[EVENTS])
def coupled_portions(warehouse: WarehouseParam) -> Results:
    refresh_coupled_portions(warehouse)
    yield materialized(warehouse, COUPLED_PORTIONS)


@table_asset(CONFLICTS, group="headways", deps=[EVENTS, SINGLE_TRACKS])
def conflicts(
    config: DayRange, warehouse: WarehouseParam, headway_settings: dg.ResourceParam[HeadwaySettings]
) -> Results:
    refresh_conflicts(warehouse, headway_settings, config.days())
    yield materialized(warehouse, CONFLICTS)


@table_asset(PLANNED_HEADWAYS, group="headways", deps=[EVENTS, CONFLICTS])
def planned_headways(config: DayRange, warehouse: WarehouseParam) -> Results:
    days = refresh_planned_headways(warehouse, config.days())
    yield materialized(warehouse, PLANNED_HEADWAYS, days=days, days_derived=len(days))


@table_asset(MINIMUM_HEADWAYS, group="headways", deps=[PLANNED_HEADWAYS, PROCESS_TIMES])
def minimum_headways(warehouse: WarehouseParam, calibration: dg.ResourceParam[ConstraintSettings]) -> Results:
    refresh_minimum_headways(warehouse, calibration)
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


@table_asset(PROCESS_TIMES, group="distributions", deps=[EVENTS])
def process_times(warehouse: WarehouseParam, model_settings: dg.ResourceParam[HistorySettings]) -> Results:
    refresh_process_times(warehouse, model_settings)
    yield materialized(warehouse, PROCESS_TIMES)


@table_asset(
    PRIMARY_DELAYS,
    KNOCK_ON_DELAYS,
    group="distributions",
    deps=[PROCESS_TIMES, MINIMUM_HEADWAYS, SINGLE_TRACKS, LINKS],
)
def primary_delays(
    config: DayRange, warehouse: WarehouseParam, calibration: dg.ResourceParam[ConstraintSettings]
) -> Results:
    days = refresh_delays(warehouse, calibration, config.days())
    hindered = warehouse.value("SELECT avg(hindered::INT) FROM primary_delays")
    yield materialized(warehouse, PRIMARY_DELAYS, days=days, days_derived=len(days), share_hindered=hindered)
    per_day = warehouse.value("SELECT sum(knock_on_min_per_day) FROM worst_places")
    yield materialized(warehouse, KNOCK_ON_DELAYS, days=days, knock_on_min_per_day=per_day)
