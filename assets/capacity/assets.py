"""The Dagster steps for line capacity and for the timetable's indicators."""

import dagster as dg

from assets.capacity.refresh import refresh_indicators, refresh_line_capacity
from assets.capacity.settings import CapacitySettings
from assets.model.settings import Calibration
from assets.warehouse.table_assets import Results, WarehouseParam, materialized, table_asset
from quality_checks.tables.capacity import (
    CAPACITY_CURVES,
    CRITICAL_CHAINS,
    CRITICAL_POINTS,
    LINE_CAPACITY,
    OCCUPANCY,
    THIN_BUFFERS,
)
from quality_checks.tables.fits import DISTRIBUTION_FITS
from quality_checks.tables.headways import BUFFER_TIMES, MINIMUM_HEADWAYS
from quality_checks.tables.model import DELAY_MODEL
from quality_checks.tables.primary_delays import KNOCK_ON_DELAYS, PRIMARY_DELAYS, PROCESS_TIMES

# Sections follow the model's lanes.
_FOR_SECTIONS = [MINIMUM_HEADWAYS, PROCESS_TIMES, DELAY_MODEL]


@table_asset(
    LINE_CAPACITY,
    CAPACITY_CURVES,
    group="capacity",
    deps=[*_FOR_SECTIONS, PRIMARY_DELAYS, KNOCK_ON_DELAYS, DISTRIBUTION_FITS],
)
def line_capacity(
    warehouse: WarehouseParam,
    capacity_settings: dg.ResourceParam[CapacitySettings],
    calibration: dg.ResourceParam[Calibration],
) -> Results:
    refresh_line_capacity(warehouse, capacity_settings, calibration)
    fullest = warehouse.value("SELECT max(utilisation) FROM line_capacity")
    yield materialized(warehouse, LINE_CAPACITY, highest_utilisation=fullest)
    yield materialized(warehouse, CAPACITY_CURVES)


@table_asset(
    OCCUPANCY,
    CRITICAL_CHAINS,
    THIN_BUFFERS,
    CRITICAL_POINTS,
    group="capacity",
    deps=[*_FOR_SECTIONS, BUFFER_TIMES],
)
def robustness_indicators(
    warehouse: WarehouseParam, capacity_settings: dg.ResourceParam[CapacitySettings]
) -> Results:
    refresh_indicators(warehouse, capacity_settings)
    fullest = warehouse.value("SELECT max(occupancy) FROM occupancy")
    yield materialized(warehouse, OCCUPANCY, highest_occupancy=fullest)
    yield materialized(warehouse, CRITICAL_CHAINS)
    yield materialized(warehouse, THIN_BUFFERS, infeasible=warehouse.count(THIN_BUFFERS, infeasible=True))
    weakest = warehouse.value("SELECT min(robustness_s) FROM critical_points")
    yield materialized(warehouse, CRITICAL_POINTS, least_robustness_s=weakest)
