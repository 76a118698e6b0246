"""Which of the stored days are learned from."""

from datetime import date, timedelta

import polars as pl
from pydantic import Field

from assets.base.toml_files import Section
from assets.warehouse.database import Warehouse
from quality_checks.tables.bookkeeping import SERVICE_DAYS

_STRAY_SHARE = 0.1


class HistorySettings(Section):
    history_days: int = Field(400, ge=1)


def measured_days(warehouse: Warehouse) -> list[date]:
    """Those with actual times, less strays such as a night train from before the export, or a wrong year."""
    days, n_measured = warehouse.read(SERVICE_DAYS).sort("service_date"), pl.col("n_measured")
    # The size of the day that the median event belongs to, which any number of strays cannot move.
    usual = n_measured.sort().filter(2 * n_measured.sort().cum_sum() >= n_measured.sum()).first()
    return days.filter(n_measured > _STRAY_SHARE * usual)["service_date"].to_list()


def history_days(warehouse: Warehouse, settings: HistorySettings) -> list[date]:
    """The days that the model learns from."""
    days = measured_days(warehouse)
    return [day for day in days if days[-1] - day < timedelta(settings.history_days)]
