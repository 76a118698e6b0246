"""Two estimates of one minimum headway: Cerreto and Jonasson's, and a form that survives bad timestamps.

The change in delay between two trains is at least `minimum - planned headway`. The paper regresses the
smallest change on the planned headway. Theory fixes that line's slope at -1, and the quantile regression with
that slope is simply a low quantile of `planned headway + change`, the realised headway.
"""

from typing import NamedTuple

import numpy as np

from propagation.arrays import Array

# Trains further apart than this say nothing about a minimum.
CLOSE_PAIR_S = 900
_Z_95 = 1.96
_LONGEST_VOID_S = 60


class Floor(NamedTuple):
    h_s: float
    low_s: float
    high_s: float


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
    return bool(together < 3 or together / 30 < 0.35 * realised[60:300].sum() / 240)


def floor(realised: Array, quantile: float) -> Floor:
    """The low quantile of realised headways, less what wrong timestamps add, with its 95% interval."""
    cumulative = np.cumsum(realised)
    # Real trains leave the shortest headways void, so what is found there gives the density of errors.
    void_s = min(int(np.searchsorted(cumulative, 0.1 * cumulative[-1])) // 2, _LONGEST_VOID_S)
    seconds = np.arange(len(realised))
    errors = realised[:void_s].mean() * (seconds + 1) if void_s else np.zeros(len(realised))
    rank = max(quantile * cumulative[-1], 1)
    sound = cumulative - errors
    # The count's own noise, and that of the density of errors carried out to this headway.
    noise = _Z_95 * np.sqrt(rank + errors * (1 + seconds / max(void_s, 1)))

    def reaching(count: Array) -> float:
        enough = (sound >= np.maximum(count, 0.5)) & (realised > 0) & (seconds >= void_s)
        return float(np.argmax(enough) if enough.any() else np.flatnonzero(realised)[-1])

    step_s = int(np.gcd.reduce(np.flatnonzero(realised)))
    # Rounded times blur a headway by up to a step either way.
    rounding_s = step_s if step_s > 1 and np.count_nonzero(realised) > 2 else 0
    return Floor(
        reaching(np.full(len(realised), rank)),
        max(reaching(rank - noise) - rounding_s, 0),
        reaching(rank + noise) + rounding_s,
    )
