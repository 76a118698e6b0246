"""Arithmetic on delay distributions that lie on a grid of levels (Otsuki et al.).

A distribution is `row[:size]`, where `row[k]` is the probability of a delay above level k. It is 1 before the
row and 0 from `row[size]` on. Tail probabilities keep their relative precision in this form, however small.
Loops run over slices from 0, which lets the compiler vectorise them.
"""

import numpy as np

from propagation.arrays import Array
from propagation.compiled import vectorised
from propagation.primary import SCORE_LIMIT, SCORES

PIECE = np.dtype([("ratio", "f8"), ("stages", "i8"), ("first_tap", "i8"), ("end_tap", "i8")])
TAP = np.dtype([("weight", "f8"), ("lag", "i8")])
_N_SCORES = len(SCORES)
_LUMP_MASS, _LUMP_LEVELS = 0.005, 8


@vectorised
def fill(row: Array, value: float) -> None:
    for level in range(len(row)):
        row[level] = value


@vectorised
def total(row: Array) -> float:
    result = 0.0
    for level in range(len(row)):
        result += row[level]
    return result


@vectorised
def add_scaled(out: Array, row: Array, weight: float) -> None:
    for level in range(min(len(out), len(row))):
        out[level] += weight * row[level]


@vectorised
def shift(row: Array, size: int, down: float, out: Array) -> None:
    """Fill all of `out` with the distribution moved `down` levels, sharing a fraction between neighbours."""
    whole = int(np.floor(down + 1e-9))
    part = max(down - whole, 0.0)
    begin, end = min(max(-whole, 0), len(out)), min(max(size - whole, 0), len(out))
    fill(out[:begin], 1.0)
    if 0 < -whole <= len(out):
        out[begin - 1] = 1 - part + part * row[0]
    here, above, moved = row[begin + whole :], row[begin + whole + 1 :], out[begin:end]
    for level in range(len(moved)):
        moved[level] = here[level] + part * (above[level] - here[level])
    fill(out[end:], 0.0)


@vectorised
def raise_to(row: Array, begin: int, level: float, probability: float) -> None:
    """Move what lies from `begin` up to `level`, which is `probability` with all above it, to `level`."""
    whole = min(int(level + 1e-9), len(row))
    fill(row[begin:whole], probability)
    if begin <= whole < len(row):
        row[whole] += max(level - whole, 0.0) * (probability - row[whole])


@vectorised
def _geometric_stages(row: Array, before: float, ratio: float, stages: int) -> None:
    """Add geometric delays: the recurrence of Otsuki's equation 9, two stages at a time."""
    for done in range(0, stages, 2):
        second = ratio if stages - done > 1 else 0.0
        scale = (1 - ratio) * (1 - second)
        once, twice = before * (1 - second), before
        for level in range(len(row)):
            once = ratio * once + scale * row[level]
            twice = second * twice + once
            row[level] = twice


@vectorised
def convolve(row: Array, size: int, pieces: Array, taps: Array, out: Array, work: Array) -> None:
    """Fill all of `out` with the distribution plus an independent delay."""
    for number in range(len(pieces)):
        piece = pieces[number]
        part = work[: len(out)] if number else out
        fill(part, 0.0)
        before = 0.0
        for index in range(piece.first_tap, piece.end_tap):
            add_scaled(part[taps[index].lag :], row[:size], taps[index].weight)
        end = len(part)
        for index in range(piece.end_tap - 1, piece.first_tap - 2, -1):
            begin = min(taps[index].lag, end) if index >= piece.first_tap else 0
            if before:
                for level in range(begin, end):
                    part[level] += before
            end = begin
            before += taps[index].weight if index >= piece.first_tap else 0.0
        _geometric_stages(part, before, piece.ratio, piece.stages)
        if number:
            add_scaled(out, part, 1.0)


@vectorised
def quantiles_at(table: Array, n_knots: int, mean: float, spread: float, scores: Array, out: Array) -> None:
    """For each knot of a ConditionalDelay, its quantiles at `mean + spread * scores`."""
    for point in range(len(scores)):
        score = min(max(mean + spread * scores[point], -SCORE_LIMIT), SCORE_LIMIT - 1e-9)
        place = (score + SCORE_LIMIT) * ((_N_SCORES - 1) / (2 * SCORE_LIMIT))
        for knot in range(n_knots):
            at = n_knots + knot * _N_SCORES + int(place)
            out[knot, point] = table[at] + (place - int(place)) * (table[at + 1] - table[at])


@vectorised
def add_conditional(
    row: Array,
    size: int,
    origin: float,
    knots: Array,
    quantiles: Array,
    weights: Array,
    up: float,
    out: Array,
) -> int:
    """Add a delay that depends on lateness, move the result `up`, and return its size. All is in levels.

    Level k is a lateness of `k + origin`. Neighbouring levels of little probability are treated as one.
    """
    fill(out, 0.0)
    top, highest = len(out) - 1.000001, 0.0
    knot, above, mass, moment, lumped = 0, 1.0, 0.0, 0.0, 0
    for level in range(size + 1):
        mass += above - row[level]
        moment += (above - row[level]) * lumped
        above = row[level]
        lumped += 1
        if mass < _LUMP_MASS and lumped < _LUMP_LEVELS and level < size:
            continue
        if mass > 1e-13:
            centre = level + 1 - lumped + moment / mass
            while knot < len(knots) - 2 and knots[knot + 1] <= centre + origin:
                knot += 1
            following, between = min(knot + 1, len(knots) - 1), 0.0
            if following > knot:
                between = min(
                    max((centre + origin - knots[knot]) / (knots[following] - knots[knot]), 0.0), 1.0
                )
            low, high = quantiles[knot], quantiles[following]
            for point in range(len(weights)):
                place = min(max(centre + up + low[point] + between * (high[point] - low[point]), 0.0), top)
                whole = np.uint64(np.int64(place))
                share = mass * weights[point]
                upper = share * (place - np.int64(place))
                out[whole] += share - upper
                out[whole + np.uint64(1)] += upper
                highest = max(highest, place)
        mass, moment, lumped = 0.0, 0.0, 0
    above = 0.0
    for level in range(int(highest) + 1, -1, -1):
        out[level], above = above, above + out[level]
    return int(highest) + 1
