"""Punctuality as the records would measure it, where they give times only to the minute.

The model's times are continuous. On such records a train 2 min 40 s late is written down as 3 minutes late,
and counts as not punctual.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import polars as pl

from assets.warehouse.database import Warehouse
from propagation.base.result import ON_TIME_S, Result

_COARSE_STEPS_S = (60, 30)
_MOSTLY = 0.95


def recorded_resolution_s(warehouse: Warehouse) -> int:
    """The step to which actual times are rounded; 0 if it is too fine to matter."""
    on_step = "SELECT avg((epoch_ms(actual) % ? = 0)::INT) FROM events"
    return next(
        (step for step in _COARSE_STEPS_S if (warehouse.value(on_step, [1000 * step]) or 0) > _MOSTLY), 0
    )


def _around(threshold_s: int, half_step_s: int) -> tuple[int, int]:
    return max(threshold_s - half_step_s, 1), min(threshold_s + half_step_s, 86400)


def thresholds_needed(thresholds_s: Iterable[int], events: pl.DataFrame) -> tuple[int, ...]:
    """What to ask of an engine, so that `as_recorded` can answer for `thresholds_s`."""
    half_step_s = events["resolution_s"][0] // 2
    return tuple(sorted({one for limit in thresholds_s for one in (limit, *_around(limit, half_step_s))}))


def as_recorded(result: Result, events: pl.DataFrame, thresholds_s: Iterable[int]) -> Result:
    step_s = events["resolution_s"][0]
    if not step_s:
        return result
    within = dict(result.within)
    for limit in thresholds_s:
        # How far the first recorded time that counts as late lies beyond the limit, in steps.
        beyond = (-(events["planned_s"].to_numpy() + limit) % step_s) / step_s
        low, high = (result.within[end] for end in _around(limit, step_s // 2))
        within[limit] = low + beyond * (high - low)
    shift = np.mean(within[ON_TIME_S] - result.within[ON_TIME_S])
    band = result.punctuality_band
    if band:
        low_share, high_share = np.clip(np.add(band, shift), 0, 1).tolist()
        band = (low_share, high_share)
    return replace(result, within=within, punctuality_band=band)
