"""Untangles the events that share a train number on a day: second trains, corrections, runs sent in parts.

Nearly all trains need none of this, and runs.py keeps them from coming here.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import groupby

_MINUTE_S, _HOUR_S = 60, 3600
SAME_CALL_S = 15 * _MINUTE_S  # closer than this, two calls at one place are the same call
LAYOVER_S = 2 * _HOUR_S  # no retiming is longer, and no pause in a run that goes on as expected
_LONGEST_DWELL_S = 4 * _HOUR_S


@dataclass(eq=False, slots=True)
class Event:
    id: int
    table: int  # later tables correct earlier ones; each stored run has a negative number of its own
    row: int
    location: str
    event: str
    planned_s: int
    order: int | None
    sequence: int | None
    line: str | None
    # What is found out
    run: int = 0
    successor: int | None = None

    @property
    def call(self) -> tuple[str, str]:
        return self.location, self.event


Run = list[Event]


def _is_numbered(events: Run) -> bool:
    return all(event.order is not None for event in events)


def _drop_restated(events: Run) -> Run:
    """Of two rows in a table that give one call at slightly different times, the later holds."""
    latest: dict[object, Event] = {}
    visit, location = 0, None
    for event in events:
        visit, location = visit + (event.location != location), event.location
        key = (event.call, ("visit", visit) if event.order is None else event.order)
        other = latest.get(key)
        latest[key] = event
        if other and event.planned_s - other.planned_s <= SAME_CALL_S:
            loser, latest[key] = sorted((other, event), key=lambda version: version.row)
            loser.successor = latest[key].id
    return [event for event in events if event.successor is None]


def _starts_afresh(last: Event, event: Event, calls_so_far: set[tuple[str, str]]) -> bool:
    gap_s, repeats = event.planned_s - last.planned_s, event.call in calls_so_far
    if (last.event, event.event) == ("departure", "arrival") or gap_s <= 0:
        return False
    if (last.event, event.event) != ("arrival", "departure"):
        return repeats and gap_s >= LAYOVER_S
    if last.location == event.location:
        return gap_s >= _LONGEST_DWELL_S
    return repeats or gap_s >= LAYOVER_S


def _split_by_time(events: Run) -> list[Run]:
    runs, calls = [[events[0]]], {events[0].call}
    for event in events[1:]:
        if _starts_afresh(runs[-1][-1], event, calls):
            runs.append([])
            calls = set()
        runs[-1].append(event)
        calls.add(event.call)
    return runs


def _split_by_number(events: Run) -> list[Run]:
    """Each event joins a run that can take its number: one of its own line, and near it in the file."""
    runs: list[Run] = []
    numbers: list[dict[int | None, Run]] = []
    for event in events:
        free = [
            place
            for place in range(max(0, len(runs) - 20), len(runs))
            if all(
                other.location == event.location and other.event != event.event
                for other in numbers[place].get(event.order, ())
            )
            and not _has_ended(runs[place][-1], event)
        ]
        if not free:
            free = [len(runs)]
            runs.append([])
            numbers.append({})
        place = free[0] if len(free) == 1 else min(free, key=lambda place: _distance(runs[place][-1], event))
        runs[place].append(event)
        numbers[place].setdefault(event.order, []).append(event)
    return runs


def _has_ended(last: Event, event: Event) -> bool:
    return event.planned_s - last.planned_s >= LAYOVER_S and (event.order or 0) < (last.order or 0)


def _distance(last: Event, event: Event) -> tuple[bool, bool, bool, int]:
    continues_stop = (last.location, last.event) == (event.location, "arrival")
    is_stale = event.planned_s - last.planned_s >= LAYOVER_S
    return is_stale, last.line != event.line, not continues_stop, abs(event.row - last.row)


def _gap_s(one: Run, other: Run) -> int:
    """Negative where the two overlap in time."""
    return max(one[0].planned_s, other[0].planned_s) - min(one[-1].planned_s, other[-1].planned_s)


def _pair_calls(run: Run, part: Run, within_s: int) -> dict[Event, Event]:
    """Each of the run's events that the part gives again, and its new version; the nearest first."""
    by_call = defaultdict(list)
    for old in run:
        by_call[old.call].append(old)
    pairs = [
        (old, new)
        for new in part
        for old in by_call[new.call]
        if abs(new.planned_s - old.planned_s) <= within_s
    ]
    successors: dict[Event, Event] = {}
    taken = set()
    for old, new in sorted(pairs, key=lambda pair: abs(pair[0].planned_s - pair[1].planned_s)):
        if old not in successors and new not in taken:
            successors[old] = new
            taken.add(new)
    return successors


