"""Arithmetic on delay distributions that lie on a grid of levels (Otsuki et al.).

In a distribution, `row[k]` is the probability of a delay above level k. It is 1 before the row, and 0 at its
last place and beyond. In this form tail probabilities keep their relative precision, however small they are.
Loops run over slices from 0, which lets the compiler vectorise them.
"""

import numpy as np

from propagation.base.arrays import Array
from propagation.base.compiled import fused, vectorised
from propagation.delays.primary import SCORE_LIMIT, SCORES

PIECE = np.dtype([("ratio", "f8"), ("stages", "i8"), ("first_tap", "i8"), ("end_tap", "i8")])
TAP = np.dtype([("weight", "f8"), ("lag", "i8")])
_N_SCORES = len(SCORES)
_LUMP_MASS, _LUMP_LEVELS = 0.02, 8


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
def unreached(row: Array) -> int:
    """A number of levels at the bottom that have no probability."""
    levels = 0
    while levels + 8 < len(row) and row[levels + 7] > 1 - 1e-14:
        levels += 8
    return levels


@vectorised
def shift(row: Array, down: float, out: Array) -> None:
    """Fill all of `out` with the distribution moved `down` levels, sharing a fraction between neighbours."""
    whole = int(np.floor(down + 1e-9))
    upper = max(down - whole, 0.0)
    begin, end = min(max(-whole, 0), len(out)), min(max(len(row) - 1 - whole, 0), len(out))
    fill(out[:begin], 1.0)
    if 0 < -whole <= len(out):
        out[begin - 1] = 1 - upper + upper * row[0]
    here, above, moved = row[begin + whole :], row[begin + whole + 1 :], out[begin:end]
    for level in range(len(moved)):
        moved[level] = here[level] + upper * (above[level] - here[level])
    fill(out[end:], 0.0)


@vectorised
def raise_to(row: Array, begin: int, level: float) -> None:
    """Move what lies from `begin` up to `level` to `level`."""
    whole, probability = min(int(level + 1e-9), len(row)), row[begin - 1] if begin else 1.0
    fill(row[begin:whole], probability)
    if begin <= whole < len(row):
        row[whole] += max(level - whole, 0.0) * (probability - row[whole])


@fused
def _geometric_stages(row: Array, before: float, ratio: float, stages: int, may_stop: int) -> int:
    """The recurrence of Otsuki's equation 9 without its factor `1 - ratio`, which the taps carry.

    It takes two stages and two levels at a time, so that the processor need not wait for each level.
    From `may_stop` on it stops where nothing is left. Returns the number of levels done.
    """
    for done in range(0, stages, 2):
        second = ratio if stages - done > 1 else 0.0
        once = before / (1 - ratio)
        before = twice = once / (1 - second)
        squared, second_squared = ratio * ratio, second * second
        for pair in range(len(row) // 2):
            even, odd = row[2 * pair], row[2 * pair + 1]
            once_even = ratio * once + even
            once = squared * once + (ratio * even + odd)
            row[2 * pair] = second * twice + once_even
            twice = second_squared * twice + (second * once_even + once)
            row[2 * pair + 1] = twice
            if 2 * pair > may_stop and twice < 1e-15:
                return 2 * pair
        if len(row) % 2:
            row[-1] += ratio * once + second * twice
    return len(row)


@vectorised
def convolve(row: Array, pieces: Array, taps: Array, out: Array, work: Array) -> int:
    """Fill `out` with the distribution plus an independent delay. Returns how much of it was needed."""
    needed = len(out)
    for number in range(len(pieces)):
        piece = pieces[number]
        own_taps, term = taps[piece.first_tap : piece.end_tap], work[: len(out)] if number else out
        # Each tap draws a 1 from before the row for the levels below its lag.
        before, end = 0.0, len(term)
        for index in range(len(own_taps) - 1, -1, -1):
            fill(term[own_taps[index].lag : end], before)
            before, end = before + own_taps[index].weight, own_taps[index].lag
        fill(term[:end], before)
        for index in range(len(own_taps)):
            add_scaled(term[own_taps[index].lag :], row, own_taps[index].weight)
        # Past the end of its input, a lone piece can only die away.
        may_stop = len(row) + own_taps[-1].lag if len(pieces) == 1 and piece.stages <= 2 else len(out)
        needed = _geometric_stages(term, before, piece.ratio, piece.stages, may_stop)
        if number:
            add_scaled(out, term, 1.0)
    return needed


@vectorised
def quantiles_at(table: Array, n_knots: int, mean: float, spread: float, scores: Array, out: Array) -> None:
    """For each knot of a ConditionalDelay, its quantiles at `mean + spread * scores`."""
    for point in range(len(scores)):
        score = min(max(mean + spread * scores[point], -SCORE_LIMIT), SCORE_LIMIT - 1e-9)
        place = (score + SCORE_LIMIT) * ((_N_SCORES - 1) / (2 * SCORE_LIMIT))
        for knot in range(n_knots):
            at = np.uint64(n_knots + knot * _N_SCORES + int(place))
            out[knot, point] = table[at] + (place - int(place)) * (table[at + np.uint64(1)] - table[at])


@vectorised
def add_conditional(
    row: Array, origin: float, knots: Array, quantiles: Array, weights: Array, up: float, out: Array
) -> int:
    """Add a delay that depends on lateness, and move the result `up`. Returns the last place of `out` used.

    Level k is a lateness of `k + origin`. Neighbouring levels of little probability are treated as one.
    The last three rows of `quantiles` are working space.
    """
    fill(out, 0.0)
    top, highest = len(out) - 1.000001, 0
    lowers, uppers, wholes = quantiles[-3], quantiles[-2], quantiles[-1].view(np.uint64)
    knot, above, mass, moment, lumped = 0, 1.0, 0.0, 0.0, 0
    for level in range(unreached(row), len(row)):
        mass += above - row[level]
        moment += (above - row[level]) * lumped
        above = row[level]
        lumped += 1
        widest = _LUMP_LEVELS if above > _LUMP_MASS / 4 else 4 * _LUMP_LEVELS
        if mass < _LUMP_MASS and lumped < widest and level < len(row) - 1:
            continue
        if mass > 1e-13:
            centre = level + 1 - lumped + moment / mass
            while knot < len(knots) - 2 and knots[knot + 1] <= centre + origin:
                knot += 1
            following, between = min(knot + 1, len(knots) - 1), 0.0
            if following > knot:
                between = (centre + origin - knots[knot]) / (knots[following] - knots[knot])
            low, high, between = quantiles[knot], quantiles[following], min(max(between, 0.0), 1.0)
            for point in range(len(weights)):
                place = min(max(centre + up + low[point] + between * (high[point] - low[point]), 0.0), top)
                whole, share = np.int32(place), mass * weights[point]
                wholes[point], highest = whole, max(highest, int(whole))
                uppers[point] = share * (place - whole)
                lowers[point] = share - uppers[point]
            for point in range(len(weights)):
                out[wholes[point]] += lowers[point]
                out[wholes[point] + np.uint64(1)] += uppers[point]
        mass, moment, lumped = 0.0, 0.0, 0
    above = 0.0
    for level in range(highest + 1, -1, -1):
        out[level], above = above, above + out[level]
    return highest + 1
