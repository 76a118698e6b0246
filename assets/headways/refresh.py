"""Brings the headway tables up to date, deriving again only the days that need it."""

from collections.abc import Sequence
from datetime import date

import polars as pl

from assets.headways.conflicts import find_conflicts
from assets.headways.evidence import conflict_evidence
from assets.headways.minimum import minimum_headways
from assets.headways.movements import MOVEMENT, read_days, side
from assets.headways.planned import planned_headways
from assets.headways.settings import HeadwaySettings
from assets.warehouse.database import Warehouse
from assets.warehouse.days import derive_by_day
from quality_checks.tables.headways import (
    CONFLICT_EVIDENCE,
    CONFLICTS,
    KIND,
    MINIMUM_HEADWAYS,
    PLANNED_HEADWAYS,
)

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