def _clashes(run: Run, part: Run) -> dict[Event, Event]:
    """Events under one sequence number, unless they are the two halves of a stop."""
    by_sequence = {new.sequence: new for new in part if new.sequence is not None}
    pairs = ((old, by_sequence[old.sequence]) for old in run if old.sequence in by_sequence)
    return {
        old: new
        for old, new in pairs
        if old.location != new.location or {old.event, new.event} != {"arrival", "departure"}
    }


def _is_reissue(run: Run, part: Run) -> bool:
    return [event.call for event in run] == [event.call for event in part]


def _belongs(run: Run, part: Run) -> bool:
    """Whether a later table's `part` corrects or continues `run`, and is not another train."""
    if clashes := _clashes(run, part):
        return any(
            abs(new.planned_s - old.planned_s) <= LAYOVER_S
            if old.location == new.location
            else old.planned_s == new.planned_s and len(part) == 1
            for old, new in clashes.items()
        ) or bool(_pair_calls(run, part, SAME_CALL_S))
    if _gap_s(run, part) <= 0 or all(event.sequence is not None for event in part):
        return True
    if _pair_calls(run, part, LAYOVER_S if _is_reissue(run, part) else SAME_CALL_S):
        return True
    earlier, later = sorted((run, part), key=lambda events: events[0].planned_s)
    return not _starts_afresh(earlier[-1], later[0], {event.call for event in earlier})


def _counts_otherwise(run: Run, part: Run) -> bool:
    """Whether the part has other numbers for the same events, and is not the whole run again."""
    is_whole = part[0].planned_s <= run[0].planned_s and part[-1].planned_s >= run[-1].planned_s
    return not is_whole and any(
        old.sequence != new.sequence for old, new in _pair_calls(run, part, 0).items()
    )


def _absorb(run: Run, part: Run) -> None:
    if _counts_otherwise(run, part):
        for event in part:
            event.sequence = None
    numbered = all(new.sequence is not None for new in part)
    # A part that follows the run in time may be calling at a place for the second time.
    retimes = _gap_s(run, part) <= 0 or _is_reissue(run, part)
    within_s = (SAME_CALL_S if retimes else 0) if numbered else (LAYOVER_S if retimes else SAME_CALL_S)
    clashes = _clashes(run, part)
    same_call = {new for old, new in clashes.items() if old.call == new.call}
    successors = clashes | _pair_calls(run, [new for new in part if new not in same_call], within_s)
    latest_at = {new.location: new for new in part}
    for old in run:
        new = latest_at.get(old.location)
        # A stop that became a pass, or the reverse.
        if (
            new
            and (old.event == "pass") != (new.event == "pass")
            and abs(new.planned_s - old.planned_s) <= SAME_CALL_S
        ):
            successors.setdefault(old, new)
    for old, new in successors.items():
        old.successor = new.id
    remaining = [old for old in run if old.successor is None]
    if remaining and not numbered:
        inherited = {new: old.sequence for old, new in successors.items() if old.call == new.call}
        for new in part:
            new.order = new.sequence = inherited.get(new)
    elif any(old.sequence is None for old in remaining):
        for event in remaining:
            event.order = None
    run[:] = sorted(remaining + part, key=lambda event: event.planned_s)


def untangle(events: list[Event]) -> None:
    """Sets `run` and `successor`, given a train's events by table and then in planned order.

    A stored run keeps its number, which is that of its table without the sign.
    """
    runs: dict[int, Run] = {}
    for table, group in groupby(events, key=lambda event: event.table):
        rows = list(group)
        if table < 0:
            runs[-table] = rows
            continue
        rows = _drop_restated(rows)
        earlier = list(runs.values())
        for part in _split_by_number(rows) if _is_numbered(rows) else _split_by_time(rows):
            if candidates := [run for run in earlier if _belongs(run, part)]:
                run = min(candidates, key=lambda run: (not _pair_calls(run, part, 0), _gap_s(run, part)))
                earlier.remove(run)
                _absorb(run, part)
            else:
                runs[max(runs, default=0) + 1] = part
    for number, run in runs.items():
        for event in run:
            event.run = number
