"""Lays a network out on a page. Places are numbered, and `ends` has the two of each stretch."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csgraph, linalg

from propagation.base.arrays import Array

# Pairs of places times rounds: about half a second.
_STRESS_WORK, _MOST_ROUNDS = 30_000_000, 300
_COMPASS = np.exp(2j * np.pi * np.arange(8) / 8)
_ROTATIONS = np.exp(1j * np.pi * np.arange(6) / 24)
_APART = 0.5
_WIDE = 1.5  # the page's width over its height
_MOST_SNAPPED = 1500


def _graph(n_places: int, ends: Array, values: Array) -> sparse.csr_array:
    graph = sparse.csr_array((values, tuple(ends.T)), (n_places, n_places))
    return graph + graph.T


def _relaxed(distance: Array) -> Array:
    """Complex points that lie about `distance` apart: classical scaling, then stress majorisation."""
    far = distance[np.argsort(-distance.sum(axis=1))[:: max(1, len(distance) // 100)]] ** 2
    centred = far - far.mean(axis=0) - far.mean(axis=1)[:, None] + far.mean()
    _, sizes, axes = np.linalg.svd(centred, full_matrices=False)
    points = np.sqrt(sizes[0]) * axes[0] + 1j * np.sqrt(sizes[1]) * axes[1]
    # Branches that are alike would otherwise stay on top of each other.
    points = points + 0.01 * np.exp(2.4j * np.arange(len(points)))
    weight = 1 / (distance**2 + np.eye(len(distance))) - np.eye(len(distance))
    solve = np.linalg.inv(np.diag(weight.sum(axis=1)) - weight + 1 / len(weight))
    for _ in range(int(np.clip(_STRESS_WORK // distance.size, 5, _MOST_ROUNDS))):
        apart = points[:, None] - points
        pull = (weight * distance / (np.abs(apart) + 1e-9) * apart).sum(axis=1)
        points = solve @ pull.real + 1j * (solve @ pull.imag)
    return points


def _chains(ends: Array) -> Iterator[list[int]]:
    """The places along each line between junctions or termini."""
    beside = defaultdict(list)
    for one, other in ends.tolist():
        beside[one].append(other)
        beside[other].append(one)
    walked: set[frozenset[int]] = set()
    for start in sorted(beside, key=lambda place: len(beside[place]) == 2):
        for following in beside[start]:
            chain = [start]
            while frozenset((chain[-1], following)) not in walked:
                walked.add(frozenset((chain[-1], following)))
                chain.append(following)
                if len(beside[following]) == 2:
                    following = sum(beside[following]) - chain[-2]
                else:
                    break
            if len(chain) > 1:
                yield chain


def _straight_parts(chain: list[int], points: Array) -> Iterator[list[int]]:
    """A line that bends far round, as one in a ring does, is drawn with corners."""
    length = np.abs(np.diff(points[chain])).sum()
    if len(chain) > 2 and abs(points[chain[-1]] - points[chain[0]]) < 0.9 * length:
        yield from _straight_parts(chain[: len(chain) // 2 + 1], points)
        yield from _straight_parts(chain[len(chain) // 2 :], points)
    else:
        yield chain


def _snapped(points: Array, parts: list[list[int]], length: sparse.csr_array) -> Array:
    """With each part of a line turned to a point of the compass, and no two the same way from a junction."""
    leaving = defaultdict(list)
    for number, part in enumerate(parts):
        leaving[part[0]].append((number, 1))
        leaving[part[-1]].append((number, -1))
    heading = np.array([points[part[-1]] - points[part[0]] for part in parts])
    chosen = np.zeros(len(parts), complex)
    for place in sorted(leaving, key=lambda place: -len(leaving[place])):
        own, sign = np.array(leaving[place][: len(_COMPASS)]).T
        wanted = sign * np.where(chosen[own] == 0, heading[own], chosen[own])
        cost = np.angle(wanted[:, None] / _COMPASS) ** 2 * np.where(chosen[own] == 0, 1, 100)[:, None]
        chosen[own] = sign * _COMPASS[linear_sum_assignment(cost)[1]]
    chosen = np.where(chosen == 0, heading / (np.abs(heading) + 1e-9), chosen)
    one, other, way = map(
        np.array,
        zip(
            *((a, b, way) for part, way in zip(parts, chosen, strict=True) for a, b in pairwise(part)),
            strict=True,
        ),
    )
    # Where a ring cannot close, stretches change their length much rather than their direction.
    step = sparse.eye_array(len(points), format="csr")
    step = step[other] - step[one]
    along, across = (
        sparse.hstack([step * turned.real[:, None], step * turned.imag[:, None]])
        for turned in (way, 1j * way)
    )
    normal = along.T @ along + 400 * across.T @ across + 1e-9 * sparse.eye_array(2 * len(points))
    x, y = linalg.spsolve(normal.tocsc(), along.T @ length[one, other]).reshape(2, -1)
    return x + 1j * y


def faults(points: Array, ends: Array) -> int:
    """Stretches that cross, and places too close to tell apart."""
    start, end = points[ends].T
    sides = [((tip[None] - start[:, None]) * np.conj(end - start)[:, None]).imag for tip in (start, end)]
    parted = sides[0] * sides[1] < -1e-6
    n_close = (np.abs(points[:, None] - points) < _APART).sum() - len(points)
    return int((parted & parted.T).sum() + n_close) // 2


def _drawn(n_places: int, ends: Array, lengths: Array) -> Array:
    length = _graph(n_places, ends, lengths)
    points = _relaxed(csgraph.shortest_path(length))
    points -= points.mean()
    points *= np.exp(-0.5j * np.angle((points**2).sum()))
    if n_places > _MOST_SNAPPED:
        return points
    parts = [part for chain in _chains(ends) for part in _straight_parts(chain, points)]
    layouts = [*(_snapped(points * turn, parts, length) for turn in _ROTATIONS), points]
    best = min(layouts, key=lambda layout: faults(layout, ends))
    return min(
        best * _COMPASS[:4, None], key=lambda turned: max(np.ptp(turned.real), _WIDE * np.ptp(turned.imag))
    )


def schematic(n_places: int, ends: Array, run_s: Array) -> Array:
    """Each place as a complex number. Separate networks lie one below the other, the largest first."""
    # Long runs are drawn a little longer, but a city's stations must not vanish beside them.
    lengths = np.clip(np.sqrt(run_s / np.median(run_s)), 0.8, 2)
    _, network = csgraph.connected_components(_graph(n_places, ends, lengths))
    points, top, left, bottom, width = np.zeros(n_places, complex), 0.0, 0.0, 0.0, 0.0
    for number in np.argsort(-np.bincount(network), kind="stable"):
        places, own = np.flatnonzero(network == number), network[ends[:, 0]] == number
        drawn = _drawn(len(places), np.searchsorted(places, ends[own]), lengths[own])
        width = width or np.ptp(drawn.real)
        if left and left + np.ptp(drawn.real) > width:
            top, left = bottom - 3, 0.0
        points[places] = drawn - drawn.real.min() + left + 1j * (top - drawn.imag.max())
        left, bottom = points[places].real.max() + 3, min(bottom, points[places].imag.min())
    return points


def filled_in(points: Array, ends: Array, run_s: Array) -> Array:
    """Places without a position, which are NaN, are put along the lines between those with one."""
    unknown = np.isnan(points)
    if not unknown.any():
        return points
    weight = _graph(len(points), ends, 1 / run_s)
    pull = sparse.diags_array(weight.sum(axis=1) * (1 + 1e-9)) - weight
    centre, known = points[~unknown].mean(), np.where(unknown, 0, points - points[~unknown].mean())
    free = pull.tocsr()[unknown][:, unknown].astype(complex).tocsc()
    found = points.copy()
    found[unknown] = centre + linalg.spsolve(free, (weight @ known)[unknown])
    # A branch that ends without a position has shrunk into its junction, so it is fanned out.
    hidden = unknown & (np.abs(found[:, None] - points[~unknown]).min(axis=1) < 1e-4 * np.abs(known).max())
    steps = csgraph.dijkstra(weight, indices=np.flatnonzero(~hidden), unweighted=True, min_only=True)
    _, branch = csgraph.connected_components(weight[hidden][:, hidden])
    size = np.abs(known).max() / 30
    found[hidden] += size * np.nan_to_num(steps[hidden], posinf=1) * np.exp(2.4j * branch)
    return found
