"""Brings the capacity tables up to date. All of them judge the timetable of the latest typical day."""

from datetime import date

import polars as pl

from assets.base.errors import suggestion
from assets.base.progress import log
from assets.capacity.indicators import compressed, critical_points, successive_trains, thin_buffers
from assets.capacity.nominal import nominal_capacities
from assets.capacity.sections import line_sections, read_timetable
from assets.capacity.settings import CapacitySettings
from assets.capacity.study import Rows
from assets.capacity.traffic import section_lines
from assets.model.settings import Calibration
from assets.records.history import history_days
from assets.timetables.typical_day import typical_day
from assets.warehouse.database import Warehouse
from quality_checks.schema import Table
from quality_checks.tables.capacity import (
    CAPACITY_CURVES,
    CRITICAL_CHAINS,
    CRITICAL_POINTS,
    LINE_CAPACITY,
    OCCUPANCY,
    THIN_BUFFERS,
)
from quality_checks.tables.fits import DISTRIBUTION_FITS


def _store(warehouse: Warehouse, table: Table, rows: Rows | pl.DataFrame, day: date) -> None:
    frame = pl.DataFrame(rows, infer_schema_length=None)
    warehouse.replace(table, frame if frame.is_empty() else frame.with_columns(service_date=day))


def refresh_line_capacity(warehouse: Warehouse, settings: CapacitySettings, calibration: Calibration) -> None:
    day = typical_day(warehouse)
    events, days = read_timetable(warehouse, day), history_days(warehouse, calibration.model)
    categories = set(events["category"].drop_nulls())
    for name in sorted(settings.ranks.keys() - categories):
        log.warning("No train on %s is of the ranked category %r.%s", day, name, suggestion(name, categories))
    lines = section_lines(
        warehouse, events, line_sections(warehouse, events), days, settings, calibration.headways
    )
    chosen = warehouse.read(DISTRIBUTION_FITS, quantity="buffer", chosen=True)
    fits = chosen.rows_by_key("group_key", named=True, include_key=True, unique=True)
    rows, curves = nominal_capacities(lines, fits, settings.runs)
    _store(warehouse, LINE_CAPACITY, rows, day)
    _store(warehouse, CAPACITY_CURVES, curves, day)


def refresh_indicators(warehouse: Warehouse, settings: CapacitySettings) -> None:
    day = typical_day(warehouse)
    events = read_timetable(warehouse, day)
    occupancy, chains, pairs = [], [], []
    for section in line_sections(warehouse, events):
        hours, links = compressed(section)
        occupancy += hours
        chains += links
        pairs.append(successive_trains(section))
    _store(warehouse, OCCUPANCY, occupancy, day)
    _store(warehouse, CRITICAL_CHAINS, chains, day)
    _store(warehouse, CRITICAL_POINTS, critical_points(pl.concat(pairs), events) if pairs else [], day)
    _store(warehouse, THIN_BUFFERS, thin_buffers(warehouse, day, settings.thin_buffer_s), day)
