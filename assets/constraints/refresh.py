"""Brings the tables of constraints and of delays up to date, deriving again only the days that need it."""

from collections import deque
from collections.abc import Iterator, Sequence
from datetime import date

import polars as pl

from assets.base.progress import log
from assets.constraints.headways.conflicts import find_conflicts
from assets.constraints.headways.evidence import conflict_evidence
from assets.constraints.headways.minimum import binding, minimum_headways
from assets.constraints.headways.planned import planned_headways
from assets.constraints.headways.pressure import pressed_pairs
from assets.constraints.holds import find_holds, with_readiness
from assets.constraints.knock_on import knock_on_delays
from assets.constraints.lanes import find_lanes
from assets.constraints.links.connections import calls_of, learn_connections
from assets.constraints.links.declared import declared_rows
from assets.constraints.links.turnarounds import learn_turnarounds
from assets.constraints.links.workings import ends_of
from assets.constraints.movements import MOVEMENT, read_days, side
from assets.constraints.primary import primary_delays
from assets.constraints.processes import process_times, runs_with_lateness
from assets.constraints.rules import read_constraints, rules_among
from assets.constraints.settings import ConstraintSettings, HeadwaySettings
from assets.constraints.single_track.learning import declared_single_tracks, find_single_tracks, measured_runs
from assets.records.history import HistorySettings, history_days
from assets.timetables.portions import coupled_stretches, portions_note, shared_events
from assets.warehouse.database import Warehouse
from assets.warehouse.days import batches, derive_by_day, fingerprint
from assets.warehouse.remembered import remembered
from quality_checks.tables.constraints import COUPLED_PORTIONS, LINKS, SINGLE_TRACKS, WORKING_RULES
from quality_checks.tables.headways import (
    CONFLICT_EVIDENCE,
    CONFLICTS,
    KIND,
    MINIMUM_HEADWAYS,
    PLANNED_HEADWAYS,
)
from quality_checks.tables.model import LANES
from quality_checks.tables.primary_delays import KNOCK_ON_DELAYS, PRIMARY_DELAYS, PROCESS_TIMES
from quality_checks.tables.records import EVENTS

# Enough to see what is rare, and few enough to follow a railway that changes its habits.
_RECENT_DAYS = 120
# Overtaking is common enough to learn from the latest few batches of days.
_LANE_BATCHES = 2
_CALLS_OF_TRAINS = """
    SELECT train, location, arg_max(line, service_date) AS line, count(DISTINCT service_date) AS n
    FROM events WHERE train IN (SELECT unnest(?::VARCHAR[])) GROUP BY ALL
"""
_SUMMED_EVIDENCE = f"""
    SELECT {", ".join(KIND)}, sum(COLUMNS('^n_'))::BIGINT, round(sum(exposure_s)) AS exposure_s
    FROM conflict_evidence GROUP BY ALL
"""
_MOVEMENTS_BY_DAY = """
    FROM conflict_evidence WHERE split_part(pattern, '-', 1) = split_part(pattern, '-', 2)
     AND first_track IS NOT DISTINCT FROM second_track
     AND first_direction IS NOT DISTINCT FROM second_direction
"""


@remembered
def _evidence_of(warehouse: Warehouse, days: list[date]) -> pl.DataFrame:
    return conflict_evidence(read_days(warehouse, days))


def refresh_evidence(warehouse: Warehouse, redo: Sequence[date] = ()) -> None:
    derive_by_day(warehouse, [CONFLICT_EVIDENCE], lambda days: [_evidence_of(warehouse, days)], redo=redo)


def refresh_conflicts(warehouse: Warehouse, settings: HeadwaySettings, redo: Sequence[date] = ()) -> None:
    refresh_evidence(warehouse, redo)
    warehouse.replace(
        CONFLICTS,
        find_conflicts(
            warehouse.frame(_SUMMED_EVIDENCE), warehouse.read(SINGLE_TRACKS), settings.declarations
        ),
    )


def refresh_coupled_portions(warehouse: Warehouse) -> None:
    def derive(days: list[date]) -> list[pl.DataFrame]:
        events = warehouse.read(EVENTS, service_date=days).sort(EVENTS.key, maintain_order=True)
        return [coupled_stretches(events, shared_events(events))]

    days = derive_by_day(warehouse, [COUPLED_PORTIONS], derive)
    if days and (note := portions_note(warehouse.read(COUPLED_PORTIONS, service_date=days))):
        log.warning("%s See coupled_portions.", note)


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


def refresh_minimum_headways(warehouse: Warehouse, settings: ConstraintSettings) -> None:
    """From the history alone, so that old signalling is forgotten."""
    since = min(history_days(warehouse, settings.model), default=date.min)
    conflicts = warehouse.read(CONFLICTS)
    pressure = [pressed_pairs(runs, conflicts) for runs in recent_runs(warehouse, settings.model)]
    warehouse.replace(MINIMUM_HEADWAYS, minimum_headways(warehouse, settings.headways, since, pressure))


