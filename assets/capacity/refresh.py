"""The capacity tables of any timetable, and their refresh for the latest typical day of the records."""

from datetime import date

import polars as pl

from assets.base.errors import suggestion
from assets.base.progress import log
from assets.capacity.indicators import compressed, critical_points, successive_trains, thin_buffers
from assets.capacity.nominal import nominal_capacities
from assets.capacity.sections import Layout, line_sections, read_timetable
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

Tables = dict[Table, pl.DataFrame]

_RECORDED_BUFFERS = """
    SELECT b.*, planned FROM buffer_times b JOIN events e
         ON e.service_date = $day AND train = second_train AND sequence = second_sequence
    WHERE b.service_date = $day AND buffer_s < $thin_s
"""


def _frame(rows: Rows) -> pl.DataFrame:
    return pl.DataFrame(rows, infer_schema_length=None)


def capacity_tables(
    warehouse: Warehouse,
    events: pl.DataFrame,
    layout: Layout,
    settings: CapacitySettings,
    calibration: Calibration,
) -> Tables:
    """Of any day's `events`, with the delays that trains bring to each section in the records."""
    days = history_days(warehouse, calibration.model)
    lines = section_lines(
        warehouse, events, line_sections(events, layout), days, settings, calibration.headways
    )
    chosen = warehouse.read(DISTRIBUTION_FITS, quantity="buffer", chosen=True)
    fits = chosen.rows_by_key("group_key", named=True, include_key=True, unique=True)
    rows, curves = nominal_capacities(lines, fits, settings.runs)
    return {LINE_CAPACITY: _frame(rows), CAPACITY_CURVES: _frame(curves)}


def indicator_tables(
    events: pl.DataFrame, layout: Layout, buffers: pl.DataFrame, settings: CapacitySettings
) -> Tables:
    """Of any day's `events`, and their `buffers` as `thin_buffers` takes them."""
    occupancy, chains, pairs = [], [], []
    for section in line_sections(events, layout):
        hours, links = compressed(section)
        occupancy += hours
        chains += links
        pairs.append(successive_trains(section))
    return {
        OCCUPANCY: _frame(occupancy),
        CRITICAL_CHAINS: _frame(chains),
        CRITICAL_POINTS: critical_points(pl.concat(pairs), events) if pairs else _frame([]),
        THIN_BUFFERS: thin_buffers(buffers, settings.thin_buffer_s),
    }


def _store(warehouse: Warehouse, tables: Tables, day: date) -> None:
    for table, rows in tables.items():
        warehouse.replace(table, rows if rows.is_empty() else rows.with_columns(service_date=day))


def refresh_line_capacity(warehouse: Warehouse, settings: CapacitySettings, calibration: Calibration) -> None:
    day = typical_day(warehouse)
    events = read_timetable(warehouse, day)
    categories = set(events["category"].drop_nulls())
    for name in sorted(settings.ranks.keys() - categories):
        log.warning("No train on %s is of the ranked category %r.%s", day, name, suggestion(name, categories))
    _store(
        warehouse, capacity_tables(warehouse, events, Layout.recorded(warehouse), settings, calibration), day
    )


def refresh_indicators(warehouse: Warehouse, settings: CapacitySettings) -> None:
    day = typical_day(warehouse)
    buffers = warehouse.frame(_RECORDED_BUFFERS, {"day": day, "thin_s": settings.thin_buffer_s})
    tables = indicator_tables(read_timetable(warehouse, day), Layout.recorded(warehouse), buffers, settings)
    _store(warehouse, tables, day)
