"""What one train's delay distribution does to another's: the maximum, and Büker's two-train rule.

Both papers take the two delays as independent. That is wrong for trains that have met before: their conflict
was settled then, and only what has changed since can bring a new one. So each pair has a memory.
Distributions are as in `survival.py`, and everything is in levels.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from propagation.analytic.adding import continued, steady
from propagation.analytic.survival import Row, ended, in_steps, put, share_below, tail, tails, tails_between
from propagation.base.compiled import inlined, part, rarely
from propagation.base.lanes import LANES, added_up, every, times_plus

_UNLIKELY = 1e-5
# `closeness` is the mean by which the pair is too close. It first met with `room` to spare, has since
# `closed` up by so much at the most, and has then drifted apart again by `slack`, which has a `variance`.
MEMORY = np.dtype(
    [
        (name, "f4")
        for name in ("closeness", "their_wander", "own_wander", "room", "closed", "slack", "variance")
    ]
)


class Meeting(NamedTuple):
    """The own train is held by as much as the other is more than `buffer` late."""

    own: Row
    other: Row
    buffer: float
    # Only these levels can gain probability. A row of gains starts at the first of them.
    begin: int
    end: int


@inlined
def gain_by_maximum(met: Meeting, longest: int, gain: Row) -> float:
    """What a wait up to level `longest` adds to each tail probability, and so to the mean."""
    (whole, fraction), sums = in_steps(met.buffer), every(0.0)
    for level in range(met.begin, met.end, LANES):
        gained = tails_between(met.other, level + whole, fraction) * (1.0 - tails(met.own, level))
        if rarely(level + LANES > longest):
            gained = gained * share_below(longest, level)
        put(gain, level - met.begin, gained)
        sums += gained
    return added_up(sums)


@part
def gain_by_rule(met: Meeting, lead: int, given_up: float, offset: float, gain: Row, work: Row) -> float:
    """As `gain_by_maximum`, for a train that is held only if the other is at most `lead` levels later.

    It then loses `offset` more. It does not wait for the latest `given_up` of the other's probability.
    """
    own, other, (whole, upper) = met.own, met.other, in_steps(met.buffer)
    for level in range(met.begin, met.end, LANES):
        ours, passed = tails(own, level - 1), max(tails(other, level + lead), given_up)
        below = max(tails(other, level + whole - 1), given_up)
        theirs = max(tails(other, level + whole), given_up)
        above = max(tails(other, level + whole + 1), given_up)
        blocked = (1 - upper) * max(theirs - passed, 0.0) + upper * max(above - passed, 0.0)
        put(gain, level - met.begin, (ours - tails(own, level)) * blocked)
        from_lower = (below - theirs) * max(tails(own, level + whole - lead - 1) - ours, 0.0)
        from_upper = (theirs - above) * max(tails(own, level + whole - lead) - ours, 0.0)
        put(work, level - met.begin, (1 - upper) * from_lower + upper * from_upper)
    # So far `gain` is the probability that leaves each level. Without the offset, this would arrive there.
    put(work, -LANES, every(0.0))
    leaving, arriving = ended(gain, met.end - met.begin), ended(work, met.end - met.begin)
    (back, fraction), moved, sums = in_steps(-offset), steady(1.0, 0.0, 0.0), every(0.0)
    for level in range(0, leaving.size, LANES):
        moved = continued(moved, tails(leaving, level) - tails_between(arriving, level + back, fraction))
        put(gain, level, moved.twice)
        sums += moved.twice * share_below(leaving.size, level)
    return added_up(sums)


@inlined
def _certain(met: Meeting, level: int) -> Any:
    whole, fraction = in_steps(met.buffer)
    return max(tails_between(met.other, level + whole, fraction) - tails(met.own, level), 0.0)


@inlined
def certain_gain(met: Meeting) -> float:
    """The least that a maximum adds to the mean, whatever the dependence."""
    sums = every(0.0)
    for level in range(met.begin, met.end, LANES):
        sums += _certain(met, level)
    return added_up(sums)


@inlined
def with_gain(met: Meeting, gain: Row, share: float, certain_share: float, out: Row) -> Row:
    """The own distribution, with those shares of `gain` and of the certain gain."""
    put(gain, -LANES, every(0.0))
    gain, size = ended(gain, met.end - met.begin), max(met.own.size, met.end)
    for level in range(0, size, LANES):
        gained = times_plus(share, tails(gain, level - met.begin), tails(met.own, level))
        put(out, level, times_plus(certain_share, _certain(met, level), gained) if certain_share else gained)
    return ended(out, size)


@part
def chance_later(own: Row, other: Row, gap: float) -> float:
    """Roughly the probability that the other train is more than `gap` later, if they are independent."""
    (whole, fraction), level, sums = in_steps(gap), 0, every(0.0)
    while tail(own, level - 1) > _UNLIKELY:
        sums += (tails(own, level - 1) - tails(own, level)) * tails_between(other, level + whole, fraction)
        level += LANES
    return added_up(sums)


@part
def closing_up(before: np.void, now: np.void, offset: float) -> float:
    """The mean hold of a pair that was as close as it may be `before`. Carries its slack on to `now`.

    Since then the two have closed up by a roughly normal amount, of which the slack takes the first part.
    """
    # The closest of pairs cannot have more slack than the average one, which in a platoon stays small.
    fits = min(max(-before["closeness"], 0.0) / (before["slack"] + 1e-9), 1.0)
    mean = now["closeness"] - before["closeness"] - before["slack"] * fits
    wander = abs(now["their_wander"] - before["their_wander"]) + now["own_wander"] - before["own_wander"]
    variance = before["variance"] * fits**2 + max(wander, 0.0) + 1e-9
    chance = 0.5 * math.erfc(-mean / math.sqrt(2 * variance))
    density = math.sqrt(variance / (2 * math.pi)) * math.exp(-0.5 * mean * mean / variance)
    hold = mean * chance + density + offset * chance
    slack = hold - mean
    square = (mean * mean + variance) * (1 - chance) - mean * density + offset * offset * chance
    now["slack"], now["variance"] = slack, max(square - slack * slack, 0.0)
    now["room"], now["closed"] = before["room"], before["closed"] + hold - offset * chance
    return hold


@part
def chance_caught_up(now: np.void) -> float:
    """The probability that the pair has used up its room at some time, if it closes up as a random walk."""
    return math.erfc(max(now["room"], 0.0) / (math.sqrt(math.pi) * now["closed"] + 1e-9))
