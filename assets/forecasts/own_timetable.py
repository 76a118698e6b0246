"""A planner's timetable, made ready to forecast: in the records' names, and at their timing points."""

from dataclasses import replace
from datetime import date
from pathlib import Path

import polars as pl

from assets.base.errors import KnockonError
from assets.base.progress import log
from assets.base.wording import counted
from assets.forecasts.recorded_days import known_beforehand
from assets.records.history import measured_days
from assets.timetables.entries import delays_in, has_actual_times
from assets.timetables.names import in_recorded_names, own_names
from assets.timetables.reading import Timetable, load_timetable
from assets.timetables.settings import TimetableOptions, TimetableSettings
from assets.timetables.timing_points import at_recorded_points
from assets.timetables.usual import usual_calls
from assets.warehouse.database import Warehouse
from quality_checks.tables.bookkeeping import SERVICE_DAYS
from quality_checks.tables.constraints import SINGLE_TRACKS
from quality_checks.tables.positions import LOCATION_POSITIONS
from quality_checks.tables.records import EVENTS

# The ways between timing points are taken from this much of the latest records.
_RECENT_DAYS, _RECENT_EVENTS = 14, 2_000_000
_WAYS = """
    SELECT service_date, train, sequence, location, event, track, line, planned
    FROM events WHERE service_date IN (SELECT unnest(?::DATE[]))
"""


def recorded_locations(warehouse: Warehouse) -> set[str]:
    return set(warehouse.frame("SELECT DISTINCT location FROM events")["location"])


def _recent_events(warehouse: Warehouse) -> pl.DataFrame:
    days = warehouse.read(SERVICE_DAYS).filter(
        pl.col("service_date").is_in(measured_days(warehouse)[-_RECENT_DAYS:])
    )
    within = days.sort("service_date", descending=True).filter(
        pl.col("n_events").cum_sum() - pl.col("n_events") < _RECENT_EVENTS
    )
    return warehouse.frame(_WAYS, [within["service_date"].to_list()])


def _running(path: Path, events: pl.DataFrame) -> pl.DataFrame:
    if n_cancelled := int(events["cancelled"].sum()):
        log.warning("%s that the timetable marks as cancelled are left out.", counted(n_cancelled, "event"))
    if n_cancelled == len(events):
        raise KnockonError(f"{path} has no trains that run.")
    return events.filter(~pl.col("cancelled"))


def _remember_positions(warehouse: Warehouse, positions: pl.DataFrame, names: dict[str, str]) -> None:
    """They serve the map of every forecast in the home. Tools write 0, 0 for a position that they lack."""
    if positions.is_empty():
        return
    east, north = pl.col("east"), pl.col("north")
    usable = (
        east.is_finite() & north.is_finite() & ((east != 0) | (north != 0) | (pl.col("system") == "drawing"))
    )
    rows = positions.filter(usable).with_columns(pl.col("location").replace(names))
    for (system,), own in rows.sort(pl.all()).unique(LOCATION_POSITIONS.key, keep="first").group_by("system"):
        # Two drawings have nothing in common.
        replaced = {} if system == "drawing" else {"location": own["location"].to_list()}
        warehouse.replace(LOCATION_POSITIONS, own, system=system, **replaced)


def own_timetable(
    warehouse: Warehouse,
    path: Path,
    day: date | None,
    reading: dict[str, str],
    settings: TimetableSettings,
    *,
    entries: bool = False,
) -> pl.DataFrame:
    """`reading` has the options that were given for this file. Records give the plan behind them."""
    home_zone = warehouse.get_property("timezone")
    options = TimetableOptions(timezone=home_zone, route_types=settings.route_types).changed(**reading)
    given = load_timetable(path, options, day)
    zone = getattr(given.events.schema["planned"], "time_zone", "UTC")
    if not home_zone and zone != "UTC" and not warehouse.count(EVENTS):
        warehouse.remember_timezone(zone)
    known = recorded_locations(warehouse)
    if given.from_records and has_actual_times(path, options):
        delay_s = delays_in(path, options, given.events) if entries else None
        events = in_recorded_names(
            replace(given, events=given.events.with_columns(delay_s=delay_s)), known, settings.aliases
        )
        return known_beforehand(
            events, usual_calls(warehouse, events["service_date"].sort()[0]), entries=entries
        )
    events = in_recorded_names(
        Timetable(_running(path, given.events), given.spellings), known, settings.aliases
    )
    _remember_positions(warehouse, given.positions, own_names(events))
    if known.isdisjoint(events["location"].unique()):
        return events
    return at_recorded_points(events, _recent_events(warehouse), warehouse.read(SINGLE_TRACKS), known)
