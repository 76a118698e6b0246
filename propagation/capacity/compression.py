"""Timetable compression in the manner of UIC 406: the trains keep their order and close up."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from propagation.base.arrays import Array
from propagation.network.conflicts import Conflicts


class EntryHeadways(NamedTuple):
    """Both are (first train, second train)."""

    headway_s: Array  # how soon after the first the second may enter, and still run through unhindered
    conflict: Array  # the one that decides it; -1 where none holds the second back


def entry_headways(offset_s: Array, conflicts: Conflicts) -> EntryHeadways:
    """`offset_s[train, movement]` is the time from a train's entry to that movement; NaN if it has none."""
    n = len(offset_s)
    headway_s, deciding = np.zeros((n, n)), np.full((n, n), -1)
    for index, (first, second) in enumerate(zip(conflicts.first, conflicts.second, strict=True)):
        needed_s = offset_s[:, first, None] + conflicts.headway_s[index] - offset_s[:, second]
        np.putmask(deciding, needed_s > headway_s, index)
        np.fmax(headway_s, needed_s, out=headway_s)
    return EntryHeadways(headway_s, deciding)


class Compression(NamedTuple):
    occupied_s: float
    chain: list[tuple[int, int]]  # the pairs of trains whose headways add up to it


def compress(headway_s: Array) -> Compression:
    """Close up trains that enter in the order of `headway_s[first, second]`.

    The line is occupied until the first train could enter again, so a repeating pattern gives its cycle time.
    """
    n = len(headway_s)
    start_s, held_by = np.zeros(n + 1), np.zeros(n + 1, int)
    for train in range(1, n + 1):
        free_s = start_s[:train] + headway_s[:train, train % n]
        # Of several that hold it equally, the nearest.
        held_by[train] = train - 1 - free_s[::-1].argmax()
        start_s[train] = free_s[held_by[train]]
    trains = [n]
    while trains[-1]:
        trains.append(int(held_by[trains[-1]]))
    return Compression(float(start_s[n]), [(first, second % n) for first, second in pairwise(trains[::-1])])
