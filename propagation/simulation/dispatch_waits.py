"""All that can make a train wait in the dispatch simulation.

Each check returns the train that must move first, or -1. A wait that would close a circle of waiting trains
is skipped and counted.
"""

from typing import Any

import numpy as np

from propagation.base.arrays import Array
from propagation.base.compiled import inlined, part, rarely
from propagation.base.result import CAUSES, CONNECTION, HEADWAY, PLATFORM, SINGLE_TRACK, TURNAROUND
from propagation.network.links import COMES_BEFORE_ENTRY, WAITS_IN_VAIN
from propagation.simulation.dispatch_state import ABSENT, FORCED, ClaimTable, Holds, Plan, State
from propagation.simulation.sampling import CLAIMS, IN_LANE, LINKED, entry_behind_vehicle

# How often a train that waits in vain looks again for a feeder that is itself held up.
_LOOKS_AGAIN_S = 5.0
_N_CAUSES = len(CAUSES)


@inlined
def _behind(trains: Array, number: int, other: int, blocker: int) -> int:
    """`other` in place of `blocker`, unless it is waiting, through however many trains, for this one."""
    waited_for = other
    while waited_for >= 0 and waited_for != number:
        waited_for = trains[waited_for].waits_for
    if waited_for < 0:
        return other
    trains[number].rules |= FORCED * (other != number)
    return blocker


@inlined
def count_hold(holds: Holds, event: int, cause: int, by: int, late_s: float) -> None:
    """`by` is the event waited for. Only lateness counts; whole milliseconds add up the same in any order.

    Unless runs are traced, the commonest cause just gets what the others leave, which is quicker.
    """
    if (cause != HEADWAY or len(holds.held_by)) and late_s > 0:
        holds.held_ms[event * _N_CAUSES + cause] += int(late_s * 1000.0 + 0.5)
        if len(holds.held_by):
            holds.held_by[event * _N_CAUSES + cause] = by


@part
def await_feeders(plan: Plan, trains: Array, holds: Holds, day: float, number: int, outcomes: Array) -> int:
    """Put off when the train is ready, as far as its links are known to. Once all are, LINKED goes."""
    train = trains[number]
    event, blocker, asked_s, is_fed = plan.events[train.event], -1, train.ready_s, True
    for slot in range(plan.links.start[train.event], plan.links.start[train.event + 1]):
        link = plan.links.rows[slot]
        feeder, latest_s = trains[link.train], event.planned_s + link.longest_wait_s
        if feeder.rules & ABSENT:
            continue
        arrived = feeder.event > link.first
        came_s = (
            plan.events[link.first].planned_s + outcomes[link.first].delay_s if arrived else feeder.ready_s
        )
        until_s = came_s + link.minimum_s
        if link.manner == WAITS_IN_VAIN and latest_s < np.inf:
            if not arrived:
                until_s = max(until_s, asked_s + min(link.minimum_s, _LOOKS_AGAIN_S), asked_s + 0.01)
                is_fed &= until_s >= latest_s
            until_s = min(until_s, latest_s)
        elif until_s > latest_s:
            continue
        elif not arrived:
            blocker = _behind(trains, number, link.train, blocker)
            continue
        elif link.manner == COMES_BEFORE_ENTRY and event.n_knots:
            late_s = until_s - event.planned_s
            own = outcomes[train.event].delay_s
            until_s = event.planned_s + entry_behind_vehicle(plan.tables, event, late_s, day, own)
            if until_s < train.ready_s == train.alone_s:
                train.ready_s = train.alone_s = until_s
        cause = CONNECTION if latest_s < np.inf else TURNAROUND
        count_hold(holds, train.event, cause, link.first, until_s - max(train.ready_s, event.planned_s))
        train.ready_s = max(train.ready_s, until_s)
    if is_fed and blocker < 0:
        train.rules &= ~LINKED
    return blocker


