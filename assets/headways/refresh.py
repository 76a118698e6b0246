"""Brings the headway tables up to date, deriving again only the days that need it."""

from collections.abc import Sequence
from datetime import date

from assets.headways.conflicts import find_conflicts
from assets.headways.evidence import conflict_evidence
from assets.headways.minimum import minimum_headways
from assets.headways.movements import read_days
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


def refresh_conflicts(warehouse: Warehouse, settings: HeadwaySettings, redo: Sequence[date] = ()) -> None:
    derive_by_day(
        warehouse,
        [CONFLICT_EVIDENCE],
        lambda days: [conflict_evidence(read_days(warehouse, days))],
        redo=redo,
    )
    warehouse.replace(CONFLICTS, find_conflicts(warehouse.frame(_SUMMED_EVIDENCE), settings.declarations))


def refresh_planned_headways(warehouse: Warehouse, redo: Sequence[date] = ()) -> list[date]:
    conflicts = warehouse.read(CONFLICTS).sort(KIND)
    return derive_by_day(
        warehouse,
        [PLANNED_HEADWAYS],
        lambda days: [planned_headways(read_days(warehouse, days), conflicts)],
        recipe=conflicts.drop("basis").rows(),
        redo=redo,
    )


def refresh_minimum_headways(warehouse: Warehouse, settings: HeadwaySettings) -> None:
    warehouse.replace(MINIMUM_HEADWAYS, minimum_headways(warehouse, settings))
