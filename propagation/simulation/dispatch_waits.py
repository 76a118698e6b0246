"""All that can make a train wait in the dispatch simulation.

Each check returns the train that must move first, or -1. A wait that would close a circle of waiting trains
is skipped and counted.
"""

import numpy as np

from propagation.base.arrays import Array
from propagation.base.compiled import inlined, part
from propagation.base.result import CONNECTION, HEADWAY, PLATFORM, SINGLE_TRACK, TURNAROUND
from propagation.network.links import COMES_BEFORE_ENTRY, WAITS_IN_VAIN
from propagation.simulation.dispatch_state import Plan, State
from propagation.simulation.sampling import CLAIMS, entry_behind_vehicle

# How often a train that waits in vain looks again for a feeder that is itself held up.
_LOOKS_AGAIN_S = 5.0


@inlined
def _behind(state: State, number: int, other: int, blocker: int) -> int:
    """`other` in place of `blocker`, unless it is waiting, through however many trains, for this one."""
    waited_for = other
    while waited_for >= 0 and waited_for != number:
        waited_for = state.trains[waited_for].waits_for
    if waited_for < 0:
        return other
    state.trains[number].forced |= other != number
    return blocker


@inlined
def is_counted(state: State, cause: int) -> bool:
    """Unless runs are traced, the commonest cause just gets what the others leave, which is quicker."""
    return cause != HEADWAY or len(state.held_by) > 0


@inlined
def count_hold(
    plan: Plan, state: State, event: int, cause: int, by: int, from_s: float, until_s: float
) -> None:
    """`by` is the event waited for. Only lateness counts; whole milliseconds add up the same in any order."""
    late_s = until_s - max(from_s, plan.events[event].planned_s)
    if late_s > 0:
        state.held_ms[event, cause] += int(late_s * 1000.0 + 0.5)
        if len(state.held_by):
            state.held_by[event, cause] = by


@part
def await_feeders(plan: Plan, state: State, day: float, number: int, outcomes: Array) -> int:
    """Put off when the train is ready, as far as its links are known to. Sets `fed` once all of them are."""
    train = state.trains[number]
    event, blocker, asked_s = plan.events[train.event], -1, train.ready_s
    train.fed = True
    for slot in range(plan.link_start[train.event], plan.link_start[train.event + 1]):
        link = plan.links[slot]
        feeder, latest_s = state.trains[link.train], event.planned_s + link.longest_wait_s
        if not feeder.running:
            continue
        arrived = feeder.event > link.first
        came_s = (
            plan.events[link.first].planned_s + outcomes[link.first].delay_s if arrived else feeder.ready_s
        )
        until_s = came_s + link.minimum_s
        if link.manner == WAITS_IN_VAIN and latest_s < np.inf:
            if not arrived:
                until_s = max(until_s, asked_s + min(link.minimum_s, _LOOKS_AGAIN_S), asked_s + 0.01)
                train.fed &= until_s >= latest_s
            until_s = min(until_s, latest_s)
        elif until_s > latest_s:
            continue
        elif not arrived:
            blocker = _behind(state, number, link.train, blocker)
            continue
        elif link.manner == COMES_BEFORE_ENTRY and event.n_knots:
            late_s = until_s - event.planned_s
            own = outcomes[train.event].delay_s
            until_s = event.planned_s + entry_behind_vehicle(plan.tables, event, late_s, day, own)
            if until_s < train.ready_s == train.alone_s:
                train.ready_s = train.alone_s = until_s
        cause = CONNECTION if latest_s < np.inf else TURNAROUND
        count_hold(plan, state, train.event, cause, link.first, train.ready_s, until_s)
        train.ready_s = max(train.ready_s, until_s)
    train.fed &= blocker < 0
    return blocker


@part
def _single_track_clear(plan: Plan, state: State, number: int, blocker: int) -> tuple[float, int, int]:
    event, clear_s, by = state.trains[number].event, -np.inf, -1
    for slot in range(plan.claim_start[event], plan.claim_start[event + 1]):
        claim = plan.claims[slot]
        resource = state.resources[claim.resource]
        if resource.free_s[claim.side + 1] > clear_s:
            clear_s, by = resource.free_s[claim.side + 1], resource.freed_by[claim.side + 1]
        holder = resource.holder
        while holder >= 0:
            if plan.claims[holder].side * claim.side <= 0:
                blocker = _behind(state, number, plan.claims[holder].train, blocker)
            holder = state.holdings[holder].next
    return clear_s, by, blocker


@inlined
def clearance(plan: Plan, state: State, number: int) -> tuple[float, int, int, int]:
    """When the train's next event can happen, why and by which event if it is held, and who must go first."""
    trains, train = state.trains, state.trains[number]
    event = plan.events[train.event]
    time_s, clear_s, cause, by, blocker = train.ready_s, -np.inf, HEADWAY, -1, -1
    if event.lane >= 0:
        time_s = max(time_s, state.lanes[event.lane].left_s)
        if train.leader >= 0 and trains[train.leader].event == train.leader_event:
            blocker = _behind(state, number, train.leader, blocker)
    if event.rules & CLAIMS:
        (clear_s, by, blocker), cause = _single_track_clear(plan, state, number, blocker), SINGLE_TRACK
    if event.movement >= 0:
        for slot in range(plan.conflict_start[event.movement], plan.conflict_start[event.movement + 1]):
            conflict = plan.conflicts[slot]
            ahead = state.movements[conflict.first]
            after_s = (ahead.earlier_s if ahead.train == number else ahead.time_s) + conflict.headway_s
            if after_s > clear_s:
                clear_s, cause = after_s, PLATFORM if conflict.occupies else HEADWAY
                by = ahead.earlier if ahead.train == number else ahead.event
            occupier = ahead.occupier if conflict.occupies else -1
            while occupier >= 0:
                blocker = _behind(state, number, occupier, blocker)
                occupier = trains[occupier].next_occupier
    if clear_s > time_s + 1e-3:
        return clear_s + plan.offset_s, cause, by, blocker
    return time_s, HEADWAY, train.leader_event if time_s > train.ready_s else -1, blocker


@part
def take_claims(plan: Plan, state: State, event: int) -> None:
    for slot in range(plan.claim_start[event], plan.claim_start[event + 1]):
        resource, holding = state.resources[plan.claims[slot].resource], state.holdings[slot]
        holding.next, holding.held, resource.holder = resource.holder, True, slot


@part
def release_claims(plan: Plan, state: State, event: int, time_s: float, has_passed: bool) -> bool:
    """Give back what the train holds up to this event, or can while it waits there. True if any."""
    released = False
    for slot in plan.releases[plan.release_start[event] : plan.release_start[event + 1]]:
        claim, holding = plan.claims[slot], state.holdings[slot]
        if not (holding.held and (has_passed or claim.waits_clear)):
            continue
        resource, holding.held, released = state.resources[claim.resource], False, True
        for side in range(-1, 2):
            if side * claim.side <= 0 and time_s + claim.clearance_s > resource.free_s[side + 1]:
                resource.free_s[side + 1], resource.freed_by[side + 1] = time_s + claim.clearance_s, event
        before = resource.holder
        if before == slot:
            resource.holder = holding.next
            continue
        while state.holdings[before].next != slot:
            before = state.holdings[before].next
        state.holdings[before].next = holding.next
    return released
