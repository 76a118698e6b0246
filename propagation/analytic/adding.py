"""Adds a primary delay to a distribution, which is as in `survival.py`."""

from typing import Any, NamedTuple

import numpy as np

from propagation.analytic.survival import Row, ended, in_steps, put, tail, tails, unreached
from propagation.base.arrays import Array
from propagation.base.compiled import inlined, part, rarely
from propagation.base.lanes import LANES, earlier, every, first, load, times_plus
from propagation.delays.primary import SCORE_LIMIT, SCORES

PIECE = np.dtype([("ratio", "f8"), ("stages", "i8"), ("first_tap", "i8"), ("end_tap", "i8")])
TAP = np.dtype([("weight", "f8"), ("lag", "i8")])
_N_SCORES = len(SCORES)
_LUMP_MASS, _LUMP_LEVELS = 0.02, 8


class Sums(NamedTuple):
    """Two stages of Otsuki's equation 9, without their factors `1 - ratio`: sums that fade by their ratios.

    They sum over 2, 4 and 8 levels and only then over all, so that no level waits for the one before.
    """

    one: float
    other: float
    given: Any
    over_2: Any
    over_4: Any
    once: Any
    twice: Any


@inlined
def steady(one: float, other: float, value: float) -> Sums:
    """With those ratios, after nothing but that value."""
    over_2, twice = value * (1 + one) * (1 + other), value / ((1 - one) * (1 - other)) if value else 0.0
    over_4, once = over_2 * (1 + one**2) * (1 + other**2), twice * (1 - other**8)
    return Sums(one, other, every(value), every(over_2), every(over_4), every(once), every(twice))


@inlined
def _paired(one: float, other: float, now: Any, back: Any, further_back: Any) -> Any:
    return times_plus(one + other, back, times_plus(one * other, further_back, now))


@inlined
def continued(sums: Sums, given: Any) -> Sums:
    one, other = sums.one, sums.other
    over_2 = _paired(one, other, given, earlier(sums.given, given, 1), earlier(sums.given, given, 2))
    back, further_back = earlier(sums.over_2, over_2, 2), earlier(sums.over_2, over_2, 4)
    over_4 = _paired(one**2, other**2, over_2, back, further_back)
    over_8 = _paired(one**4, other**4, over_4, earlier(sums.over_4, over_4, 4), sums.over_4)
    once = times_plus(one**8, sums.once, over_8)
    return Sums(one, other, given, over_2, over_4, once, times_plus(other**8, sums.twice, once))


@inlined
def _tapped(row: Row, taps: Array, piece: Any, most: int, out: Row) -> Row:
    """The weighted sum of the row's copies, one for each of the piece's taps."""
    size = min(row.size + taps[piece.end_tap - 1].lag, most)
    for level in range(-LANES, size, LANES):
        put(out, level, every(0.0))
    out = ended(out, size)
    for index in range(piece.first_tap, piece.end_tap):
        weight, lag = taps[index].weight, taps[index].lag
        for level in range(-LANES, min(row.size + lag, size), LANES):
            put(out, level, times_plus(weight, tails(row, level - lag), tails(out, level)))
    return ended(out, size)


@inlined
def _two_stages(
    row: Row, weight: float, down: float, ratios: tuple[float, float], out: Row, adds: bool, negligible: float
) -> Row:
    """Fills all of `out` with the weighted row after both stages and moved `down`, or `adds` that to it."""
    whole, fraction = in_steps(down)
    sums, lower, upper = steady(*ratios, weight * tail(row, -1)), weight * (1 - fraction), weight * fraction
    # Past the end of its input it can only die away.
    fading = row.size - whole if negligible else out.size
    for level in range(min(-whole - 1, 0) & -LANES, out.size, LANES):
        sums = continued(
            sums, times_plus(upper, tails(row, level + whole + 1), lower * tails(row, level + whole))
        )
        if level >= 0:
            put(out, level, sums.twice + tails(out, level) if rarely(adds) else sums.twice)
            if level > fading and first(sums.twice) < negligible:
                return ended(out, level)
    return ended(out, out.size)


