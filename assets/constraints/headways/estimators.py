"""Two estimates of one minimum headway: Cerreto and Jonasson's, and a form that survives bad timestamps.

The change in delay between two trains is at least `minimum - planned headway`. The paper regresses the
smallest change on the planned headway. Theory fixes that line's slope at -1, and the quantile regression with
that slope is simply a low quantile of `planned headway + change`, the realised headway.
"""

from typing import NamedTuple

import numpy as np

from propagation.base.arrays import Array

# Trains further apart than this say nothing about a minimum.
CLOSE_PAIR_S = 900
STEP_S = 10
_PRESSED_PAIRS = 10
_WELL_INSIDE = 0.75
_SHARP_S, _SHARP_SHARE = 20, 0.1
_Z_95 = 1.96
_LONGEST_VOID_S = 60


class Floor(NamedTuple):
    h_s: float
    low_s: float
    high_s: float
    is_sharp: bool  # a real limit makes trains pile up behind it; a vague one is the tail of the timetable


def envelope(
    planned_s: Array, least_change_s: Array, n_pairs: Array, min_share: float
) -> tuple[float, float] | None:
    """The zero crossing and slope of the line through the minima of the common planned headways."""
    common = n_pairs >= min_share * n_pairs.sum()
    if len(np.unique(planned_s[common])) < 2:
        return None
    slope, intercept = np.polyfit(planned_s[common], least_change_s[common], 1)
    return (-intercept / slope, slope) if slope < -1e-9 else None


def is_exclusive(realised: Array) -> bool:
    """False if trains come side by side about as often as minutes apart: there is more than one track.

    `realised[s]` counts the pairs with a realised headway of s seconds.
    """
    together = realised[:30].sum()
    apart = max(realised[60:300].mean(), realised[300:].mean())
    return bool(together < 3 or together / 30 < 0.35 * apart)


def is_limit(h_s: float, n_below: float, due: Array, late: Array) -> bool:
    """Whether something keeps trains `h_s` apart, or that is merely the closest that they happened to come.

    Were the two trains' delays independent, more pairs than lie below it would have come well inside it.
    `due` and `late` count the two parts of a realised headway, in steps of STEP_S from -CLOSE_PAIR_S.
    """
    by_chance = np.convolve(due, late / late.sum())
    headway_s = np.arange(len(by_chance)) * STEP_S - 2 * CLOSE_PAIR_S
    return bool(by_chance[headway_s <= _WELL_INSIDE * h_s].sum() >= max(_PRESSED_PAIRS, 2 * n_below))


def floor(realised: Array, quantile: float) -> Floor:
    """The low quantile of realised headways, less what wrong timestamps add, with its 95% interval."""
    cumulative = np.cumsum(realised)
    # Real trains leave the shortest headways void, so what is found there gives the density of errors.
    void_s = min(int(np.searchsorted(cumulative, 0.1 * cumulative[-1])) // 2, _LONGEST_VOID_S)
    seconds = np.arange(len(realised))
    # The emptier half of the void is taken, in case the limit itself lies in the other.
    density = min(half.mean() for half in np.array_split(realised[:void_s], 2)) if void_s > 1 else 0.0
    errors = density * (seconds + 1)
    rank = max(quantile * cumulative[-1], 1)
    sound = cumulative - errors
    # The count's own noise, and that of the density of errors carried out to this headway.
    noise = _Z_95 * np.sqrt(rank + errors * (1 + seconds / max(void_s, 1)))

    def reaching(count: Array) -> float:
        enough = (sound >= np.maximum(count, 0.5)) & (realised > 0)
        return float(np.argmax(enough) if enough.any() else np.flatnonzero(realised)[-1])

    step_s = int(np.gcd.reduce(np.flatnonzero(realised)))
    # Rounded times blur a headway by up to a step either way.
    rounding_s = step_s if step_s > 1 and np.count_nonzero(realised) > 2 else 0
    h_s, low_s, high_s = (reaching(rank + sign * noise) for sign in (0, -1, 1))
    # Judged from above, since a few wrong timestamps can reach the lower end.
    is_sharp = high_s - h_s <= max(_SHARP_S, _SHARP_SHARE * h_s, rounding_s)
    return Floor(h_s, max(low_s - rounding_s, 0), high_s + rounding_s, is_sharp)
