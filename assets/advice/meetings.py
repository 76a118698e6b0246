"""Every way in which one event of a plan can hold another, as one kind of rule."""

from typing import NamedTuple

import numpy as np

from propagation.base.arrays import Array, grouped, spans
from propagation.base.result import CONNECTION, HEADWAY, PLATFORM, SINGLE_TRACK, TURNAROUND
from propagation.network.network import Network

# Trains planned further apart than this, beyond their headway, rarely meet.
REACH_S = 1200


class Meetings(NamedTuple):
    """Event `second` comes `gap_s` or more after `first`, unless event `asks` comes before event `claims`.

    `first` and `claims` belong to one train, `second` and `asks` to another. A link knows no exception: its
    `claims` and `asks` are -1. `cause` indexes CAUSES. The rows are in order of `second`.
    """

    first: Array
    second: Array
    gap_s: Array
    claims: Array
    asks: Array
    cause: Array


def _near(time_s: Array, group: Array, first: Array, second: Array, reach_s: Array) -> tuple[Array, ...]:
    """Each k, with each item of group `first[k]` and those of `second[k]` within `reach_s[k]` of it."""
    stride_s = np.ptp(time_s if len(time_s) else 0) + 2 * reach_s.max(initial=0) + 1
    members, start = grouped(group, 1 + max(ids.max(initial=0) for ids in (group, first, second)))
    rule, place = spans(start[first], start[first + 1])
    a = members[place]
    axis_s = group * stride_s + time_s
    order = np.argsort(axis_s, kind="stable")
    centre_s = second[rule] * stride_s + time_s[a]
    which, place = spans(
        *(np.searchsorted(axis_s[order], centre_s + side * reach_s[rule]) for side in (-1, 1))
    )
    return rule[which], a[which], order[place]


def _by_conflicts(network: Network, before: Array, reach_s: float) -> tuple:
    planned_s, conflicts = network.planned_s, network.conflicts
    longest_s = np.zeros(conflicts.n_movements(network.movement) + 1)
    np.maximum.at(longest_s, network.movement, planned_s - planned_s[before])
    blocked_s = conflicts.headway_s + conflicts.occupies * longest_s[conflicts.first]
    kind, a, b = _near(planned_s, network.movement, conflicts.first, conflicts.second, reach_s + blocked_s)
    occupies = conflicts.occupies[kind]
    claims, cause = np.where(occupies, before[a], a), np.where(occupies, PLATFORM, HEADWAY)
    return a, b, conflicts.headway_s[kind], claims, b, cause


def _by_lanes(network: Network, before: Array, reach_s: float) -> tuple:
    lanes, planned_s = np.arange(network.lane.max() + 1), network.planned_s
    longest_s = np.zeros(len(lanes) + 1)
    np.maximum.at(longest_s, network.lane, planned_s - planned_s[before])
    _, a, b = _near(planned_s, network.lane, lanes, lanes, reach_s + longest_s[:-1])
    return a, b, 0.0, before[a], before[b], HEADWAY


def _by_claims(network: Network, reach_s: float) -> tuple:
    claims, planned_s = network.claims, network.planned_s
    held_s = planned_s[claims.leave] + claims.clearance_s - planned_s[claims.enter]
    resources = np.unique(claims.resource)
    within_s = np.full(len(resources), reach_s + held_s.max(initial=0))
    _, a, b = _near(planned_s[claims.enter], claims.resource, resources, resources, within_s)
    a, b = (claim[claims.side[a] * claims.side[b] <= 0] for claim in (a, b))
    enters = claims.enter[b]
    return claims.leave[a], enters, claims.clearance_s[a], claims.enter[a], enters, SINGLE_TRACK


def find_meetings(network: Network, reach_s: float) -> Meetings:
    """By headways and platforms, by lanes without overtaking, by single track, and by links."""
    before, links = np.arange(network.n_events) - ~network.is_first, network.links
    kind = np.where(np.isfinite(links.longest_wait_s), CONNECTION, TURNAROUND)
    parts = (
        _by_conflicts(network, before, reach_s),
        _by_lanes(network, before, reach_s),
        _by_claims(network, reach_s),
        (links.first, links.second, links.minimum_s, -1, -1, kind),
    )
    columns = zip(*(np.broadcast_arrays(*part) for part in parts), strict=True)
    found = Meetings(*map(np.concatenate, columns))
    rows = np.flatnonzero(network.train[found.first] != network.train[found.second])
    rows = rows[np.argsort(found.second[rows], kind="stable")]
    return Meetings(*(column[rows] for column in found))