def refresh_process_times(warehouse: Warehouse, settings: HistorySettings) -> None:
    warehouse.replace(PROCESS_TIMES, process_times(warehouse, history_days(warehouse, settings)))


def recent_runs(warehouse: Warehouse, settings: HistorySettings) -> Iterator[pl.DataFrame]:
    """The latest days' runs with their lateness, a batch at a time."""
    times = warehouse.read(PROCESS_TIMES)
    for batch in batches(warehouse, history_days(warehouse, settings)[-_RECENT_DAYS:]):
        yield runs_with_lateness(warehouse, batch, times)


def refresh_tracks(warehouse: Warehouse, settings: ConstraintSettings) -> None:
    """`single_tracks` and `lanes`."""
    log.info("Looking for single track")
    measured, latest = [], deque[pl.DataFrame](maxlen=_LANE_BATCHES)
    for runs in recent_runs(warehouse, settings.model):
        measured.append(measured_runs(runs))
        latest.append(runs)
    declared = settings.headways.single_track
    if not measured:
        warehouse.replace(SINGLE_TRACKS, declared_single_tracks(declared))
        warehouse.delete(LANES)
        return
    warehouse.replace(SINGLE_TRACKS, find_single_tracks(measured, declared))
    warehouse.replace(LANES, find_lanes(pl.concat(latest)))


def refresh_links(warehouse: Warehouse, settings: ConstraintSettings) -> None:
    """Turnarounds first, since a train that waits for its vehicle is not waiting for passengers."""
    log.info("Looking for turnarounds and connections")
    given = settings.links
    trains = [train for link in given.declared for train in (link.from_train, link.to_train)]
    warehouse.replace(LINKS, declared_rows(given.declared, warehouse.frame(_CALLS_OF_TRAINS, [trains])))
    warehouse.delete(WORKING_RULES)
    ends = [ends_of(runs) for runs in recent_runs(warehouse, settings.model)]
    if not ends:
        return
    lasts, firsts = (pl.concat(side) for side in zip(*ends, strict=True))
    turnarounds, working_rules = learn_turnarounds(lasts, firsts, given.block_turnaround_s)
    warehouse.append(LINKS, turnarounds)
    warehouse.append(WORKING_RULES, working_rules)
    constraints = read_constraints(warehouse, settings.headways)
    calls = [
        calls_of(with_readiness(runs, rules_among(runs, constraints, given, recorded=True)))
        for runs in recent_runs(warehouse, settings.model)
    ]
    warehouse.append(LINKS, learn_connections(pl.concat(calls), constraints.single_tracks))


def refresh_delays(
    warehouse: Warehouse, settings: ConstraintSettings, redo: Sequence[date] = ()
) -> list[date]:
    """Derive `primary_delays` and `knock_on_delays`; all days, if a constraint or a fast pace has moved."""
    constraints = read_constraints(warehouse, settings.headways)
    times = warehouse.read(PROCESS_TIMES).select("process", "line", "fast_s").sort("process", "line")

    def derive(days: list[date]) -> list[pl.DataFrame]:
        runs = runs_with_lateness(warehouse, days, times)
        if runs.is_empty():
            return [runs, runs]
        rules = rules_among(runs, constraints, settings.links, recorded=True)
        runs = with_readiness(runs, rules)
        holds = find_holds(runs, rules)
        return [primary_delays(runs, holds), knock_on_delays(runs, holds)]

    used = (
        binding(constraints.headways).select(*KIND, "^.*_category$", "h_used_s", "occupies"),
        constraints.lanes,
        constraints.single_tracks.drop("^n.*$"),
        constraints.links.drop("^n.*$", "spread_s"),
        constraints.working_rules,
        times,
    )
    recipe = fingerprint([table.rows() for table in used], settings.links, settings.headways.default_other_s)
    return derive_by_day(
        warehouse, [PRIMARY_DELAYS, KNOCK_ON_DELAYS], derive, recipe=lambda day: recipe, redo=redo
    )


def refresh_headways(warehouse: Warehouse, settings: ConstraintSettings) -> list[date]:
    """Every step from events to minimum headways, without Dagster. Returns the days paired anew."""
    refresh_process_times(warehouse, settings.model)
    refresh_tracks(warehouse, settings)
    refresh_conflicts(warehouse, settings.headways)
    days = refresh_planned_headways(warehouse)
    refresh_minimum_headways(warehouse, settings)
    return days


def refresh_constraints(warehouse: Warehouse, settings: ConstraintSettings) -> None:
    """Those steps, and on to primary and knock-on delays."""
    refresh_headways(warehouse, settings)
    refresh_links(warehouse, settings)
    refresh_delays(warehouse, settings)
