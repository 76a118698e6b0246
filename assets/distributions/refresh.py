"""Brings the tables of primary and knock-on delays up to date."""

from collections.abc import Sequence
from datetime import date, timedelta

import polars as pl

from assets.distributions.primary import primary_delays
from assets.distributions.processes import process_times, read_runs, with_lateness
from assets.distributions.settings import ModelSettings
from assets.headways.knock_on import knock_on_delays
from assets.headways.minimum import binding, read_headways
from assets.warehouse.database import Warehouse
from assets.warehouse.days import derive_by_day, fingerprint
from quality_checks.tables.bookkeeping import SERVICE_DAYS
from quality_checks.tables.headways import KIND
from quality_checks.tables.primary_delays import KNOCK_ON_DELAYS, PRIMARY_DELAYS, PROCESS_TIMES

_STRAY_SHARE = 0.1


def measured_days(warehouse: Warehouse) -> list[date]:
    """Those with actual times, less strays such as a night train from before the export, or a wrong year."""
    days, n_measured = warehouse.read(SERVICE_DAYS).sort("service_date"), pl.col("n_measured")
    # The size of the day that the median event belongs to, which any number of strays cannot move.
    usual = n_measured.sort().filter(2 * n_measured.sort().cum_sum() >= n_measured.sum()).first()
    return days.filter(n_measured > _STRAY_SHARE * usual)["service_date"].to_list()


def history_days(warehouse: Warehouse, settings: ModelSettings) -> list[date]:
    """The days that the model learns from."""
    days = measured_days(warehouse)
    return [day for day in days if days[-1] - day < timedelta(settings.history_days)]


def refresh_process_times(warehouse: Warehouse, settings: ModelSettings) -> None:
    warehouse.replace(PROCESS_TIMES, process_times(warehouse, history_days(warehouse, settings)))


def refresh_delays(warehouse: Warehouse, redo: Sequence[date] = ()) -> list[date]:
    """Derive `primary_delays` and `knock_on_delays`; all days, if a headway or a fast pace has moved."""
    headways = binding(read_headways(warehouse)).select(*KIND, "^.*_category$", "h_used_s", "occupies")
    times = warehouse.read(PROCESS_TIMES).select("process", "line", "fast_s").sort("process", "line")

    def derive(days: list[date]) -> list[pl.DataFrame]:
        runs = with_lateness(read_runs(warehouse, days), times)
        return [primary_delays(runs, headways), knock_on_delays(runs, headways)]

    recipe = fingerprint(headways.rows(), times.rows())
    return derive_by_day(
        warehouse, [PRIMARY_DELAYS, KNOCK_ON_DELAYS], derive, recipe=lambda day: recipe, redo=redo
    )
