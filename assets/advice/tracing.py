"""Traces each delay of a simulated day back to the planned times that it depends on.

Every event has one cause: the train's own previous event, another train's that held it, or its planned time.
Passing each event's cost down that chain gives the slope of the day's cost in every planned time at once.
"""

from typing import NamedTuple

import numpy as np

from assets.advice.meetings import Meetings
from propagation.base.arrays import Array
from propagation.base.compiled import inlined, kernel
from propagation.base.result import ON_TIME_S, TURNAROUND
from propagation.delays.primary import SCORE_LIMIT
from propagation.simulation.dispatch_state import Plan
from propagation.simulation.sampling import conditional_delay

_TOLERANCE_S = 0.05
_SECANT_S = 10.0
_HALVINGS = 5
# A share on time has no slope, so its threshold is blurred by this much either way.
_BLUR_S = 45.0


class Costs(NamedTuple):
    """By event: what a second of lateness costs, and what it costs to be `threshold_s` late or more."""

    lateness: Array
    unpunctual: Array
    threshold_s: float


class Day(NamedTuple):
    plan: Plan
    is_first: Array
    meetings: Meetings
    start: Array  # of each event's meetings, in which it is `second`


class Trace(NamedTuple):
    """By event: the sum over runs of the cost's slope in its planned time, and working memory."""

    slope: Array
    pull: Array  # the cost of its being a second later
    cause: Array
    is_held: Array
    n_effects: Array

    @classmethod
    def empty(cls, n_events: int) -> "Trace":
        return cls(*(np.zeros(n_events, kind) for kind in (float, float, np.int64, bool, np.int64)))


@inlined
def _share_kept(plan: Plan, number: int, before_s: float, alone_s: float) -> float:
    """How much of one more second of delay at the event before would be left at this one."""
    event = plan.events[number]
    if alone_s - event.trigger_s <= event.earliest_s + _TOLERANCE_S:
        return 0.0
    lateness_s, low, high = before_s - event.supplement_s, -SCORE_LIMIT, SCORE_LIMIT
    if event.n_knots < 2 or lateness_s > plan.tables[event.table + event.n_knots - 1]:
        return 1.0
    primary_s = alone_s - event.trigger_s - lateness_s
    for _ in range(_HALVINGS):
        score = (low + high) / 2
        if conditional_delay(plan.tables, event.table, event.n_knots, lateness_s, score) < primary_s:
            low = score
        else:
            high = score
    score = (low + high) / 2
    above_s = conditional_delay(plan.tables, event.table, event.n_knots, lateness_s + _SECANT_S, score)
    below_s = conditional_delay(plan.tables, event.table, event.n_knots, lateness_s - _SECANT_S, score)
    return 1.0 + (above_s - below_s) / (2 * _SECANT_S)


@inlined
def _holder(day: Day, outcomes: Array, number: int) -> int:
    """The meeting that let the event go last, if that was after it was ready; else -1."""
    if outcomes[number].delay_s <= outcomes[number].alone_s + _TOLERANCE_S:
        return -1
    plan, meetings, start = day.plan, day.meetings, day.start
    planned_s, outcome = plan.events[number].planned_s, outcomes[number]
    found, latest_s = -1, -np.inf
    for row in range(start[number], start[number + 1]):
        first = meetings.first[row]
        free_s = plan.events[first].planned_s + outcomes[first].delay_s + meetings.gap_s[row] - planned_s
        # A train's entry delay comes on top of any wait for its vehicle.
        ready_s = 0.0 if meetings.cause[row] == TURNAROUND else outcome.alone_s - _TOLERANCE_S
        if max(latest_s, ready_s) < free_s <= outcome.delay_s + _TOLERANCE_S:
            found, latest_s = row, free_s
    return found


@kernel
def add_up(runs: Array, threshold_s: float, sums: Array) -> None:
    """Lateness, time held, runs on time and runs under the threshold, from the (runs, events) outcomes."""
    for run in range(len(runs)):
        for event in range(sums.shape[1]):
            delay_s, alone_s = runs[run, event].delay_s, runs[run, event].alone_s
            sums[0, event] += max(delay_s, 0.0)
            sums[1, event] += max(delay_s, 0.0) - max(alone_s, 0.0)
            sums[2, event] += delay_s < ON_TIME_S
            sums[3, event] += delay_s < threshold_s


@kernel
def add_holds(day: Day, runs: Array, held_s: Array) -> None:
    """The lateness that each meeting added."""
    for run in range(len(runs)):
        for event in range(len(day.is_first)):
            row = _holder(day, runs[run], event)
            if row >= 0:
                held_s[row] += max(runs[run, event].delay_s, 0.0) - max(runs[run, event].alone_s, 0.0)


@kernel
def add_slopes(day: Day, costs: Costs, runs: Array, trace: Trace) -> None:
    slope, pull, cause, is_held, n_effects = trace
    for run in range(len(runs)):
        outcomes = runs[run]
        for event in range(len(pull)):
            n_effects[event] = 0
        for event in range(len(pull)):
            delay_s, row = outcomes[event].delay_s, _holder(day, outcomes, event)
            nearness = max(1 - abs(delay_s - costs.threshold_s) / _BLUR_S, 0.0) / _BLUR_S
            pull[event] = (
                costs.lateness[event] * (delay_s > _TOLERANCE_S) + costs.unpunctual[event] * nearness
            )
            slope[event] -= pull[event]
            is_held[event] = row >= 0
            cause[event] = day.meetings.first[row] if row >= 0 else -1 if day.is_first[event] else event - 1
            if cause[event] >= 0:
                n_effects[cause[event]] += 1
        # An event passes its pull on once all its effects have passed theirs to it.
        for leaf in range(len(pull)):
            event = leaf
            while event >= 0 and n_effects[event] == 0:
                n_effects[event], before, share = -1, cause[event], 0.0
                if before >= 0:
                    if is_held[event]:
                        share = 1.0
                    elif pull[event] != 0:
                        share = _share_kept(
                            day.plan, event, outcomes[before].delay_s, outcomes[event].alone_s
                        )
                    pull[before] += share * pull[event]
                    n_effects[before] -= 1
                slope[event] += (1 - share) * pull[event]
                event = before
