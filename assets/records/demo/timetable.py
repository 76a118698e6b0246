"""The demo's trains on a day, and the minimum headways between their movements."""

from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import NamedTuple

from assets.records.demo import railway
from assets.records.demo.railway import Service


class Movement(NamedTuple):
    location: str
    event: str
    track: str
    comes_from: str | None  # None for a departure
    leaves_for: str | None  # None for an arrival


@dataclass(frozen=True)
class Train:
    number: str
    category: str
    line: str
    movements: tuple[Movement, ...]
    planned_s: tuple[int, ...]  # since midnight


@cache
def trains_of_day(weekend: bool) -> tuple[Train, ...]:
    trains = []
    for service, westbound in product(railway.SERVICES, (False, True)):
        hours = service.weekend_hours if weekend else service.weekday_hours
        half_hours = [2 * hour for hour in hours]
        if not weekend:
            half_hours += [2 * hour + 1 for hour in service.half_hourly_hours]
        trains += [_train(service, westbound, half_hour) for half_hour in sorted(half_hours)]
    return tuple(trains)


def _train(service: Service, westbound: bool, half_hour: int) -> Train:
    route = service.route[::-1] if westbound else service.route
    clock_s = 1800 * half_hour + 60 * service.start_minutes[westbound]
    timed = []
    for before, location, after in zip((None, *route[:-1]), route, (*route[1:], None), strict=True):
        track = _track(service, location, westbound)
        if before:
            clock_s += railway.PLANNED_RUN_S[before, location, service.category]
        if before and after and location not in service.dwell_min:
            timed.append((Movement(location, "pass", track, before, after), clock_s))
            continue
        if before:
            timed.append((Movement(location, "arrival", track, before, None), clock_s))
        if after:
            clock_s += 60 * service.dwell_min.get(location, 0)
            timed.append((Movement(location, "departure", track, None, after), clock_s))
    movements, planned_s = zip(*timed, strict=True)
    number = service.first_number + 2 * half_hour + (not westbound)
    return Train(str(number), service.category, service.line, movements, planned_s)


def _track(service: Service, location: str, westbound: bool) -> str:
    in_loop = location == railway.OVERTAKING_STATION and location in service.dwell_min
    on_branch = location == railway.JUNCTION and service.route == railway.BRANCH_LINE
    return str(1 + westbound + 2 * (in_loop or on_branch))


def _minimum_headway_s(first: Movement, second: Movement) -> int | None:
    """None where the two movements do not conflict."""
    if first.location != second.location:
        return None
    if (first.comes_from and first.comes_from == second.comes_from) or (
        first.leaves_for and first.leaves_for == second.leaves_for
    ):
        return railway.FOLLOWING_HEADWAY_S[first.location]
    if (first.event, second.event) == ("departure", "arrival") and first.track == second.track:
        return railway.PLATFORM_HEADWAY_S
    if first.location == railway.JUNCTION and {first.track, second.track} == railway.CROSSING_TRACKS:
        return railway.CROSSING_HEADWAY_S
    if first.comes_from == second.leaves_for and {first.location, first.comes_from} == railway.SINGLE_TRACK:
        return railway.SINGLE_TRACK_HEADWAY_S
    return None


_MOVEMENTS = dict.fromkeys(movement for train in trains_of_day(False) for movement in train.movements)

# For each movement, those that it must keep clear of, and by how many seconds.
HEADWAYS_BEHIND = {
    second: {first: headway_s for first in _MOVEMENTS if (headway_s := _minimum_headway_s(first, second))}
    for second in _MOVEMENTS
}

# By (location, pattern, first track, second track). A platform holds one train, so the floor that trains
# realise between two arrivals or two departures on it is also at least a dwell plus the platform headway.
MINIMUM_HEADWAYS_S = {
    (first.location, f"{first.event}-{second.event}", first.track, second.track): headway_s
    for second, firsts in HEADWAYS_BEHIND.items()
    for first, headway_s in firsts.items()
}
