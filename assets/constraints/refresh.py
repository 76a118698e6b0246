"""Brings the tables of constraints and of delays up to date, deriving again only the days that need it."""

from collections.abc import Sequence
from datetime import date

import polars as pl

from assets.constraints.headways.conflicts import find_conflicts
from assets.constraints.headways.evidence import conflict_evidence
from assets.constraints.headways.minimum import binding, minimum_headways, read_headways
from assets.constraints.headways.planned import planned_headways
from assets.constraints.knock_on import knock_on_delays
from assets.constraints.movements import MOVEMENT, read_days, side
from assets.constraints.primary import primary_delays
from assets.constraints.processes import process_times, read_runs, with_lateness
from assets.constraints.settings import HeadwaySettings
from assets.records.history import HistorySettings, history_days
from assets.warehouse.database import Warehouse
from assets.warehouse.days import derive_by_day, fingerprint
from quality_checks.tables.headways import (
    CONFLICT_EVIDENCE,
    CONFLICTS,
    KIND,
    MINIMUM_HEADWAYS,
    PLANNED_HEADWAYS,
)
from quality_checks.tables.primary_delays import KNOCK_ON_DELAYS, PRIMARY_DELAYS, PROCESS_TIMES

_SUMMED_EVIDENCE = f"""
    SELECT {", ".join(KIND)}, sum(COLUMNS('^n_'))::BIGINT, round(sum(exposure_s)) AS exposure_s
    FROM conflict_evidence GROUP BY ALL
"""
_MOVEMENTS_BY_DAY = """
    FROM conflict_evidence WHERE split_part(pattern, '-', 1) = split_part(pattern, '-', 2)
     AND first_track IS NOT DISTINCT FROM second_track
     AND first_direction IS NOT DISTINCT FROM second_direction
"""


def refresh_conflicts(warehouse: Warehouse, settings: HeadwaySettings, redo: Sequence[date] = ()) -> None:
    derive_by_day(
        warehouse,
        [CONFLICT_EVIDENCE],
        lambda days: [conflict_evidence(read_days(warehouse, days))],
        redo=redo,
    )
    warehouse.replace(CONFLICTS, find_conflicts(warehouse.frame(_SUMMED_EVIDENCE), settings.declarations))


def _conflicts_by_day(warehouse: Warehouse, conflicts: pl.DataFrame) -> dict[date, int]:
    """A fingerprint of the conflicts among each day's movements. A new track elsewhere leaves it as it is."""
    selves = warehouse.frame(_MOVEMENTS_BY_DAY)
    present = side(selves, "first").with_columns(selves["service_date"])
    marks = conflicts.drop("basis").hash_rows() // 2**24
    first, second = (
        side(conflicts, which)
        .with_columns(mark=marks)
        .join(present, on=MOVEMENT, nulls_equal=True)
        .select("service_date", "mark")
        for which in ("first", "second")
    )
    return dict(first.join(second, on=["service_date", "mark"]).group_by("service_date").sum().iter_rows())


def refresh_planned_headways(warehouse: Warehouse, redo: Sequence[date] = ()) -> list[date]:
    conflicts = warehouse.read(CONFLICTS).sort(KIND)
    return derive_by_day(
        warehouse,
        [PLANNED_HEADWAYS],
        lambda days: [planned_headways(read_days(warehouse, days), conflicts)],
        recipe=_conflicts_by_day(warehouse, conflicts).get,
        redo=redo,
    )


def refresh_minimum_headways(
    warehouse: Warehouse, settings: HeadwaySettings, history: Sequence[date] = ()
) -> None:
    """From the first day of `history` on, so that old signalling is forgotten; without one, from all days."""
    warehouse.replace(MINIMUM_HEADWAYS, minimum_headways(warehouse, settings, min(history, default=date.min)))


def refresh_process_times(warehouse: Warehouse, settings: HistorySettings) -> None:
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
