"""Finds the patterns of a clock-face timetable: the trains of one line and direction."""

from collections import defaultdict
from itertools import combinations

import numpy as np
import polars as pl

from propagation.base.arrays import Array

_LEAST_REPEATS = 3


def _pairs(route: tuple[str, ...]) -> set[tuple[str, str]]:
    """Which location comes before which. A train's two ends count as well as its neighbouring calls."""
    return set(combinations(dict.fromkeys(route), 2))


def _directions(routes: list[tuple[str, ...]]) -> dict[tuple[str, ...], int]:
    """Numbers a line's directions. Short workings and branches join the longer route that they follow."""
    known: list[set[tuple[str, str]]] = []
    direction = {}
    for route in sorted(set(routes), key=lambda route: (-len(route), route)):
        along = _pairs(route)
        against = {(b, a) for a, b in along}
        agreement = [len(along & pairs) - len(against & pairs) for pairs in known]
        if max(agreement, default=0) <= 0:
            known.append(set())
            agreement.append(1)
        direction[route] = int(np.argmax(agreement))
        known[direction[route]] |= along
    return direction


def interval_s(starts_s: Array) -> float | None:
    """The time after which most of these trains are followed by another, if there is one."""
    starts_s = np.unique(np.round(starts_s))
    if len(starts_s) < _LEAST_REPEATS:
        return None
    later_s = np.concatenate([starts_s[n:] - starts_s[:-n] for n in range(1, min(len(starts_s), 7))])
    gaps_s, counts = np.unique(later_s, return_counts=True)
    is_regular = counts >= max(_LEAST_REPEATS - 1, 0.9 * counts.max(), len(starts_s) / 2)
    return float(gaps_s[is_regular][0]) if is_regular.any() else None


def find_patterns(events: pl.DataFrame) -> Array:
    """A number for each train, from 0.

    Trains without a line form a pattern if they have the same category and calls, at regular intervals.
    """
    trains = events.group_by("train", maintain_order=True).agg(
        pl.col("line", "category").drop_nulls().first(), pl.col("planned_s").first(), route="location"
    )
    routes, starts_s = list(map(tuple, trains["route"].to_list())), trains["planned_s"].to_numpy()
    groups = defaultdict(list)
    for train, (line, category) in enumerate(trains.select("line", "category").iter_rows()):
        groups[line or (category, routes[train])].append(train)
    pattern = np.arange(len(trains))
    for name, members in groups.items():
        if isinstance(name, str):
            direction, leaders = _directions([routes[train] for train in members]), dict[int, int]()
            pattern[members] = [leaders.setdefault(direction[routes[train]], train) for train in members]
        elif interval_s(starts_s[members]):
            pattern[members] = members[0]
    return np.unique(pattern, return_inverse=True)[1]
