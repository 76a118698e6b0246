"""The demo's trains on a day, their vehicles and connections, and the headways between their movements."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

from assets.records.demo import railway
from assets.records.demo.services import SERVICES, Service

_LONGEST_LAYOVER_S = 3600  # a vehicle that would stand for longer goes to the depot
SINGLE_TRACK_RUNS = frozenset(run for ends in railway.SINGLE_TRACKS for run in (ends, ends[::-1]))


class Movement(NamedTuple):
    location: str
    event: str
    track: str
    comes_from: str | None  # None for a departure
    leaves_for: str | None  # None for an arrival


class Headway(NamedTuple):
    seconds: int
    cause: str


@dataclass(eq=False)
class Train:
    number: str
    service: Service
    westbound: bool
    movements: tuple[Movement, ...]
    planned_s: tuple[int, ...]  # since midnight
    block: str = ""
    formed_by: "Train | None" = None  # the train that brings its vehicle
    feeder: "Train | None" = None  # the train whose passengers it waits for

    def index_of(self, location: str, event: str) -> int:
        return [movement[:2] for movement in self.movements].index((location, event))


def trains_of_day(services: Sequence[Service], weekend: bool) -> list[Train]:
    trains = []
    for service in services:
        hours = service.weekend_hours if weekend else service.weekday_hours
        half_hours = [2 * hour for hour in hours]
        if not weekend:
            half_hours += [2 * hour + 1 for hour in service.half_hourly_hours]
        of_line = [_train(service, *slot) for slot in product((False, True), sorted(half_hours))]
        _assign_vehicles(of_line)
        trains += of_line
    _assign_feeders(trains)
    return trains


def _train(service: Service, westbound: bool, half_hour: int) -> Train:
    route = service.route[::-1] if westbound else service.route
    clock_s = 0
    timed = []
    for before, location, after in zip((None, *route[:-1]), route, (*route[1:], None), strict=True):
        track = _track(service, location, westbound)
        if before:
            clock_s += round(service.run_scale * railway.PLANNED_RUN_S[before, location, service.category])
        if before and after and location not in service.dwell_min:
            timed.append((Movement(location, "pass", track, before, after), clock_s))
            continue
        if before:
            timed.append((Movement(location, "arrival", track, before, None), clock_s))
        if after:
            clock_s += 60 * service.dwell_min.get(location, 0)
            timed.append((Movement(location, "departure", track, None, after), clock_s))
    to_slot_s = max(at_s for movement, at_s in timed if movement.location == railway.BOTTLENECK)
    start_s = 1800 * half_hour + 60 * service.slot_minutes[westbound] - to_slot_s
    number = service.first_number + 2 * half_hour + (not westbound)
    movements, times_s = zip(*timed, strict=True)
    return Train(str(number), service, westbound, movements, tuple(start_s + at_s for at_s in times_s))


def _assign_vehicles(of_line: list[Train]) -> None:
    """Each train takes the last vehicle to arrive in time for it, or else a new one from the depot."""
    arrivals: defaultdict[str, list[Train]] = defaultdict(list)
    n_blocks = 0
    for train in sorted(of_line, key=lambda train: train.planned_s[0]):
        origin = train.movements[0].location
        least_s = max(railway.MINIMUM_TURN_S[origin], train.service.least_layover_s)
        in_time = [
            arrival
            for arrival in arrivals[origin]
            if least_s <= train.planned_s[0] - arrival.planned_s[-1] <= _LONGEST_LAYOVER_S
        ]
        if in_time:
            train.formed_by, train.block = in_time[-1], in_time[-1].block
            arrivals[origin].remove(in_time[-1])
        else:
            n_blocks += 1
            train.block = f"{train.service.line}-{n_blocks}"
        arrivals[train.movements[-1].location].append(train)


def _assign_feeders(trains: list[Train]) -> None:
    connection = railway.CONNECTION

    def at_hub(line: str, westbound: bool, event: str) -> list[tuple[Train, int]]:
        return [
            (train, train.planned_s[train.index_of(connection.location, event)])
            for train in trains
            if (train.service.line, train.westbound) == (line, westbound)
        ]

    for (feeder, arrival_s), (train, departure_s) in product(
        at_hub(connection.from_line, False, "arrival"), at_hub(connection.to_line, True, "departure")
    ):
        if connection.transfer_s <= departure_s - arrival_s <= connection.longest_change_s:
            train.feeder = feeder


def _track(service: Service, location: str, westbound: bool) -> str:
    in_loop = location == railway.OVERTAKING_STATION and location in service.dwell_min
    on_branch = location == railway.JUNCTION and service.route == railway.BRANCH_LINE
    return str(1 + westbound + 2 * (in_loop or on_branch))


def _minimum_headway(first: Movement, second: Movement) -> Headway | None:
    """None where the two movements do not conflict."""
    if first.location != second.location:
        return None
    if (first.comes_from and first.comes_from == second.comes_from) or (
        first.leaves_for and first.leaves_for == second.leaves_for
    ):
        return Headway(railway.FOLLOWING_HEADWAY_S[first.location], "headway")
    if (first.event, second.event) == ("departure", "arrival") and first.track == second.track:
        return Headway(railway.PLATFORM_HEADWAY_S, "platform")
    if first.location == railway.JUNCTION and {first.track, second.track} == railway.CROSSING_TRACKS:
        return Headway(railway.CROSSING_HEADWAY_S, "headway")
    if first.comes_from == second.leaves_for and (first.location, first.comes_from) in SINGLE_TRACK_RUNS:
        return Headway(railway.SINGLE_TRACK_HEADWAY_S, "single_track")
    return None


# Other timetables use the same routes and stops.
_MOVEMENTS = dict.fromkeys(
    movement for train in trains_of_day(SERVICES, False) for movement in train.movements
)

# For each movement, those that it must keep clear of, and by how many seconds.
HEADWAYS_BEHIND = {
    second: {first: headway for first in _MOVEMENTS if (headway := _minimum_headway(first, second))}
    for second in _MOVEMENTS
}

# By (location, pattern, first track, second track). A platform holds one train, so the floor that trains
# realise between two arrivals or two departures on it is also at least a dwell plus the platform headway.
MINIMUM_HEADWAYS_S = {
    (first.location, f"{first.event}-{second.event}", first.track, second.track): headway.seconds
    for second, firsts in HEADWAYS_BEHIND.items()
    for first, headway in firsts.items()
}
