"""How long a train of low rank gives way to one of high rank (Büker, section 4.3)."""

import numpy as np

from propagation.base.arrays import Array, grouped, spans
from propagation.network.network import Network

_WINDOW_S = 4 * 3600
_FULL_BELOW, _NONE_ABOVE = 0.35, 0.65


def rank_factor(rank: Array | float, other_rank: Array | float) -> Array:
    """Between -1 and 1, and positive where the other train has priority."""
    return np.asarray((rank - other_rank) / (rank + other_rank))


def load(network: Network) -> Array:
    """The share of the four hours around each event in which some train blocks its movement."""
    conflicts, planned_s, movement = network.conflicts, network.planned_s, network.movement
    by_movement, start = grouped(movement, conflicts.n_movements(movement))
    conflict, place = spans(start[conflicts.first], start[conflicts.first + 1])
    event, blocked = by_movement[place], conflicts.second[conflict].astype(np.int64)
    occupied_s = np.where(network.is_first, 0, np.diff(planned_s, prepend=0))
    blocks_s = conflicts.headway_s[conflict] + conflicts.occupies[conflict] * occupied_s[event]
    # A train counts once, by its longest conflict, however many of its events conflict with the movement.
    visit = blocked * len(planned_s) + network.train[event]
    order = np.argsort(visit, kind="stable")
    heads = np.flatnonzero(np.diff(visit[order], prepend=-1))
    if not len(heads):
        return np.zeros(len(planned_s))
    blocks_s = np.maximum.reduceat(blocks_s[order], heads)
    stride_s = np.ptp(planned_s) + 2 * _WINDOW_S
    place_s = (blocked * stride_s + planned_s[event])[order[heads]]
    order = np.argsort(place_s, kind="stable")
    place_s, total_s = place_s[order], np.append(0, np.cumsum(blocks_s[order]))
    own_s = (movement * stride_s + planned_s)[by_movement]
    before, after = (total_s[np.searchsorted(place_s, own_s + side * _WINDOW_S / 2)] for side in (-1, 1))
    loads = np.empty(len(planned_s))
    loads[by_movement] = (after - before) / _WINDOW_S
    return loads


def give_way_s(network: Network) -> Array:
    """For each event, the time by which its train gives way to one with a rank factor of 1.

    That is the headway which it would impose by going first. It fades to nothing as the load rises.
    """
    conflicts = network.conflicts
    imposed_s, suffered_s = np.zeros((2, conflicts.n_movements(network.movement) + 1))
    np.maximum.at(imposed_s, conflicts.first, conflicts.headway_s)
    np.maximum.at(suffered_s, conflicts.second, conflicts.headway_s)
    headway_s = np.where(imposed_s > 0, imposed_s, suffered_s)[network.movement]
    if not network.fading_priorities:
        return headway_s
    return headway_s * np.clip((_NONE_ABOVE - load(network)) / (_NONE_ABOVE - _FULL_BELOW), 0, 1)


def ranks_differ(network: Network) -> bool:
    return bool(np.ptp(np.append(network.rank, [stream.rank for stream in network.streams])) > 0)


def yield_s(network: Network) -> Array:
    """One number for each event, as a queue needs: how long it gives way to the best rank it can meet."""
    if not ranks_differ(network):
        return np.zeros(network.n_events)
    conflicts = network.conflicts
    best_on = np.full(conflicts.n_movements(network.movement) + 1, np.inf)
    np.minimum.at(best_on, network.movement, network.rank)
    best_met = best_on.copy()
    np.minimum.at(best_met, conflicts.first, best_on[conflicts.second])
    np.minimum.at(best_met, conflicts.second, best_on[conflicts.first])
    return rank_factor(network.rank, best_met[network.movement]) * give_way_s(network)
