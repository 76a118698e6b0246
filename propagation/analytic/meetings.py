"""What one train's delay distribution does to another's: the maximum, and Büker's two-train rule.

Both papers take the two delays as independent. That is wrong for trains that have met before: their conflict
was settled then, and only what has changed since can bring a new one. So each pair has a memory.
Distributions are as in `survival.py`, and everything is in levels.
"""

import math

import numpy as np

from propagation.analytic.survival import shift
from propagation.base.arrays import Array
from propagation.base.compiled import part, vectorised

# `closeness` is the mean by which the pair is too close. It first met with `room` to spare, has since
# `closed` up by so much at the most, and has then drifted apart again by `slack`, which has a `variance`.
MEMORY = np.dtype(
    [
        (name, "f4")
        for name in ("closeness", "their_wander", "own_wander", "room", "closed", "slack", "variance")
    ]
)


@vectorised
def gain_by_maximum(own: Array, wanted: Array, gain: Array) -> None:
    """What the maximum with `wanted` adds to each tail probability."""
    for level in range(len(gain)):
        gain[level] = wanted[level] * (1 - own[level])


@vectorised
def gain_by_rule(
    own: Array,
    other: Array,
    buffer: float,
    lead: int,
    given_up: float,
    offset: float,
    gain: Array,
    work: Array,
) -> None:
    """As `gain_by_maximum`, for a train that is held only if the other is at most `lead` levels later.

    It then loses `offset` more. It does not wait for the latest `given_up` of the other's probability.
    """
    size, whole = len(gain), int(np.floor(buffer + 1e-9))
    upper = max(buffer - whole, 0.0)
    theirs, too_late = work[0, : size + 2], work[1, :size]
    ours, too_early, arriving = work[2, : size + 1], work[3, : size + 1], work[4, :size]
    shift(other, whole - 1.0, theirs)
    shift(other, float(lead), too_late)
    shift(own, -1.0, ours)
    shift(own, whole - lead - 1.0, too_early)
    for level in range(len(theirs) if given_up else 0):
        theirs[level] = max(theirs[level], given_up)
    for level in range(size):
        passed = max(too_late[level], given_up)
        blocked = (1 - upper) * max(theirs[level + 1] - passed, 0.0) + upper * max(
            theirs[level + 2] - passed, 0.0
        )
        gain[level] = (ours[level] - ours[level + 1]) * blocked
    for level in range(size):
        from_lower = (theirs[level] - theirs[level + 1]) * max(too_early[level] - ours[level], 0.0)
        from_upper = (theirs[level + 1] - theirs[level + 2]) * max(too_early[level + 1] - ours[level], 0.0)
        arriving[level] = (1 - upper) * from_lower + upper * from_upper
    further = offset - int(offset)
    for lag, share in ((int(offset), 1 - further), (int(offset) + 1, further)):
        later = gain[lag:]
        for level in range(len(later) if share else 0):
            later[level] -= share * arriving[level]
    # So far `gain` is the probability that leaves each level, less what arrives there.
    moved = 0.0
    for level in range(size):
        moved += gain[level]
        gain[level] = moved


@vectorised
def certain_gain(own: Array, wanted: Array) -> float:
    """The least that a maximum adds to the mean, whatever the dependence. Leaves it by level in `wanted`."""
    result = 0.0
    for level in range(len(wanted)):
        wanted[level] = max(wanted[level] - own[level], 0.0)
        result += wanted[level]
    return result


@vectorised
def chance_later(own: Array, other: Array, gap: float, work: Array) -> float:
    """Roughly the probability that the other train is more than `gap` later, if they are independent."""
    size = len(own) - 1
    while size > 32 and own[size - 32] < 1e-4:
        size -= 32
    theirs = work[: size + 1]
    shift(other, gap, theirs)
    chance, above, theirs_above = (1 - own[0]) * theirs[0], own[1:], theirs[1:]
    for level in range(size):
        chance += (own[level] - above[level]) * theirs_above[level]
    return chance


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
