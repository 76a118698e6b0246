"""The timetables that advice may choose from. A choice is a whole number of steps for each variable."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl

from assets.advice.meetings import Meetings
from propagation.base.arrays import Array

_TOLERANCE_S = 1e-3
_NEVER = 1e9
# Seconds of delay that a second's move of one event must save. It keeps times in place that do not matter.
_PRICE = 0.002


@dataclass(frozen=True)
class Rules:
    """Arrays of (2, rules). In one row at least, `later` must move `least` or more beyond `earlier`.

    The two rows are the two orders in which trains can meet.
    """

    earlier: Array
    later: Array
    least: Array


def rules_between(earlier: Array, later: Array, least_s: Array | float) -> Rules:
    """Among events, with no other order to choose."""
    least_s = np.broadcast_to(least_s, len(earlier))
    return Rules(np.tile(earlier, (2, 1)), np.tile(later, (2, 1)), np.stack([least_s, least_s + _NEVER]))


def meeting_rules(meetings: Meetings, planned_s: Array) -> Rules:
    """No shortfall may arise, and none that the plan has may deepen."""
    first, second, gap_s, claims, asks, _ = meetings
    is_link = claims < 0
    short_s = planned_s[first] + gap_s - planned_s[second]
    behind_s = np.where(is_link, _NEVER, planned_s[asks] - planned_s[claims] + 2 * _TOLERANCE_S)
    return Rules(
        np.stack([first, np.where(is_link, first, asks)]),
        np.stack([second, np.where(is_link, second, claims)]),
        np.stack([np.where(behind_s > _TOLERANCE_S, np.minimum(short_s, 0), short_s), behind_s]),
    )


@dataclass(frozen=True, eq=False)
class Space:
    """Events share a variable if they move together. A pattern is the trains that count as one."""

    step_s: float
    variable: Array  # by event
    owner: Array  # by variable: its pattern
    pattern: Array  # by train
    sizes: Array  # by pattern: its trains in the timetable
    reach: Array  # by variable: the most steps either way
    rules: Rules = field(default_factory=lambda: Rules(*np.zeros((3, 2, 0), int)))  # among variables

    @cached_property
    def price(self) -> Array:
        """Of a step of each variable."""
        return _PRICE * self.step_s * np.bincount(self.variable)

    def shifts_s(self, steps: Array) -> Array:
        """By event."""
        return self.step_s * steps[self.variable].astype(float)

    def moved(self, steps: Array) -> Array:
        """By pattern."""
        return np.bincount(self.owner, steps != 0, len(self.sizes)) > 0

    def only(self, patterns: Array) -> Self:
        """With the patterns frozen that are False."""
        return replace(self, reach=self.reach * patterns[self.owner]).within()

    def within(self, *more: Rules) -> Self:
        """With more rules, which are among events and in seconds. Those that cannot bind are dropped."""
        earlier = np.hstack([self.rules.earlier, *(self.variable[rules.earlier] for rules in more)])
        later = np.hstack([self.rules.later, *(self.variable[rules.later] for rules in more)])
        in_steps = (np.ceil((rules.least - _TOLERANCE_S) / self.step_s).astype(int) for rules in more)
        least = np.hstack([self.rules.least, *in_steps])
        most = np.where(earlier == later, 0, self.reach[earlier] + self.reach[later])
        out_of_reach = least > most
        earlier, later = (np.where(out_of_reach, 0, ends) for ends in (earlier, later))
        rows = np.vstack([earlier, later, np.where(out_of_reach, int(_NEVER), least)])
        distinct = pl.DataFrame(rows[:, (least > -most).all(axis=0)], orient="col").unique().sort(pl.all())
        return replace(self, rules=Rules(*distinct.to_numpy().T.reshape(3, 2, -1).astype(int)))

    def slack(self, steps: Array) -> Array:
        """(2, rules)."""
        return steps[self.rules.later] - steps[self.rules.earlier] - self.rules.least

    def allows(self, steps: Array) -> bool:
        return bool((np.abs(steps) <= self.reach).all() and (self.slack(steps).max(axis=0) >= 0).all())

    def in_order_of(self, steps: Array) -> tuple[Array, Array, Array]:
        """`earlier`, `later` and `least` of each rule, for the order in which these steps put the trains."""
        first, second = self.slack(steps)
        is_behind = (second > first) & (second >= 0) | (self.rules.least[0] == _NEVER)
        row = is_behind.astype(int), np.arange(len(first))
        return self.rules.earlier[row], self.rules.later[row], self.rules.least[row]

    @cached_property
    def reversible(self) -> Array:
        """The rules whose trains can meet in either order."""
        return np.flatnonzero((self.rules.least < _NEVER).all(axis=0))

    def pushed(self, steps: Array, *, later: bool) -> Array:
        """With whatever is in the way moved on in that direction, until all fits or one is out of reach."""
        steps = steps.copy()
        while (np.abs(steps) <= self.reach).all() and not self.allows(steps):
            first, second, least = self.in_order_of(steps)
            if later:
                np.maximum.at(steps, second, steps[first] + least)
            else:
                np.minimum.at(steps, first, steps[second] - least)
        return steps

    def drawn_back(self, steps: Array) -> Array:
        """With each move that breaks a rule shortened until all fits, in the planned order if need be."""
        steps = steps.clip(-self.reach, self.reach).astype(float)
        earlier, later, least = self.in_order_of(0 * steps)
        while (broken := self.slack(steps).max(axis=0) < -1e-6).any():
            a, b, apart = earlier[broken], later[broken], least[broken]
            np.minimum.at(steps, a, np.maximum(steps[b] - apart, 0))
            np.maximum.at(steps, b, np.minimum(steps[a] + apart, 0))
        return steps
