"""Schwanhäußer's STRELE formula: mean knock-on delay for exponential buffers and delays."""

import numpy as np
from numpy.typing import ArrayLike

from propagation.base.arrays import Array
from propagation.capacity.line import Line


def strele_knock_on_s(line: Line, mean_buffer_s: ArrayLike) -> Array:
    """The mean knock-on delay for each train; infinite without any buffer, unless no train is ever late.

    Zieger, Weik and Nießen (2018), section 2.1. Their last term is printed without its square, which their
    own tables need.
    """
    buffer_s = np.asarray(mean_buffer_s, float)
    can_be_late = line.mix * (line.delay_probability > 0) * (line.mean_delay_s > 0)
    if not can_be_late.any():
        return np.zeros_like(buffer_s)
    probability = can_be_late @ line.delay_probability
    delay_s = np.average(line.mean_delay_s, weights=can_be_late)
    pairs = np.outer(line.mix, line.mix)
    equal = line.rank[:, None] == line.rank

    def part(chosen: Array) -> tuple[float, float]:
        """How often such pairs occur, and their mean headway in units of the mean delay."""
        weight = pairs[chosen].sum()
        return weight, (pairs * line.headway_s)[chosen].sum() / weight / delay_s if weight else 0.0

    (p_equal, h_equal), (p_unequal, h_unequal) = part(equal), part(~equal)
    within_headway = -np.expm1(-line.mean_headway_s / delay_s)
    first_order = p_equal * np.expm1(-h_equal) ** 2 - p_unequal * h_unequal * np.expm1(-2 * h_unequal)
    with np.errstate(divide="ignore"):
        queueing = line.mean_headway_s / buffer_s * within_headway**2
    scale_s = (probability - probability**2 / 2) * delay_s**2 / (buffer_s + delay_s * within_headway)
    return scale_s * (first_order + queueing)
