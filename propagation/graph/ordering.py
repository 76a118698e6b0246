"""Puts the nodes of `arcs.py` in an order in which each needs only earlier ones, and cuts cycles to do so."""

from typing import NamedTuple

import numpy as np

from propagation.base.arrays import Array
from propagation.base.cache import cached_njit
from propagation.graph.arcs import Reach, find_arcs, planned_order
from propagation.network.network import Network

_NEW, _DONE = -1, -2
_NAMED = 2


class Graph(NamedTuple):
    nodes: Array  # in working order
    slot: Array  # by node: where its values are kept. A slot is used again once no later node needs them.
    arcs: Array
    arc_start: Array  # by event
    is_first: Array  # by event


@cached_njit()
def _sort(order: Array, place: Array, is_first: Array, arcs: Array, start: Array, cut: Array) -> Array:
    """A depth-first search. Of each cycle it marks as `cut` the arc that most runs against the plan."""
    n_nodes = 2 * len(order)
    nodes, stack = np.empty(n_nodes, np.int32), np.empty(n_nodes, np.int32)
    depth_of = np.full(n_nodes, _NEW, np.int32)
    next_arc = start.copy()
    n_done = 0
    for root in order:
        depth = 0 if depth_of[2 * root + 1] == _NEW else -1
        stack[0] = 2 * root + 1
        while depth >= 0:
            node = stack[depth]
            event, needed = node >> 1, -1
            depth_of[node] = depth
            if (node & 1 or not is_first[event]) and depth_of[node - 1] != _DONE:
                needed = node - 1
            while needed < 0 and node & 1 and next_arc[event] < start[event + 1]:
                arc = next_arc[event]
                if cut[arc] or depth_of[arcs[arc].other] == _DONE:
                    next_arc[event] += 1
                else:
                    needed = arcs[arc].other
            if needed < 0:
                depth_of[node], nodes[n_done] = _DONE, node
                n_done += 1
                depth -= 1
            elif depth_of[needed] == _NEW:
                depth += 1
                stack[depth] = needed
            else:
                worst, worst_depth = -n_nodes, depth
                for on_cycle in range(depth_of[needed], depth + 1):
                    waiting = stack[on_cycle]
                    if waiting & 1 and depth_of[waiting - 1] == _DONE:
                        arc = next_arc[waiting >> 1]
                        against = (
                            place[arcs[arc].other >> 1] - place[waiting >> 1] + n_nodes * arcs[arc].backward
                        )
                        if against > worst:
                            worst, worst_depth = against, on_cycle
                cut[next_arc[stack[worst_depth] >> 1]] = True
                while depth > worst_depth:
                    depth_of[stack[depth]] = _NEW
                    depth -= 1
    return nodes


@cached_njit()
def _slots(nodes: Array, readers: Array, is_first: Array, arcs: Array, start: Array) -> Array:
    """`readers` counts the arcs that read each node, and is used up."""
    slot, free = np.empty(len(nodes), np.int32), np.empty(len(nodes), np.int32)
    n_free = n_slots = 0
    for node in nodes:
        event = node >> 1
        follows = node & 1 or not is_first[event]
        if node & 1 == 0 or (event + 1 < len(is_first) and not is_first[event + 1]):
            readers[node] += 1
        n_reusable = n_free
        if node & 1:
            for arc in range(start[event], start[event + 1]):
                for read in (arcs[arc].other, arcs[arc].other_decider, arcs[arc].own_decider):
                    readers[read] -= 1
                    if readers[read] == 0:
                        free[n_free] = slot[read]
                        n_free += 1
        if follows:
            readers[node - 1] -= 1
        if follows and readers[node - 1] == 0:
            slot[node] = slot[node - 1]
        elif n_reusable:
            n_free -= 1
            slot[node], free[n_reusable - 1] = free[n_reusable - 1], free[n_free]
        else:
            slot[node] = n_slots
            n_slots += 1
        if readers[node] == 0:
            free[n_free] = slot[node]
            n_free += 1
    return slot


def _cycle_notes(network: Network, cut: Array) -> list[str]:
    notes = []
    for arcs, cause in (
        (cut[~cut["backward"]], "The plan has trains waiting for each other in a circle"),
        (cut[cut["backward"]], "Some changes of order would have trains waiting for each other in a circle"),
    ):
        waits = list(dict.fromkeys(zip(arcs["event"].tolist(), (arcs["other"] // 2).tolist(), strict=True)))
        if waits:
            count = "1 wait is" if len(waits) == 1 else f"{len(waits):,} waits are"
            named = [f"{network.label(event)} for {network.label(other)}" for event, other in waits[:_NAMED]]
            notes.append(
                f"{cause}, so {count} ignored: {'; '.join(named)}{'; and more' * (len(waits) > _NAMED)}."
            )
    return notes


def build_graph(network: Network, reach: Reach) -> tuple[Graph, list[str]]:
    """The graph, and a note for the user on what it leaves out."""
    order, is_first = planned_order(network), network.is_first
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    arcs, start = find_arcs(network, order, reach)
    cut = np.zeros(len(arcs), bool)
    nodes = _sort(order, place, is_first, arcs, start, cut)
    notes = []
    if cut.any():
        notes = _cycle_notes(network, arcs[cut])
        arcs, start = arcs[~cut], start - np.append(0, np.cumsum(cut))[start]
    if reach.reorder and len(network.claims.resource):
        notes.append(
            "On single track this engine weighs each train against its neighbours in the plan alone, so very "
            "late trains can share a stretch unnoticed. Only dispatch moves crossings as a dispatcher would."
        )
    readers = sum(
        np.bincount(arcs[role], minlength=len(nodes)) for role in ("other", "other_decider", "own_decider")
    )
    return Graph(nodes, _slots(nodes, readers, is_first, arcs, start), arcs, start, is_first), notes
