"""Who can hold whom, for the engines that work through a graph.

Each event has two nodes: `2 * event` is its delay if left alone, `2 * event + 1` its final delay. An arc says

    if delay[other_decider] - delay[own_decider] <= lead_s:       (the other train goes first)
        final delay >= delay[other] - buffer_s                    (up to longest_wait_s, as in Links)
"""

from typing import NamedTuple

import numpy as np

from propagation.base.arrays import Array, grouped, records, spans
from propagation.base.cache import cached_njit
from propagation.network.claims import rivals
from propagation.network.conflicts import Conflicts
from propagation.network.links import HOLDS
from propagation.network.network import Network
from propagation.network.priorities import give_way_s, rank_factor, ranks_differ

CONFLICT, LANE, LINK = range(3)
ARC = np.dtype(
    [
        ("buffer_s", "f8"),
        *((name, "f4") for name in ("lead_s", "longest_wait_s", "headway_s")),
        ("exposed", "f4"),  # in fixed order, the chance that no train between the two runs
        *((name, "i4") for name in ("event", "other", "other_decider", "own_decider")),
        ("kind", "i1"),
        ("manner", "i1"),  # of a link
        ("backward", "?"),  # the other train is planned to come later
    ],
    align=True,
)
# Of two trains that come at the same moment, the one planned first goes first.
_TIE_S = 0.02
# How many trains that may not run are looked past for the one ahead.
_MOST_UNCERTAIN = 16


class Reach(NamedTuple):
    """Which trains can hold a train. The nearest in the plan always can, and those within the times too."""

    reorder: bool
    earlier_s: float = 0.0
    later_s: float = 0.0
    patience_s: float = 0.0  # how long a train waits for one planned before it, rather than going first


class _Sequence(NamedTuple):
    time_s: Array  # by place
    place: Array  # by event


class _Met(NamedTuple):
    event: Array
    other: Array
    entry: Array  # the event from which the other train is in the way
    headway_s: Array
    waits_clear: Array  # the other train is out of the way as soon as it is ready
    exposed: Array


@cached_njit()
def _sorting_times(planned_s: Array, is_first: Array) -> Array:
    """Planned times that never fall along a run. Of equal ones, the train that was ahead before is lower."""
    times_s = np.empty(len(planned_s))
    latest_s = history_s = 0.0
    for event in range(len(planned_s)):
        if is_first[event]:
            latest_s, history_s = planned_s[event], 0.0
        elif planned_s[event] > latest_s:
            history_s = min(planned_s[event] - latest_s, 3600.0) + 0.25 * history_s
            latest_s = planned_s[event]
        times_s[event] = latest_s - 1e-5 * history_s
        if not is_first[event]:
            times_s[event] = max(times_s[event], times_s[event - 1])
    return times_s


def planned_order(network: Network) -> Array:
    """The events by planned time, each train's in running order."""
    return np.argsort(_sorting_times(network.planned_s.astype(float), network.is_first), kind="stable")


def _neighbours(
    network: Network, sequence: _Sequence, group: Array, conflicts: Conflicts, occupying: bool, reach: Reach
) -> _Met:
    """The trains within reach of each event, by either the `occupying` conflicts or the others."""
    chosen = np.flatnonzero(conflicts.occupies == occupying)
    if not len(chosen):
        return _Met(chosen, chosen, chosen, np.zeros(0), np.zeros(0, bool), np.zeros(0))
    n_events, train = network.n_events, network.train
    entry = np.arange(n_events) - (occupying & ~network.is_first)
    keys = group.astype(np.int64) * n_events + sequence.place[entry]
    listed = np.argsort(keys, kind="stable")
    keys = keys[listed]
    start = np.searchsorted(keys, np.arange(conflicts.n_movements(group) + 1) * n_events)
    row, at = spans(start[conflicts.second[chosen]], start[conflicts.second[chosen] + 1])
    event, conflict = listed[at], chosen[row]
    first = conflicts.first[conflict].astype(np.int64)
    lowest, highest, place = start[first], start[first + 1], sequence.place[event]
    here = np.searchsorted(keys, first * n_events + place)

    def furthest(at: Array, direction: int) -> Array:
        """From `at` on, the first other train that is sure to run."""
        open_rows, uncertain = np.arange(len(at)), 0
        while len(open_rows) and uncertain <= _MOST_UNCERTAIN:
            now = at[open_rows]
            inside = (lowest[open_rows] <= now) & (now < highest[open_rows])
            open_rows, other = open_rows[inside], listed[now[inside]]
            open_rows = open_rows[
                (train[other] == train[event[open_rows]]) | (network.run_probability[other] < 1)
            ]
            at[open_rows] += direction
            uncertain += 1
        return at

    def at_time(shift_s: float) -> Array:
        return np.searchsorted(
            keys, first * n_events + np.searchsorted(sequence.time_s, sequence.time_s[place] + shift_s)
        )

    begin = furthest(here - 1, -1)
    end = furthest(here, 1) + 1 if reach.reorder else here
    if reach.earlier_s:
        begin, end = np.minimum(begin, at_time(-reach.earlier_s)), np.maximum(end, at_time(reach.later_s))
    row, at = spans(np.maximum(begin, lowest), np.minimum(end, highest))
    apart = train[listed[at]] != train[event[row]]
    row, at = row[apart], at[apart]
    other, exposed = listed[at], np.ones(len(row))
    if not reach.reorder and (network.run_probability < 1).any():
        # Each row's trains are in planned order, so those between follow in this array.
        absent = np.cumsum(np.log(np.maximum(1 - network.run_probability[other], 1e-9)))
        exposed = np.exp(absent[np.searchsorted(row, row, "right") - 1] - absent)
    headway_s = conflicts.headway_s[conflict[row]]
    return _Met(event[row], other, entry[other], headway_s, np.zeros(len(row), bool), exposed)


