"""One day on the demo railway, event by event in order of time.

It shares nothing with the forecasting engines, so that what it plants is an independent test of them.
"""

from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import count
from random import Random
from typing import NamedTuple

from assets.records.demo import railway
from assets.records.demo.timetable import HEADWAYS_BEHIND, Movement, Train


class Fault(NamedTuple):
    start_s: int
    end_s: int


@dataclass(eq=False)
class Journey:
    """A train on its way."""

    train: Train
    ready_s: int  # when it could make its next movement if nothing were in its way
    actual_s: list[int] = field(default_factory=list)
    waiting: list["Journey"] = field(default_factory=list)  # trains that cannot move until this one has

    @property
    def movement(self) -> Movement:
        return self.train.movements[len(self.actual_s)]


class Day:
    """Runs the trains, leaving their times in `journeys` and the truth about delays beside them."""

    def __init__(self, trains: list[Train], random: Random, severity: float, fault: Fault | None) -> None:
        self._random, self._severity, self._fault = random, severity, fault
        self.journeys = [
            Journey(train, train.planned_s[0] + railway.ENTRY_DELAYS[train.category].draw_s(random, severity))
            for train in trains
        ]
        self.held_s: Counter[tuple[str, str, str]] = Counter()  # by location, causing and affected train
        self.fault_delays_s: dict[str, int] = {}  # by train
        self._agenda: list[tuple[int, int, Journey]] = []
        self._tiebreak = count()
        self._latest: dict[Movement, tuple[int, Journey]] = {}
        self._on_line: defaultdict[tuple[str, str], deque[Journey]] = defaultdict(deque)
        self._at_platform: dict[tuple[str, str], Journey] = {}

    def run(self) -> None:
        for journey in self.journeys:
            self._schedule(journey)
        while self._agenda:
            now_s, _, journey = heappop(self._agenda)
            movement = journey.movement
            clear_s, ahead = self._headway_clear(journey, movement, now_s)
            if ahead:
                self._hold(journey, ahead, clear_s)
            elif blocker := self._blocker(journey, movement, now_s):
                blocker.waiting.append(journey)
            else:
                self._move(journey, movement, now_s)

    def _schedule(self, journey: Journey) -> None:
        heappush(self._agenda, (journey.ready_s, next(self._tiebreak), journey))

    def _hold(self, journey: Journey, cause: Journey, until_s: int) -> None:
        hold = (journey.movement.location, cause.train.number, journey.train.number)
        self.held_s[hold] += until_s - journey.ready_s
        journey.ready_s = until_s
        self._schedule(journey)

    def _headway_clear(self, journey: Journey, movement: Movement, now_s: int) -> tuple[int, Journey | None]:
        """When the last minimum headway runs out, and behind whom, if that is later than now."""
        clear_s, ahead = now_s, None
        for earlier, headway_s in HEADWAYS_BEHIND[movement].items():
            latest = self._latest.get(earlier)
            if latest and latest[0] + headway_s > clear_s and latest[1] is not journey:
                clear_s, ahead = latest[0] + headway_s, latest[1]
        return clear_s, ahead

    def _blocker(self, journey: Journey, movement: Movement, now_s: int) -> Journey | None:
        """The train that has to move before this one can."""
        location, _, track, comes_from, leaves_for = movement
        if comes_from:
            line = self._on_line[comes_from, location]
            if line[0] is not journey:
                return line[line.index(journey) - 1]
            if occupant := self._at_platform.get((location, track)):
                return occupant
        if location in railway.SINGLE_TRACK and leaves_for in railway.SINGLE_TRACK:
            oncoming = self._on_line[leaves_for, location]
            return oncoming[-1] if oncoming else None
        if location == railway.JUNCTION and journey.train.category != "intercity":
            return self._approaching_intercity(movement, now_s)
        return None

    def _approaching_intercity(self, movement: Movement, now_s: int) -> Journey | None:
        """An intercity train next in line for the junction, which this movement would delay."""
        for rival in HEADWAYS_BEHIND[movement]:
            line = self._on_line[rival.comes_from or "", rival.location]
            if line and line[0].train.category == "intercity":
                intercity = line[0]
                headway_s = HEADWAYS_BEHIND[intercity.movement].get(movement)
                if headway_s and intercity.ready_s < now_s + headway_s:
                    return intercity
        return None

    def _move(self, journey: Journey, movement: Movement, now_s: int) -> None:
        location, _, track, comes_from, leaves_for = movement
        train = journey.train
        journey.actual_s.append(now_s)
        self._latest[movement] = (now_s, journey)
        while journey.waiting:
            self._hold(journey.waiting.pop(0), journey, now_s)
        if comes_from:
            self._on_line[comes_from, location].popleft()
        elif len(journey.actual_s) > 1:
            del self._at_platform[location, track]

        if leaves_for:
            self._on_line[location, leaves_for].append(journey)
            journey.ready_s = now_s + self._run_s(train, location, leaves_for, now_s)
        elif len(journey.actual_s) < len(train.movements):
            self._at_platform[location, track] = journey
            delay_s = railway.DWELL_DELAYS[train.category].draw_s(self._random, self._severity)
            dwell_s = railway.MINIMUM_DWELL_S[train.category] + delay_s
            journey.ready_s = max(now_s + dwell_s, train.planned_s[len(journey.actual_s)])
        else:
            return
        self._schedule(journey)

    def _run_s(self, train: Train, start: str, end: str, now_s: int) -> int:
        delay_s = railway.RUN_DELAYS[train.category].draw_s(self._random, self._severity)
        fault = self._fault
        if fault and (start, end) == railway.FAULTY_SECTION and fault.start_s <= now_s < fault.end_s:
            self.fault_delays_s[train.number] = railway.FAULT_DELAY.draw_s(self._random)
            delay_s += self.fault_delays_s[train.number]
        return railway.MINIMUM_RUN_S[start, end, train.category] + delay_s
