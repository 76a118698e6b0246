"""Builds a Network from names, for work by hand or in a notebook."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from propagation.base.arrays import Array
from propagation.base.random_numbers import keys_for
from propagation.delays.primary import ConditionalDelay, PrimaryDelay, Scores
from propagation.network.claims import Claims, Places, SingleRuns, claims_of
from propagation.network.conflicts import Conflicts
from propagation.network.links import Links
from propagation.network.network import Network, Stream
from propagation.network.validation import validate

Delay = PrimaryDelay | ConditionalDelay | None


@dataclass(frozen=True)
class Call:
    """A train at a location. With both times it has two events there, else one."""

    location: str
    arrival_s: float | None = None
    departure_s: float | None = None
    _: KW_ONLY
    platform: str = ""


class _Movement(NamedTuple):
    location: str
    kind: str
    neighbour: str  # where an arrival comes from or a departure goes to
    platform: str


class _Event(NamedTuple):
    train: str
    movement: _Movement
    planned_s: float
    supplement_s: float
    delay: Delay
    earliest_s: float
    rank: float
    run_probability: float


_Route = list[tuple[_Movement, float]]


def _route(name: str, calls: Sequence[Call]) -> _Route:
    places = ["", *(call.location for call in calls), ""]
    route = []
    for call, before, after in zip(calls, places, places[2:], strict=False):
        if call.arrival_s is None and call.departure_s is None:
            raise ValueError(f"{name} has no time at {call.location}")
        if call.arrival_s is not None:
            route.append((_Movement(call.location, "arrival", before, call.platform), call.arrival_s))
        if call.departure_s is not None:
            route.append((_Movement(call.location, "departure", after, call.platform), call.departure_s))
    if not route:
        raise ValueError(f"{name} has no calls")
    for (_, earlier_s), (movement, later_s) in pairwise(route):
        if later_s < earlier_s:
            raise ValueError(f"{name} goes back in time at {movement.location}")
    return route


def _keys(labels: list[str]) -> Array:
    """A train that passes a place twice must not draw the same numbers twice."""
    seen, names = Counter[str](), []
    for label in labels:
        seen[label] += 1
        names.append(f"{label} {seen[label]}")
    return keys_for(names)


class NetworkBuilder:
    """Add trains first, then the rules between them. Events get labels such as "IC1 Ghent arrival"."""

    def __init__(self) -> None:
        self._events: list[_Event] = []
        self._trains: dict[str, range] = {}
        self._movements: dict[_Movement, int] = {}
        self._lanes: dict[tuple[str, str], int] = {}
        self._conflicts: dict[tuple[int, int, bool], float] = {}
        self._stretches: dict[frozenset[str], float] = {}  # of single track, with their clearance
        self._platforms: dict[tuple[str, str], float] = {}
        self._links: list[tuple[int, int, float, float]] = []
        self._streams: list[tuple[_Route, tuple[float, float, float, float, float]]] = []
        self._triggers_s: dict[int, float] = {}
        self._has_rules = False

    def _number(self, route: _Route) -> None:
        if self._has_rules:
            raise ValueError("add all trains and streams before headways, platforms and single track")
        for movement, _ in route:
            self._movements.setdefault(movement, len(self._movements))

    def train(
        self,
        name: str,
        calls: Sequence[Call],
        *,
        entry_delay: Delay = None,
        run_delay: Delay = None,
        dwell_delay: Delay = None,
        run_supplement_s: float = 0.0,
        dwell_supplement_s: float = 0.0,
        early_arrivals: bool = False,
        rank: float = 1.0,
        run_probability: float = 1.0,
    ) -> None:
        """The delays and supplements apply to each of its runs and dwells. It never departs early."""
        if name in self._trains:
            raise ValueError(f"there are two trains called {name}")
        route = _route(name, calls)
        self._number(route)
        self._trains[name] = range(len(self._events), len(self._events) + len(route))
        processes = {
            None: (0.0, entry_delay),
            "run": (run_supplement_s, run_delay),
            "dwell": (dwell_supplement_s, dwell_delay),
        }
        previous = None
        for movement, time_s in route:
            process = processes[previous and ("dwell" if previous.location == movement.location else "run")]
            earliest_s = -np.inf if early_arrivals and movement.kind == "arrival" else 0.0
            self._events.append(_Event(name, movement, time_s, *process, earliest_s, rank, run_probability))
            previous = movement

    def stream(
        self,
        calls: Sequence[Call],
        *,
        start_s: float,
        end_s: float,
        mean_interval_s: float,
        variation: float = 1.0,
        rank: float = 1.0,
    ) -> None:
        """Trains known only as a rate. The times of `calls` count from a train's entry."""
        route = _route("a stream", calls)
        self._number(route)
        self._streams.append((route, (start_s, end_s, mean_interval_s, variation, rank)))

    def _select(self, **wanted: str) -> list[int]:
        return [
            number
            for movement, number in self._movements.items()
            if wanted.items() <= movement._asdict().items()
        ]

    def _exclude(self, first: list[int], second: list[int], headway_s: float, occupies: bool = False) -> None:
        self._has_rules = True
        for one, other in product(first, second):
            conflict = one, other, occupies
            self._conflicts[conflict] = max(headway_s, self._conflicts.get(conflict, headway_s))

    def _ends(self, start: str, end: str) -> tuple[list[int], list[int]]:
        return (
            self._select(location=start, kind="departure", neighbour=end),
            self._select(location=end, kind="arrival", neighbour=start),
        )

    def headway(self, start: str, end: str, headway_s: float) -> None:
        """Trains from `start` to `end` leave and arrive at least this far apart, and cannot overtake."""
        entries, exits = self._ends(start, end)
        if not entries + exits:
            raise ValueError(f"no train runs from {start} to {end}")
        self._lanes.setdefault((start, end), len(self._lanes))
        self._exclude(entries, entries, headway_s)
        self._exclude(exits, exits, headway_s)

    def platform(self, location: str, platform: str, clearance_s: float) -> None:
        """A train arrives at the platform no sooner than this after the one before has left it."""
        arrivals = self._select(location=location, platform=platform, kind="arrival")
        departures = self._select(location=location, platform=platform, kind="departure")
        if not arrivals + departures:
            raise ValueError(f"no train uses platform {platform!r} at {location}")
        self._exclude(departures, arrivals, clearance_s, occupies=True)
        self._platforms[location, platform] = clearance_s

    def single_track(self, one: str, other: str, clearance_s: float) -> None:
        """A train enters this long after the last opposing one has come out, once it has room beyond."""
        (entries, exits), (back_entries, back_exits) = self._ends(one, other), self._ends(other, one)
        if not (entries and exits) and not (back_entries and back_exits):
            raise ValueError(f"no train departs from {one} and arrives at {other}, or the other way")
        self._has_rules = True
        ends = frozenset((one, other))
        self._stretches[ends] = max(clearance_s, self._stretches.get(ends, clearance_s))

    def _events_of(self, train: str) -> range:
        if train not in self._trains:
            raise ValueError(f"there is no train {train}")
        return self._trains[train]

    def _event(self, train: str, location: str, kind: str) -> int:
        """The train's event of this kind at the location, or else its other one there."""
        there = [
            event for event in self._events_of(train) if self._events[event].movement.location == location
        ]
        if not there:
            raise ValueError(f"{train} does not call at {location}")
        return min(there, key=lambda event: self._events[event].movement.kind != kind)

    def connection(
        self, feeder: str, train: str, location: str, transfer_s: float, longest_wait_s: float
    ) -> None:
        """`train` waits for passengers from `feeder`, unless it would be over `longest_wait_s` late."""
        ends = self._event(feeder, location, "arrival"), self._event(train, location, "departure")
        self._links.append((*ends, transfer_s, longest_wait_s))

    def turnaround(self, arriving: str, departing: str, minimum_s: float) -> None:
        """The two trains are one vehicle."""
        self._links.append((self._events_of(arriving)[-1], self._events_of(departing)[0], minimum_s, np.inf))

    def trigger(self, train: str, location: str, delay_s: float) -> None:
        """The train always loses this much before it leaves the location."""
        self._triggers_s[self._event(train, location, "departure")] = delay_s

    def _movements_and_lanes(self, movements: Sequence[_Movement]) -> tuple[Array, Array]:
        lanes = [
            self._lanes.get((one.neighbour, one.location), -1) if one.kind == "arrival" else -1
            for one in movements
        ]
        return np.array([self._movements[one] for one in movements]), np.array(lanes)

    def _claims(self, routes: list[list[_Movement]]) -> Claims:
        """Of these routes, whose events are numbered one after another."""
        steps = [step for route in routes for step in zip([None, *route], route, strict=False)]
        numbers = {ends: number for number, ends in enumerate(self._stretches)}
        runs = [
            (event, numbers[ends], 1 if before.location < here.location else -1, self._stretches[ends])
            for event, (before, here) in enumerate(steps)
            if before and (ends := frozenset((before.location, here.location))) in numbers
        ]
        if not runs:
            return Claims.none()
        event, stretch, side, clearance_s = map(np.array, zip(*runs, strict=True))
        calls = [(here.location, here.platform) for _, here in steps]
        beside = [one for one in self._movements if frozenset((one.location, one.neighbour)) in numbers]
        used = {(one.location, one.platform) for one in beside}
        rooms = {call: number for number, call in enumerate(self._platforms) if call in used}
        # A train at a platform that opposing trains need too is still in their way.
        arrivals = {one._replace(kind="departure") for one in beside if one.kind == "arrival"}
        both_ways = {(one.location, one.platform) for one in arrivals.intersection(beside)} & rooms.keys()
        places = Places(
            np.array([before is None for before, _ in steps]),
            np.array([bool(before and before.location != here.location) for before, here in steps]),
            np.array([call not in both_ways for call in calls]),
            np.array([rooms.get(call, -1) for call in calls]),
            np.array([self._platforms.get(call, 0.0) for call in calls], float),
        )
        return claims_of(SingleRuns(event, stretch, side, clearance_s.astype(float)), places)

    def _built_streams(self, claims: Claims) -> tuple[Stream, ...]:
        streams, first = [], len(self._events)
        for route, rate in self._streams:
            own = claims.take((claims.enter >= first) & (claims.enter < first + len(route)), -first)
            first += len(route)
            movement, lane = self._movements_and_lanes([one for one, _ in route])
            streams.append(
                Stream(movement, np.array([time_s for _, time_s in route], float), *rate, lane, own)
            )
        return tuple(streams)

    def build(self, *, offset_s: float = 0.0, fading_priorities: bool = True) -> Network:
        if not self._events:
            raise ValueError("the network has no trains")
        trains, movements, planned_s, supplement_s, delays, earliest_s, rank, chance = zip(
            *self._events, strict=True
        )
        sources = {delay: number for number, delay in enumerate(dict.fromkeys(filter(None, delays)))}
        labels = [f"{train} {one.location} {one.kind}" for train, one in zip(trains, movements, strict=True)]
        movement, lane = self._movements_and_lanes(movements)
        first, second, occupies = np.array(list(self._conflicts), np.int64).reshape(-1, 3).T
        feeder, fed, minimum_s, longest_wait_s = np.array(self._links, float).reshape(-1, 4).T
        routes = [[movements[event] for event in span] for span in self._trains.values()]
        claims = self._claims(routes + [[one for one, _ in route] for route, _ in self._streams])
        network = Network(
            planned_s=np.array(planned_s, float),
            train=np.repeat(np.arange(len(self._trains)), [len(span) for span in self._trains.values()]),
            supplement_s=np.array(supplement_s, float),
            earliest_s=np.array(earliest_s),
            source=np.array([sources.get(delay, -1) for delay in delays]),
            sources=tuple(sources),
            scores=Scores.neutral(len(labels)),
            trigger_s=np.array([self._triggers_s.get(event, 0) for event in range(len(labels))], float),
            key=_keys(labels),
            movement=movement,
            conflicts=Conflicts(first, second, np.array(list(self._conflicts.values()), float), occupies > 0),
            lane=lane,
            rank=np.array(rank, float),
            run_probability=np.array(chance, float),
            links=Links(feeder.astype(np.int64), fed.astype(np.int64), minimum_s, longest_wait_s),
            streams=self._built_streams(claims),
            claims=claims.take(claims.enter < len(labels)),
            offset_s=offset_s,
            fading_priorities=fading_priorities,
            labels=np.array(labels),
        )
        validate(network)
        return network