def _claimants(network: Network, sequence: _Sequence, reach: Reach) -> _Met:
    """The nearest trains in the plan that need the same single track or room."""
    claims, place = network.claims, sequence.place.astype(float)
    pairs = [rivals(claims, place, network.train, step) for step in ((-1, 1) if reach.reorder else (-1,))]
    own, other = map(np.concatenate, zip(*pairs, strict=True))
    theirs = claims.take(other)
    return _Met(
        claims.enter[own],
        theirs.leave,
        theirs.enter,
        theirs.clearance_s,
        theirs.waits_clear,
        np.ones(len(own)),
    )


def _between_trains(network: Network, sequence: _Sequence, met: _Met, kind: Array, reach: Reach) -> Array:
    event, other, entry, headway_s, waits_clear, exposed = met
    planned_s = network.planned_s
    backward = sequence.place[entry] > sequence.place[event]
    node = other_decider = 2 * other + 1 - waits_clear
    own_decider, lead_s = 2 * event, np.full(len(event), np.inf)
    if reach.reorder:
        # When a later train leaves a platform depends on this one, so its delay on entering stands in.
        node = 2 * np.where(backward, entry, other)
        lane = np.where(network.is_first, -1, network.lane)
        in_lane = (lane[event] >= 0) & (lane[event] == lane[entry])
        other_decider, own_decider = 2 * entry - in_lane, 2 * event - in_lane
        lead_s = np.where(backward, -1.0, 1.0) * (_TIE_S + reach.patience_s * ~in_lane)
        lead_s += planned_s[own_decider // 2] - planned_s[other_decider // 2]
        if ranks_differ(network):
            factor = rank_factor(network.rank[event], network.rank[entry])
            lead_s += factor * give_way_s(network)[np.where(factor > 0, event, entry)] * ~in_lane
    return records(
        ARC,
        len(event),
        buffer_s=planned_s[event] - planned_s[other] - headway_s,
        lead_s=lead_s,
        longest_wait_s=np.inf,
        headway_s=headway_s,
        exposed=exposed,
        event=event,
        other=node,
        other_decider=other_decider,
        own_decider=own_decider,
        kind=kind,
        manner=HOLDS,
        backward=backward,
    )


def _of_links(network: Network) -> Array:
    links = network.links
    return records(
        ARC,
        len(links.first),
        buffer_s=network.planned_s[links.second] - network.planned_s[links.first] - links.minimum_s,
        lead_s=np.inf,
        longest_wait_s=links.longest_wait_s,
        headway_s=0,
        exposed=1,
        event=links.second,
        other=2 * links.first + 1,
        other_decider=2 * links.first + 1,
        own_decider=2 * links.second,
        kind=LINK,
        manner=links.manner,
        backward=False,
    )


def find_arcs(network: Network, order: Array, reach: Reach) -> tuple[Array, Array]:
    """All arcs, and `start` such that those into an event are `start[event]:start[event + 1]`."""
    place = np.empty(network.n_events, np.int64)
    place[order] = np.arange(network.n_events)
    sequence = _Sequence(np.maximum.accumulate(network.planned_s[order]), place)
    headways, occupations = (
        _neighbours(network, sequence, network.movement, network.conflicts, occupying, reach)
        for occupying in (False, True)
    )
    lanes = np.arange(network.lane.max() + 1)
    no_passing = Conflicts(lanes, lanes, np.zeros(len(lanes)), np.zeros(len(lanes), bool))
    following = _neighbours(network, sequence, network.lane, no_passing, False, reach)
    if len(following.event):
        # A headway between the same two events already keeps them in order.
        known = np.sort(np.append(headways.event * network.n_events + headways.other, network.n_events**2))
        pairs = following.event * network.n_events + following.other
        needed = known[np.searchsorted(known, pairs)] != pairs
        following = _Met(*(column[needed] for column in following))
    met = _Met(
        *map(
            np.concatenate,
            zip(following, headways, occupations, _claimants(network, sequence, reach), strict=True),
        )
    )
    kind = np.where(np.arange(len(met.event)) < len(following.event), LANE, CONFLICT)
    arcs = _between_trains(network, sequence, met, kind, reach)
    if len(network.links.first):
        arcs = np.concatenate([_of_links(network), arcs], dtype=ARC)
    if len(network.pinned):
        arcs = arcs[~np.isin(arcs["event"], network.pinned)]
    by_event, start = grouped(arcs["event"], network.n_events)
    return arcs.take(by_event), start
