"""Stochastic retiming by successive linear programs, with the trains in their planned order.

Each round takes the slopes on fresh sampled days, and lets HiGHS find the best feasible move of all times at
once, within a radius that shrinks. Moves that only work together come from the program's constraints.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from assets.advice.feasibility import Space
from assets.advice.slopes import Slopes
from propagation.base.arrays import Array

_FIRST_RADIUS, _LAST_RADIUS = 0.25, 0.025  # of the largest shift
_MOMENTUM = 0.5
# The rounds after these shares of all leave only so many times the trains that may move.
_CUTS = {0.15: 4.0, 0.4: 2.0, 0.6: 1.4, 0.75: 1.0}


def _best_move(space: Space, steps: Array, slope: Array, radius: float) -> Array:
    """Each variable is what it moves later less what it moves earlier, so that both have their price."""
    earlier, later, least = space.in_order_of(0 * steps)
    near = steps[later] - steps[earlier] - least < 2 * radius
    unit = sparse.eye_array(len(steps), format="csr")
    apart = unit[later[near]] - unit[earlier[near]]
    low, high = np.maximum(steps - radius, -space.reach), np.minimum(steps + radius, space.reach)
    solved = milp(
        np.append(space.price + slope, space.price - slope),
        constraints=LinearConstraint(sparse.hstack([apart, -apart]), least[near]),
        bounds=Bounds(np.append(low, -high).clip(0), np.append(high, -low).clip(0)),
    )
    return np.subtract(*np.split(solved.x, 2)) if solved.success else steps


def _worth_most(space: Space, gains: Array, most_trains: float) -> Array:
    """The patterns that gain most for each train moved, as many as fit."""
    chosen, n_trains = np.zeros(len(gains), bool), 0
    for pattern in np.argsort(-gains / space.sizes.clip(1), kind="stable"):
        if n_trains + space.sizes[pattern] <= most_trains:
            chosen[pattern], n_trains = True, n_trains + space.sizes[pattern]
    return chosen


def descend(
    space: Space, slopes: Slopes, most_trains: int, trials: int, runs: int, report: Callable[[int], None]
) -> Array:
    """Steps that the space allows. `report` is told how many trials have been spent."""
    n_rounds = int(np.clip(1.2 * np.sqrt(trials), 6, 40))
    n_probes = (trials // n_rounds - 1) // 2
    cuts = {int(share * n_rounds): factor for share, factor in _CUTS.items()}
    steps, slope = np.zeros((2, len(space.owner)))
    at_first = slopes.traced(steps, space.reach, 2 * runs, 0)
    radii = space.reach.max() * np.geomspace(_FIRST_RADIUS, _LAST_RADIUS, n_rounds)
    for number, radius in enumerate(radii):
        # Probes would be wasted on the many patterns that the first cut drops.
        is_crowded = space.sizes[space.moved(space.reach)].sum() > max(_CUTS.values()) * most_trains
        traced = slopes.traced(steps, space.reach, runs, 0 if is_crowded else n_probes)
        slope += (1 - _MOMENTUM * bool(number)) * (slopes.corrected(traced) - slope)
        steps = _best_move(space, steps, slope, radius)
        if number in cuts:
            gains = np.bincount(space.owner, -steps * (slopes.corrected(at_first) + slope) / 2)
            gains[~space.moved(space.reach) | (space.sizes > most_trains)] = -np.inf
            space = space.only(_worth_most(space, gains, cuts[number] * most_trains))
            steps = space.drawn_back(steps)
        report((number + 1) * trials // n_rounds)
    # Rounding all at one threshold keeps every rule, as each bounds a difference by a whole number.
    return space.drawn_back(np.floor(steps + 0.5001)).astype(int)