@part
def add_plain(
    row: Row,
    source: Any,
    pieces: Array,
    taps: Array,
    down: float,
    negligible: float,
    out: Row,
    work: tuple[Row, Row],
) -> Row:
    """An independent delay, with the sum moved `down`."""
    down -= source.first
    size = min(row.size + source.reach - int(np.floor(down)), out.size)
    needed, is_lone = max(size + int(np.floor(down)) + 2, 0), source.end_piece - source.first_piece == 1
    for number in range(source.first_piece, source.end_piece if size > 0 else 0):
        piece, (full, free) = pieces[number], work
        term, weight, lag = row, taps[piece.first_tap].weight, taps[piece.first_tap].lag
        if piece.end_tap - piece.first_tap > 1:
            term, weight, lag = _tapped(row, taps, piece, needed, full), 1.0, 0
        for left in range(max(piece.stages, 1), 0, -2):
            ratios, is_last = (piece.ratio * (piece.stages > 0), piece.ratio * (left > 1)), left <= 2
            target = Row(out.memory, out.start, size) if is_last else Row(free.memory, free.start, needed)
            if not is_last:
                put(target, -LANES, every(weight * tail(term, -1) / (1 - piece.ratio) ** 2))
            adds = is_last and number > source.first_piece
            term = _two_stages(term, weight, down * is_last - lag, ratios, target, adds, negligible * is_lone)
            weight, lag, full, free = 1.0, 0, free, full
        size = term.size
    return ended(out, max(size, 0))


@inlined
def quantiles_at(table: Array, source: Any, mean: float, spread: float, scores: Array, out: Array) -> None:
    """For each knot of a ConditionalDelay, its quantiles at `mean + spread * scores`."""
    for point in range(len(scores)):
        score = min(max(mean + spread * scores[point], -SCORE_LIMIT), SCORE_LIMIT - 1e-9)
        place = (score + SCORE_LIMIT) * ((_N_SCORES - 1) / (2 * SCORE_LIMIT))
        for knot in range(source.n_knots):
            at = source.table + source.n_knots + knot * _N_SCORES + int(place)
            out[knot * len(scores) + point] = table[at] + (place - int(place)) * (table[at + 1] - table[at])


@part
def add_conditional(
    row: Row,
    source: Any,
    table: Array,
    origin: float,
    quantiles: Array,
    weights: Array,
    up: float,
    out: Row,
    work: tuple[Row, Row],
) -> Row:
    """A delay that depends on lateness, with the sum moved `up`.

    Level k is a lateness of `k + origin`. Neighbouring levels of little probability are treated as one.
    """
    # By whole level: the probability that lands there, and its moment, which gives the next level's share.
    sums, places = work
    for level in range(0, 2 * out.size, LANES):
        put(sums, level, every(0.0))
    top, highest, last_knot = out.size - 1e-6, 0, source.table + source.n_knots - 1
    knot, above, mass, moment, lumped = source.table, 1.0, 0.0, 0.0, 0
    for level in range(unreached(row), row.size + 1):
        mass += above - tail(row, level)
        moment += (above - tail(row, level)) * lumped
        above = tail(row, level)
        lumped += 1
        widest = _LUMP_LEVELS if above > _LUMP_MASS / 4 else 4 * _LUMP_LEVELS
        if mass < _LUMP_MASS and lumped < widest and level < row.size:
            continue
        if mass > 1e-13:
            centre = level + 1 - lumped + moment / mass
            while knot < last_knot - 1 and table[knot + 1] <= centre + origin:
                knot += 1
            following, between = min(knot + 1, last_knot), 0.0
            if following > knot:
                between = min(
                    max((centre + origin - table[knot]) / (table[following] - table[knot]), 0.0), 1.0
                )
            low, high = (knot - source.table) * len(weights), (following - source.table) * len(weights)
            for point in range(0, len(weights), LANES):
                lower = load(quantiles, low + point)
                delay = times_plus(between, load(quantiles, high + point) - lower, lower)
                put(places, point, min(max(delay + (centre + up), 0.0), top))
            for point in range(len(weights)):
                place, share = places.memory[places.start + point], mass * weights[point]
                at, highest = sums.start + 2 * int(place), max(highest, int(place))
                sums.memory[at] += share
                sums.memory[at + 1] += share * place
        mass, moment, lumped = 0.0, 0.0, 0
    above = 0.0
    for level in range(highest, -1, -1):
        mass, moment = sums.memory[sums.start + 2 * level], sums.memory[sums.start + 2 * level + 1]
        out.memory[out.start + level], above = above + max(moment - level * mass, 0.0), above + mass
    return ended(out, highest + 1)
