"""Infers the corridors of a railway from where its trains run."""

from collections import Counter
from itertools import pairwise

import numpy as np
import polars as pl

_CANDIDATES = 2000
# Locations that are planned at the same minute still need a row each.
_SHORTEST_LINK_S = 30


def _until_it_turns(route: tuple[str, ...]) -> tuple[str, ...]:
    """A diagram has one row for each location, so a corridor ends before it would come to one again."""
    seen: dict[str, None] = {}
    for location in route:
        if location in seen:
            break
        seen[location] = None
    return tuple(seen)


def find_corridors(routes: list[list[str]], most: int) -> list[list[str]]:
    """Of the trains' routes, time and again the one that shows the most runs not shown yet.

    A corridor shows a run if it has both ends, so a stopping train's route also serves the expresses.
    """
    trains = Counter(map(tuple, routes))
    runs: Counter[tuple[str, str]] = Counter()
    usage: Counter[tuple[str, ...]] = Counter()
    for route, n_trains in sorted(trains.items()):
        usage[_until_it_turns(route)] += n_trains * len(route)
        for run in pairwise(route):
            runs[run] += n_trains
    if not runs:
        return []
    candidates = [route for route, _ in usage.most_common(_CANDIDATES)]
    number = {location: place for place, location in enumerate({name for route in trains for name in route})}
    visits = np.zeros((len(number), len(candidates)), bool)
    for column, route in enumerate(candidates):
        visits[[number[location] for location in route], column] = True
    start, end = np.array([[number[location] for location in run] for run in runs]).T
    shows, not_shown = visits[start] & visits[end], np.array(list(runs.values()), np.float32)
    gain = not_shown @ shows
    corridors: list[list[str]] = []
    while len(corridors) < most and gain.max() > 0:
        best = int(gain.argmax())
        corridors.append(list(candidates[best]))
        newly = shows[:, best]
        gain -= not_shown[newly] @ shows[newly]
        not_shown[newly] = 0
    return corridors


def running_times_s(events: pl.DataFrame) -> dict[frozenset[str], float]:
    """The median planned time between neighbouring locations, in either direction."""
    runs = events.select(
        "location",
        previous=pl.col("location").shift().over("train"),
        run_s=pl.col("planned_s").diff().over("train"),
    ).filter(pl.col("location") != pl.col("previous"))
    ends = ("location", "previous")
    links = runs.group_by(a=pl.min_horizontal(ends), b=pl.max_horizontal(ends))
    medians = links.agg(pl.col("run_s").median().clip(_SHORTEST_LINK_S))
    return {frozenset((a, b)): run_s for a, b, run_s in medians.iter_rows()}


def positions_s(corridor: list[str], running_s: dict[frozenset[str], float]) -> list[float]:
    """Records have no kilometres, so planned running time stands for distance."""
    return np.cumsum([0, *(running_s[frozenset(link)] for link in pairwise(corridor))]).round().tolist()
