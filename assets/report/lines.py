"""Infers the railway's lines from where its trains run."""

from collections import defaultdict
from heapq import heappop, heappush
from itertools import pairwise

import polars as pl

Neighbours = dict[str, dict[str, float]]

# A train that skips places is faster than the runs between them add up to, but not by more than this. Where
# no train is seen to take those runs in a row, they are more likely to be the other sides of a triangle.
_DETOUR, _UNSEEN_DETOUR, _DETOUR_S = 2.0, 1.25, 60


def _route(neighbours: Neighbours, start: str, end: str, most_s: float) -> list[str] | None:
    queue: list[tuple[float, list[str]]] = [(0.0, [start])]
    reached = set()
    while queue:
        time_s, route = heappop(queue)
        if route[-1] == end:
            return route
        if route[-1] not in reached:
            reached.add(route[-1])
            for place, run_s in neighbours[route[-1]].items():
                if place not in reached and time_s + run_s <= most_s:
                    heappush(queue, (time_s + run_s, [*route, place]))
    return None


def stretches_under(running_s: dict[frozenset[str], float], trains_at: dict[str, set[str]]) -> pl.DataFrame:
    """For each run from `start` to `end`, the stretches from `one` to `other` that it passes over.

    The shortest runs become stretches first. A run that those already cover is an express's.
    """
    neighbours: Neighbours = defaultdict(dict)
    rows = []
    for run_s, start, end in sorted((run_s, min(ends), max(ends)) for ends, run_s in running_s.items()):
        route = _route(neighbours, start, end, _DETOUR * run_s + _DETOUR_S)
        if route and not any(trains_at[start] & trains_at[end] & trains_at[place] for place in route[1:-1]):
            route = _route(neighbours, start, end, _UNSEEN_DETOUR * run_s + _DETOUR_S)
        if not route:
            neighbours[start][end] = neighbours[end][start] = run_s
        for one, other in map(sorted, pairwise(route or [start, end])):
            rows.append((start, end, one, other, neighbours[one][other]))
    schema = dict.fromkeys(("start", "end", "one", "other"), pl.String) | {"run_s": pl.Float64}
    return pl.DataFrame(rows, schema, orient="row")
