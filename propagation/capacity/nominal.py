"""The least mean buffer that meets the level of service, and the capacity that follows from it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy  # Loads scipy.optimize on first use, which spares every other command.

from propagation.base.arrays import Array
from propagation.capacity.line import Line, level_of_service_s
from propagation.capacity.shapes import Shape
from propagation.capacity.simulation import LineSimulation
from propagation.capacity.strele import strele_knock_on_s

# The root's precision and the step for its slope, both as shares of the time from one train to the next.
_PRECISION = 1e-3
_SLOPE_STEP = 0.03


@dataclass(frozen=True)
class Capacity:
    min_buffer_s: float
    mean_headway_s: float
    min_buffer_error_s: float = 0.0  # the standard error from sampling

    def trains(self, horizon_s: float) -> float:
        """The nominal capacity."""
        return horizon_s / (self.min_buffer_s + self.mean_headway_s)

    def trains_error(self, horizon_s: float) -> float:
        return self.trains(horizon_s) * self.min_buffer_error_s / (self.min_buffer_s + self.mean_headway_s)


def _least_buffer_s(line: Line, knock_on_s: Callable[[float], Array], precision: float) -> float:
    @cache
    def excess(buffer_s: float) -> float:
        """From -1 to 1, and nearly straight around its root, which few steps then find."""
        ratio = knock_on_s(buffer_s).item() / level_of_service_s(line, buffer_s)
        return float(1 - 2 / (1 + ratio))

    low_s, high_s = 0.0, line.mean_headway_s
    while excess(high_s) > 0:
        low_s, high_s = high_s, 2 * high_s
    if excess(low_s) <= 0:
        return 0.0
    return scipy.optimize.brentq(excess, low_s, high_s, xtol=precision * line.mean_headway_s, rtol=precision)


def strele_capacity(line: Line) -> Capacity:
    buffer_s = _least_buffer_s(line, lambda mean_s: strele_knock_on_s(line, mean_s), 1e-9)
    return Capacity(buffer_s, line.mean_headway_s)


def simulated_capacity(simulation: LineSimulation, buffers: Shape) -> Capacity:
    line = simulation.line
    buffer_s = _least_buffer_s(line, lambda mean_s: simulation.knock_on(buffers, mean_s).mean_s, _PRECISION)
    if not buffer_s:
        return Capacity(0.0, line.mean_headway_s)
    # The error in knock-on delay moves the crossing by less, the steeper the two lines meet.
    step_s = _SLOPE_STEP * (buffer_s + line.mean_headway_s)
    around_s = np.array([max(buffer_s - step_s, 0.0), buffer_s + step_s])
    knock_on = simulation.knock_on(buffers, around_s)
    slope = np.diff(knock_on.mean_s - level_of_service_s(line, around_s)).item() / np.ptp(around_s)
    return Capacity(buffer_s, line.mean_headway_s, float(knock_on.standard_error_s.mean() / abs(slope)))