@part
def _single_track_clear(
    claims: ClaimTable, resources: Array, holdings: Array, trains: Array, number: int, blocker: int
) -> tuple[float, int, int]:
    event, clear_s, by = trains[number].event, -np.inf, -1
    for slot in range(claims.start[event], claims.start[event + 1]):
        claim = claims.rows[slot]
        resource = resources[claim.resource]
        if resource.free_s[claim.side + 1] > clear_s:
            clear_s, by = resource.free_s[claim.side + 1], resource.freed_by[claim.side + 1]
        holder = resource.holder
        while holder >= 0:
            if claims.rows[holder].side * claim.side <= 0:
                blocker = _behind(trains, number, claims.rows[holder].train, blocker)
            holder = holdings[holder].next
    return clear_s, by, blocker


@inlined
def _after_s(conflict: Any, ahead: Any, number: int) -> float:
    time_s, earlier_s = ahead.time_s, ahead.earlier_s
    return (earlier_s if ahead.train == np.int32(number) else time_s) + conflict.headway_s


@inlined
def clearance(
    plan: Plan, state: State, number: int, train: Any, event: Any, rules: int
) -> tuple[float, int, int, int]:
    """When the train's next event can happen, why and by which event if it is held, and who must go first."""
    trains, time_s, clear_s, by, blocker = state.trains, train.ready_s, -np.inf, -1, -1
    if rules & IN_LANE:
        time_s = max(time_s, state.lanes[event.lane].left_s)
        if train.leader >= 0 and rarely(trains[train.leader].event == np.uint32(train.leader_event)):
            blocker = _behind(trains, number, train.leader, blocker)
    if rarely(rules & CLAIMS):
        clear_s, by, blocker = _single_track_clear(
            plan.claims, state.resources, state.holdings, trains, number, blocker
        )
    conflict, track_clear_s = train.conflict, clear_s
    while True:
        ahead = state.movements[conflict.first]
        clear_s = max(_after_s(conflict, ahead, number), clear_s)
        if rarely(conflict.occupies & ~ahead.occupier < 0):
            occupier = ahead.occupier
            while occupier >= 0:
                blocker, occupier = _behind(trains, number, occupier, blocker), trains[occupier].next_occupier
        if not conflict.next:
            break
        conflict = plan.conflicts[conflict.next]
    if not rarely(clear_s > time_s + 1e-3):
        return time_s, HEADWAY, train.leader_event, blocker
    if clear_s == track_clear_s:
        return clear_s + plan.offset_s, SINGLE_TRACK, by, blocker
    # Few trains are held, so it is quicker to look for the culprit only now.
    conflict = train.conflict
    while _after_s(conflict, state.movements[conflict.first], number) < clear_s:
        conflict = plan.conflicts[conflict.next]
    ahead = state.movements[conflict.first]
    by = ahead.earlier if ahead.train == number else ahead.event
    return clear_s + plan.offset_s, PLATFORM if conflict.occupies else HEADWAY, by, blocker


@part
def take_claims(claims: ClaimTable, resources: Array, holdings: Array, event: int) -> None:
    for slot in range(claims.start[event], claims.start[event + 1]):
        resource, holding = resources[claims.rows[slot].resource], holdings[slot]
        holding.next, holding.held, resource.holder = resource.holder, True, slot


@part
def release_claims(
    claims: ClaimTable, resources: Array, holdings: Array, event: int, time_s: float, has_passed: bool
) -> bool:
    """Give back what the train holds up to this event, or can while it waits there. True if any."""
    released = False
    for release in range(claims.release_start[event], claims.release_start[event + 1]):
        slot = claims.releases[release]
        claim, holding = claims.rows[slot], holdings[slot]
        if not (holding.held and (has_passed or claim.waits_clear)):
            continue
        resource, holding.held, released = resources[claim.resource], False, True
        for side in range(-1, 2):
            if side * claim.side <= 0 and time_s + claim.clearance_s > resource.free_s[side + 1]:
                resource.free_s[side + 1], resource.freed_by[side + 1] = time_s + claim.clearance_s, event
        before = resource.holder
        if before == slot:
            resource.holder = holding.next
            continue
        while holdings[before].next != slot:
            before = holdings[before].next
        holdings[before].next = holding.next
    return released
