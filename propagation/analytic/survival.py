"""Delay distributions that lie on a grid of levels (Otsuki et al.), and what is read from them.

A distribution is a row with the probability of a delay above each level. In this form tail probabilities keep
their relative precision, however small they are. A result is always written to another row, `out`, whose size
is the most that it may have.
"""

from typing import Any, NamedTuple

import numpy as np

from propagation.base.arrays import Array
from propagation.base.compiled import inlined, part
from propagation.base.lanes import (
    LANES,
    added_up,
    counting_from,
    earlier,
    every,
    load,
    n_above,
    store,
    times_plus,
)


class Row(NamedTuple):
    """Before level 0 lie LANES ones, and from its size on as many zeros. So it can be read at any level."""

    memory: Array
    start: int
    size: int


@inlined
def tails(row: Row, level: int) -> Any:
    """From that level on, as lanes."""
    return load(row.memory, row.start + min(max(level, -LANES), row.size))


@inlined
def tail(row: Row, level: int) -> float:
    return row.memory[row.start + min(max(level, -1), row.size)]


@inlined
def in_steps(levels: float) -> tuple[int, float]:
    """The whole levels, and the fraction that is left."""
    whole = int(np.floor(levels + 1e-9))
    return whole, max(levels - whole, 0.0)


@inlined
def tails_between(row: Row, level: int, fraction: float) -> Any:
    here = tails(row, level)
    return times_plus(fraction, tails(row, level + 1) - here, here)


@inlined
def put(out: Row, level: int, lanes: Any) -> None:
    store(out.memory, out.start + level, lanes)


@inlined
def ended(out: Row, size: int) -> Row:
    put(out, size, every(0.0))
    return Row(out.memory, out.start, size)


@inlined
def share_below(end: float, level: int) -> Any:
    """How much of each level from this one on lies below `end`."""
    return min(max(end - counting_from(level), 0.0), 1.0)


@inlined
def total(row: Row, begin: int) -> float:
    """The mean number of levels by which a delay exceeds `begin`."""
    sums = every(0.0)
    for level in range(begin, row.size, 4 * LANES):
        near = tails(row, level) + tails(row, level + LANES)
        sums += near + (tails(row, level + 2 * LANES) + tails(row, level + 3 * LANES))
    return added_up(sums)


@inlined
def unreached(row: Row) -> int:
    """A number of levels at the bottom that have no probability."""
    levels = 0
    while tail(row, levels + LANES - 1) > 1 - 1e-14:
        levels += LANES
    return levels


@inlined
def spaced(row: Row, stride: int) -> Any:
    """The last tail of each of the first stretches of that many levels, as lanes."""
    marks = every(0.0)
    for stretch in range(LANES, 0, -1):
        marks = earlier(every(tail(row, stretch * stride - 1)), marks, 1)
    return marks


@inlined
def trimmed(row: Row, negligible: float) -> Row:
    level = row.size - LANES
    while level > 0 and tail(row, level) <= negligible:
        level -= LANES
    return ended(row, max(level, 0) + n_above(tails(row, max(level, 0)), negligible))


@part
def mixed(one: Row, weight: float, other: Row, other_weight: float, out: Row) -> Row:
    size = max(one.size, other.size)
    for level in range(0, size, LANES):
        put(out, level, times_plus(weight, tails(one, level), other_weight * tails(other, level)))
    return ended(out, size)


@part
def raised(row: Row, begin: float, end: float, out: Row) -> Row:
    """Delays from level `begin` on wait until level `end`."""
    lowest, (whole, fraction) = int(np.ceil(begin - 1e-9)), in_steps(end)
    waiting, size = tail(row, lowest - 1), min(max(row.size, whole + 1), out.size)
    for level in range(0, size, LANES):
        waits = share_below(whole + fraction, level) * (1.0 - share_below(lowest, level))
        put(out, level, times_plus(waits, waiting, (1.0 - waits) * tails(row, level)))
    return ended(out, size)
