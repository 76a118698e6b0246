"""The Dagster step that loads records."""

from pathlib import Path

from assets.errors import KnockonError
from assets.records.inbox import settled_files
from assets.records.timetable import read_records
from assets.table_assets import DayRange, HomeParam, Results, WarehouseParam, materialized, table_asset
from assets.warehouse.days import record_days
from quality_checks.tables.bookkeeping import SERVICE_DAYS
from quality_checks.tables.records import EVENTS, REJECTED_RECORDS


class IngestConfig(DayRange):
    paths: list[str] = []  # noqa: RUF012
    timezone: str | None = None
    format: str | None = None
    mapping: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    decimal: str | None = None


@table_asset(EVENTS, REJECTED_RECORDS, SERVICE_DAYS, group="records")
def events(config: IngestConfig, warehouse: WarehouseParam, home: HomeParam) -> Results:
    if config.timezone:
        warehouse.remember_timezone(config.timezone)
    for path in [*map(Path, config.paths), *settled_files(home.inbox)]:
        rows = read_records(path, warehouse.timezone)
        days = rows["service_date"].unique().to_list()
        warehouse.replace(EVENTS, rows, service_date=days)
        record_days(warehouse, days)
    if not warehouse.count(EVENTS):
        raise KnockonError(f"There are no records yet. Name a file, or put one in {home.inbox}.")
    for table in (EVENTS, REJECTED_RECORDS, SERVICE_DAYS):
        yield materialized(warehouse, table)
