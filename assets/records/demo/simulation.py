"""One day on the demo railway, event by event in order of time.

It shares nothing with the forecasting engines, so that what it plants is an independent test of them.
"""

from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

from assets.records.demo import railway
from assets.records.demo.luck import Luck
from assets.records.demo.timetable import HEADWAYS_BEHIND, SINGLE_TRACK_RUNS, Movement, Train


class Fault(NamedTuple):
    start_s: int
    end_s: int


@dataclass(eq=False)
class Journey:
    """A train on its way."""

    train: Train
    luck: Luck
    ready_s: int  # when it could make its next movement if nothing were in its way
    actual_s: list[int] = field(default_factory=list)
    waiting: list[tuple["Journey", str]] = field(default_factory=list)  # who needs this one to move, and why

    @property
    def movement(self) -> Movement:
        return self.train.movements[len(self.actual_s)]


class Obstacle(NamedTuple):
    journey: Journey
    cause: str
    until_s: int | None = None  # None: until that train has moved


class Day:
    """Runs the trains, leaving their times in `journeys` and the truth about delays beside them."""

    def __init__(self, running: dict[Train, Luck], fault: Fault | None) -> None:
        self._fault = fault
        self.journeys = {
            train: Journey(train, luck, train.planned_s[0] + luck.delays_s[0])
            for train, luck in running.items()
        }
        self.held_s: Counter[tuple[str, ...]] = (
            Counter()
        )  # by location, causing and affected train, and cause
        self.fault_delays_s: dict[str, int] = {}  # by train
        self._agenda: list[tuple[int, int, Journey]] = []
        self._tiebreak = count()
        self._latest: dict[Movement, tuple[int, Journey]] = {}
        self._on_line: defaultdict[tuple[str, str], deque[Journey]] = defaultdict(deque)
        self._at_platform: dict[tuple[str, str], Journey] = {}

    def run(self) -> None:
        for journey in self.journeys.values():
            self._schedule(journey)
        while self._agenda:
            now_s, _, journey = heappop(self._agenda)
            movement = journey.movement
            obstacle = (
                self._vehicle(journey, now_s)
                or self._passengers(journey, movement, now_s)
                or self._headway(journey, movement, now_s)
                or self._blocker(journey, movement, now_s)
            )
            if not obstacle:
                self._move(journey, movement, now_s)
            elif obstacle.until_s is None:
                obstacle.journey.waiting.append((journey, obstacle.cause))
            else:
                self._hold(journey, obstacle.journey, obstacle.cause, obstacle.until_s)

    def _schedule(self, journey: Journey) -> None:
        heappush(self._agenda, (journey.ready_s, next(self._tiebreak), journey))

    def _hold(self, journey: Journey, by: Journey, cause: str, until_s: int) -> None:
        hold = (journey.movement.location, by.train.number, journey.train.number, cause)
        self.held_s[hold] += until_s - journey.ready_s
        journey.ready_s = until_s
        self._schedule(journey)

    def _vehicle(self, journey: Journey, now_s: int) -> Obstacle | None:
        """The train that brings the vehicle. If that one is cancelled, a spare vehicle stands ready."""
        formed_by = journey.train.formed_by
        if journey.actual_s or not formed_by or not (inbound := self.journeys.get(formed_by)):
            return None
        if len(inbound.actual_s) < len(formed_by.movements):
            return Obstacle(inbound, "turnaround")
        turn_s = railway.MINIMUM_TURN_S[journey.movement.location] + journey.luck.turn_spread_s
        turned_s = inbound.actual_s[-1] + turn_s
        return Obstacle(inbound, "turnaround", turned_s) if turned_s > now_s else None

    def _passengers(self, journey: Journey, movement: Movement, now_s: int) -> Obstacle | None:
        train, connection = journey.train, railway.CONNECTION
        if not train.feeder or movement[:2] != (connection.location, "departure"):
            return None
        if not (feeder := self.journeys.get(train.feeder)):
            return None
        # A feeder still on its way arrives now at the earliest, so the guard looks again a transfer later.
        arrival = train.feeder.index_of(connection.location, "arrival")
        arrival_s = feeder.actual_s[arrival] if arrival < len(feeder.actual_s) else now_s
        gives_up_s = train.planned_s[len(journey.actual_s)] + connection.longest_wait_s
        until_s = min(arrival_s + connection.transfer_s, gives_up_s)
        return Obstacle(feeder, "connection", until_s) if until_s > now_s else None

    def _headway(self, journey: Journey, movement: Movement, now_s: int) -> Obstacle | None:
        """The minimum headway that runs out last, if that is later than now."""
        clear_s, obstacle = now_s, None
        for earlier, (headway_s, cause) in HEADWAYS_BEHIND[movement].items():
            latest = self._latest.get(earlier)
            if latest and latest[0] + headway_s > clear_s and latest[1] is not journey:
                clear_s = latest[0] + headway_s
                obstacle = Obstacle(latest[1], cause, clear_s)
        return obstacle

    def _blocker(self, journey: Journey, movement: Movement, now_s: int) -> Obstacle | None:
        """The train that has to move before this one can."""
        location, _, track, comes_from, leaves_for = movement
        if comes_from:
            line = self._on_line[comes_from, location]
            if line[0] is not journey:
                return Obstacle(line[line.index(journey) - 1], "headway")
            if occupant := self._at_platform.get((location, track)):
                return Obstacle(occupant, "platform")
        if leaves_for and (location, leaves_for) in SINGLE_TRACK_RUNS:
            # First come, first served. Each direction has its own track in a loop, so nothing can deadlock.
            on_stretch = self._on_line[leaves_for, location] or self._on_line[location, leaves_for]
            in_the_way = on_stretch[0] if on_stretch else self._at_platform.get((leaves_for, track))
            return Obstacle(in_the_way, "single_track") if in_the_way else None
        if location == railway.JUNCTION and journey.train.service.category != "intercity":
            return self._approaching_intercity(movement, now_s)
        return None

    def _approaching_intercity(self, movement: Movement, now_s: int) -> Obstacle | None:
        """An intercity train next in line for the junction, which this movement would delay."""
        for rival in HEADWAYS_BEHIND[movement]:
            line = self._on_line[rival.comes_from or "", rival.location]
            if line and line[0].train.service.category == "intercity":
                intercity = line[0]
                headway = HEADWAYS_BEHIND[intercity.movement].get(movement)
                if headway and intercity.ready_s < now_s + headway.seconds:
                    return Obstacle(intercity, "headway")
        return None

    def _move(self, journey: Journey, movement: Movement, now_s: int) -> None:
        location, _, track, comes_from, leaves_for = movement
        train = journey.train
        journey.actual_s.append(now_s)
        self._latest[movement] = (now_s, journey)
        while journey.waiting:
            waiting, cause = journey.waiting.pop(0)
            self._hold(waiting, journey, cause, now_s)
        if comes_from:
            self._on_line[comes_from, location].popleft()
        elif len(journey.actual_s) > 1:
            del self._at_platform[location, track]

        if leaves_for:
            self._on_line[location, leaves_for].append(journey)
            journey.ready_s = now_s + self._run_s(journey, location, leaves_for, now_s)
        elif len(journey.actual_s) < len(train.movements):
            self._at_platform[location, track] = journey
            delay_s = journey.luck.delays_s[len(journey.actual_s)]
            dwell_s = railway.MINIMUM_DWELL_S[train.service.category] + delay_s
            journey.ready_s = max(now_s + dwell_s, train.planned_s[len(journey.actual_s)])
        else:
            return
        self._schedule(journey)

    def _run_s(self, journey: Journey, start: str, end: str, now_s: int) -> int:
        train, luck = journey.train, journey.luck
        delay_s = luck.delays_s[len(journey.actual_s)]
        fault = self._fault
        if fault and (start, end) == railway.FAULTY_SECTION and fault.start_s <= now_s < fault.end_s:
            self.fault_delays_s[train.number] = luck.fault_delay_s
            delay_s += luck.fault_delay_s
        return railway.MINIMUM_RUN_S[start, end, train.service.category] + delay_s
