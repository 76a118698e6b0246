"""What one train's delay distribution does to another's: the maximum, and Büker's two-train rule.

Both papers take the two delays as independent. That is wrong for trains that have met before: their conflict
was settled then, and only what has changed since can bring a new one. So each pair has a memory.
"""

import math

import numpy as np

from propagation.arrays import Array
from propagation.compiled import vectorised
from propagation.survival import shift

# All in levels. `slack` is how far the pair has drifted apart since it was closest.
MEMORY = np.dtype(
    [(name, "f4") for name in ("closeness", "their_wander", "own_wander", "slack", "slack_variance", "held")]
)


@vectorised
def gain_by_maximum(own: Array, wanted: Array, gain: Array) -> float:
    """What the maximum with `wanted` adds to each tail probability. Returns the probability of a hold."""
    held = (1 - own[0]) * wanted[0]
    gain[0] = held
    below, here, theirs, rest = own, own[1:], wanted[1:], gain[1:]
    for level in range(len(rest)):
        rest[level] = theirs[level] * (1 - here[level])
        held += (below[level] - here[level]) * theirs[level]
    return held


@vectorised
def gain_by_rule(
    own: Array,
    own_size: int,
    other: Array,
    other_size: int,
    buffer: float,
    lead: int,
    given_up: float,
    offset: float,
    gain: Array,
    work: Array,
) -> float:
    """As `gain_by_maximum`, for a train that is held only if the other is at most `lead` levels later.

    It then loses `offset` more. It does not wait for the latest `given_up` of the other's probability.
    """
    size, whole = len(gain), int(np.floor(buffer + 1e-9))
    part = max(buffer - whole, 0.0)
    theirs, too_late, too_early, ours = (
        work[0, : size + 2],
        work[1, :size],
        work[2, : size + 1],
        work[3, : size + 1],
    )
    shift(other, other_size, whole - 1.0, theirs)
    shift(other, other_size, float(lead), too_late)
    shift(own, own_size, whole - lead - 1.0, too_early)
    shift(own, own_size, -1.0, ours)
    arriving, held = work[4, : size + 1], 0.0
    for level in range(size):
        below, here, above = (
            max(theirs[level], given_up),
            max(theirs[level + 1], given_up),
            max(theirs[level + 2], given_up),
        )
        blocked = (1 - part) * max(here - too_late[level], 0.0) + part * max(above - too_late[level], 0.0)
        if given_up > too_late[level]:
            blocked = (1 - part) * here + part * above - given_up
        gain[level] = (ours[level] - ours[level + 1]) * blocked
        held += gain[level]
    for level in range(size):
        below, here, above = (
            max(theirs[level], given_up),
            max(theirs[level + 1], given_up),
            max(theirs[level + 2], given_up),
        )
        arriving[level] = (1 - part) * (below - here) * max(too_early[level] - ours[level], 0.0) + part * (
            here - above
        ) * max(too_early[level + 1] - ours[level], 0.0)
    up = min(int(offset), size)
    for lag, share in ((up, 1 - (offset - int(offset))), (up + 1, offset - int(offset))):
        later = gain[lag:]
        for level in range(len(later) if share else 0):
            later[level] -= share * arriving[level]
    running = 0.0
    for level in range(size):
        running += gain[level]
        gain[level] = running
    return held


@vectorised
def certain_gain(own: Array, wanted: Array) -> float:
    """The least that a maximum can add to the mean, whatever the dependence. Leaves it by level in `wanted`."""
    result = 0.0
    for level in range(len(wanted)):
        wanted[level] = max(wanted[level] - own[level], 0.0)
        result += wanted[level]
    return result


@vectorised
def apply_gain(own: Array, gain: Array, share: float, certain: Array, certain_share: float) -> None:
    for level in range(len(gain)):
        own[level] += share * gain[level] + certain_share * certain[level]


@vectorised
def expected_hold(before: np.void, now: np.void, offset: float) -> float:
    """The mean hold of a pair that has met `before`. Carries its slack on to `now`.

    Since then the two have closed up by a roughly normal amount. Only a pair that was already as close as it
    may be is held again, and only by what exceeds the slack that it has gained meanwhile.
    """
    mean = now["closeness"] - before["closeness"] - before["slack"]
    wander = abs(now["their_wander"] - before["their_wander"]) + now["own_wander"] - before["own_wander"]
    variance = before["slack_variance"] + max(wander, 0.0) + 1e-9
    deviation = math.sqrt(variance)
    chance = 0.5 * math.erfc(-mean / deviation / math.sqrt(2))
    density = deviation * math.exp(-0.5 * mean * mean / variance) / math.sqrt(2 * math.pi)
    excess = mean * chance + density
    slack = excess - mean
    square = (mean * mean + variance) * (1 - chance) - mean * density + offset * offset * chance
    slack += offset * chance
    now["slack"], now["slack_variance"] = slack, max(square - slack * slack, 0.0)
    now["held"] = max(now["held"], before["held"])
    return now["held"] * (excess + offset * chance)
