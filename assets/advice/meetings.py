"""Where the trains of a plan come close to each other, and so which shifts are feasible."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from propagation.base.arrays import Array, grouped, spans
from propagation.network.network import Network

# Trains planned further apart than this, beyond their headway, rarely meet.
REACH_S = 900
_TOLERANCE_S = 1e-6


@dataclass(frozen=True)
class Meetings:
    """Events `a` and `b`, of two trains, exclude each other. Each pair is listed from both sides.

    `ahead_s` is the buffer if a goes first and `behind_s` the buffer if b does. The plan is feasible there if
    either is at least 0.
    """

    a: Array
    b: Array
    ahead_s: Array
    behind_s: Array


def _near(
    network: Network, group: Array, first: Array, second: Array, reach_s: Array
) -> tuple[Array, Array, Array]:
    """Each k, with each event of group `first[k]` and those of `second[k]` within `reach_s[k]` of it."""
    planned_s = network.planned_s
    stride_s = np.ptp(planned_s if len(planned_s) else 0) + 2 * reach_s.max(initial=0) + 1
    members, start = grouped(group, 1 + max(ids.max(initial=0) for ids in (group, first, second)))
    rule, place = spans(start[first], start[first + 1])
    a = members[place]
    axis_s = group * stride_s + planned_s
    order = np.argsort(axis_s, kind="stable")
    centre_s = second[rule] * stride_s + planned_s[a]
    which, place = spans(
        *(np.searchsorted(axis_s[order], centre_s + side * reach_s[rule]) for side in (-1, 1))
    )
    rule, a, b = rule[which], a[which], order[place]
    apart = network.train[a] != network.train[b]
    return rule[apart], a[apart], b[apart]


def _both_sides(a: Array, b: Array, ahead_s: Array, behind_s: Array) -> pl.DataFrame:
    return pl.DataFrame(
        {
            "a": np.append(a, b),
            "b": np.append(b, a),
            "ahead_s": np.append(ahead_s, behind_s),
            "behind_s": np.append(behind_s, ahead_s),
        }
    )


def find_meetings(network: Network, reach_s: float) -> Meetings:
    """By headways and platforms, by lanes without overtaking, by single track, and by links."""
    planned_s, conflicts, links = network.planned_s, network.conflicts, network.links
    begun_s = np.where(network.is_first, planned_s, np.roll(planned_s, 1))
    longest_s = np.zeros(conflicts.n_movements(network.movement) + 1)
    np.maximum.at(longest_s, network.movement, planned_s - begun_s)
    blocked_s = conflicts.headway_s + conflicts.occupies * longest_s[conflicts.first]
    conflict, a, b = _near(network, network.movement, conflicts.first, conflicts.second, reach_s + blocked_s)
    claimed_s = np.where(conflicts.occupies[conflict], begun_s[a], planned_s[a])
    by_headway = _both_sides(
        a, b, planned_s[b] - planned_s[a] - conflicts.headway_s[conflict], claimed_s - planned_s[b]
    )
    # The two orders of a pair are separate conflicts, and together they forbid one interval.
    by_headway = by_headway.group_by("a", "b").min()

    lanes = np.arange(network.lane.max() + 1)
    _, a, b = _near(network, network.lane, lanes, lanes, np.full(len(lanes), reach_s))
    gaps_s = np.array([planned_s[b] - planned_s[a], begun_s[b] - begun_s[a]])
    by_lane = pl.DataFrame({"a": a, "b": b, "ahead_s": gaps_s.min(axis=0), "behind_s": -gaps_s.max(axis=0)})

    claims = network.claims
    entering = replace(network, planned_s=planned_s[claims.enter], train=network.train[claims.enter])
    held_s = planned_s[claims.leave] + claims.clearance_s - entering.planned_s
    resources = np.unique(claims.resource)
    claim_reach_s = np.full(len(resources), reach_s + held_s.max(initial=0))
    _, a, b = _near(entering, claims.resource, resources, resources, claim_reach_s)
    a, b = (claim[claims.side[a] * claims.side[b] <= 0] for claim in (a, b))
    apart_s = entering.planned_s[b] - entering.planned_s[a]
    by_claim = pl.DataFrame(
        {
            "a": claims.enter[a],
            "b": claims.enter[b],
            "ahead_s": apart_s - held_s[a],
            "behind_s": -apart_s - held_s[b],
        }
    )

    slack_s = planned_s[links.second] - planned_s[links.first] - links.minimum_s
    by_link = _both_sides(links.first, links.second, slack_s, np.full(len(slack_s), -np.inf))
    rows = pl.concat([by_headway, by_lane, by_claim, by_link], how="vertical_relaxed").sort(pl.all())
    return Meetings(*(column.to_numpy() for column in rows))


class Feasibility:
    """A shift may not create a shortfall of headway, nor deepen one that the plan already has."""

    def __init__(self, network: Network, meetings: Meetings, shifts_s: Array) -> None:
        self._meetings, self._shifts_s = meetings, shifts_s
        self._own, self._other = network.train[meetings.a], network.train[meetings.b]
        self._floor_s = np.minimum(np.maximum(meetings.ahead_s, meetings.behind_s), 0) - _TOLERANCE_S
        self._n_trains = int(network.train[-1]) + 1
        self._alone = self._allowed(np.arange(len(meetings.a)), np.zeros(self._n_trains))

    def _allowed(self, rows: Array, moved_s: Array) -> Array:
        closer_s = self._shifts_s - moved_s[self._other[rows], None]
        buffer_s = np.maximum(
            self._meetings.ahead_s[rows, None] - closer_s, self._meetings.behind_s[rows, None] + closer_s
        )
        row, shift = np.nonzero(buffer_s < self._floor_s[rows, None])
        allowed = np.ones((self._n_trains, len(self._shifts_s)), bool)
        allowed[self._own[rows[row]], shift] = False
        return allowed

    def allowed(self, moved_s: Array) -> Array:
        """(trains, shifts): feasible whichever of the moves in `moved_s` are made too."""
        return self._alone & self._allowed(np.flatnonzero(moved_s[self._other]), moved_s)
