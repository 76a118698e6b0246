"""Picks the day whose timetable stands for the current one."""

from datetime import date

import polars as pl

from assets.base.errors import KnockonError
from assets.warehouse.database import Warehouse
from quality_checks.tables.bookkeeping import SERVICE_DAYS

_RECENT_DAYS = 28
_FULL_SERVICE = 0.95


def typical_days(days: pl.DataFrame) -> list[date]:
    """Those rows of `service_days` with a full service, in order: no weekend, strike or half-loaded day."""
    running = pl.col("n_events") - pl.col("n_cancelled")
    full = running >= _FULL_SERVICE * running.quantile(0.75, "higher")
    return sorted(days.filter(full)["service_date"])


def typical_day(warehouse: Warehouse) -> date:
    """The latest of the recent days with a full service."""
    recent = warehouse.read(SERVICE_DAYS).sort("service_date").tail(_RECENT_DAYS)
    if recent.is_empty():
        raise KnockonError("There are no records yet. Load some with `knockon run FILE`.")
    return typical_days(recent)[-1]
