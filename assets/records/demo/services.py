"""The lines that run on the demo railway, and other timetables that a planner might try."""

from dataclasses import dataclass, replace

from assets.records.demo.railway import BOTTLENECK, BRANCH_LINE, MAIN_LINE, OVERTAKING_STATION, PASSING_LOOP

_ALL_DAY = tuple(range(6, 23))
_PEAK = (7, 8, 9, 16, 17, 18)
_OFF_PEAK = tuple(hour for hour in _ALL_DAY if hour not in _PEAK)


@dataclass(frozen=True)
class Service:
    """A line of the clock-face timetable, which runs both ways with vehicles of its own."""

    line: str
    category: str
    first_number: int
    route: tuple[str, ...]  # from west to east
    dwell_min: dict[str, int]  # its stops on the way; it passes the other locations
    slot_minutes: tuple[int, int]  # past the hour at which it leaves the bottleneck, eastbound and westbound
    weekday_hours: tuple[int, ...]
    half_hourly_hours: tuple[int, ...] = ()  # on weekdays
    weekend_hours: tuple[int, ...] = ()
    run_scale: float = 1.0  # of the planned running times
    least_layover_s: int = 0  # where that is more than the minimum turn

    def later(self, east_min: int = 0, west_min: int = 0) -> "Service":
        return replace(self, slot_minutes=(self.slot_minutes[0] + east_min, self.slot_minutes[1] + west_min))


_LOCAL_STOPS = {BOTTLENECK: 2, "Wrenbridge": 1}
_ALL_STOPS = {"Larkhollow": 1, OVERTAKING_STATION: 2, "Fernley": 1, **_LOCAL_STOPS}
_BRANCH_STOPS = {PASSING_LOOP: 2, "Otterbrook": 1, **_LOCAL_STOPS}

_IC1 = Service("IC1", "intercity", 100, MAIN_LINE, {BOTTLENECK: 2}, (33, 36), _ALL_DAY, _PEAK, _ALL_DAY)
_R2 = Service("R2", "regional", 2000, MAIN_LINE, _ALL_STOPS, (50, 18), _ALL_DAY, _ALL_DAY, _ALL_DAY)
_R3 = Service("R3", "regional", 3000, BRANCH_LINE, _BRANCH_STOPS, (46, 58), _ALL_DAY, _PEAK, _ALL_DAY)
_R4 = Service("R4", "regional", 4000, MAIN_LINE, {"Fernley": 1, **_LOCAL_STOPS}, (42, 14), _PEAK, _PEAK)
_F9 = Service("F9", "freight", 9000, MAIN_LINE, {OVERTAKING_STATION: 7}, (36, 31), _OFF_PEAK, (), (8, 14, 20))
SERVICES = (_IC1, _R2, _R3, _R4, _F9)


def _with(*services: Service) -> tuple[Service, ...]:
    """The usual services, with these in place of their lines or added."""
    return tuple({service.line: service for service in (*SERVICES, *services)}.values())


TIMETABLES = {
    "unchanged": SERVICES,
    # R2 has nine minutes at Highmoor instead of six, and needs another vehicle at Saltmarsh.
    "longer-layovers": _with(_R2.later(west_min=3)),
    # No time changes, so only the blocks show it.
    "spare-vehicles": _with(*(replace(service, least_layover_s=900) for service in SERVICES)),
    "more-supplement": _with(*(replace(service, run_scale=1.03) for service in SERVICES)),
    "less-supplement": _with(*(replace(service, run_scale=0.97) for service in SERVICES)),
    "extra-line": _with(replace(_R2.later(4, 4), line="R5", first_number=5000)),
    "line-later": _with(_R2.later(4, 4)),
    # Three minutes to change instead of four. R4 runs just ahead of R2, and has to make way.
    "tighter-connection": _with(_R2.later(west_min=-1), _R4.later(west_min=-1)),
    # Four minutes in the loop instead of two, which comes out of the layover at Heronsgate.
    "longer-crossing": _with(replace(_R3, dwell_min=_BRANCH_STOPS | {PASSING_LOOP: 4})),
}
