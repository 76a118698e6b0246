"""Newton's method on many small, independent problems at once, which costs far less than one by one."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

# Takes points (..., problems, dimensions) and the problems' numbers; gives values (..., problems).
Objective = Callable[[np.ndarray, np.ndarray], np.ndarray]

_DIFFERENCE = 1e-3
_LONGEST_STEP = 1.0
_NEGLIGIBLE_GAIN = 1e-3
_MAX_STEPS = 40
_MAX_RETREATS = 8


def maximise(objective: Objective, start: np.ndarray) -> np.ndarray:
    """The best point for each row of `start`. Coordinates should be scaled so that 1 is a long way."""
    points = start.copy()
    active = np.arange(len(points))
    values = objective(points, active)
    for _ in range(_MAX_STEPS):
        if not points[active].size:
            break
        before = values[active]
        steps = _newton_steps(objective, points[active], before, active)
        trying = active
        for _ in range(_MAX_RETREATS):
            reached = objective(points[trying] + steps, trying)
            better = reached > values[trying]
            points[trying[better]] += steps[better]
            values[trying[better]] = reached[better]
            trying, steps = trying[~better], steps[~better] / 3
            if not trying.size:
                break
        active = active[values[active] - before > _NEGLIGIBLE_GAIN]
    return points


def _newton_steps(
    objective: Objective, points: np.ndarray, values: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    n_dimensions = points.shape[1]
    axes = _DIFFERENCE * np.eye(n_dimensions)
    pairs = list(combinations(range(n_dimensions), 2))
    diagonals = [axes[i] + axes[j] for i, j in pairs]
    offsets = np.vstack([axes, *diagonals])[:, None]
    ahead, behind = objective(points + offsets, rows), objective(points - offsets, rows)

    gradient = (ahead - behind)[:n_dimensions].T / (2 * _DIFFERENCE)
    bends = (ahead + behind - 2 * values) / _DIFFERENCE**2
    hessian = bends[:n_dimensions].T[:, None] * np.eye(n_dimensions)
    for bend, (i, j) in zip(bends[n_dimensions:], pairs, strict=True):
        hessian[:, i, j] = hessian[:, j, i] = (bend - bends[i] - bends[j]) / 2

    curvatures, directions = np.linalg.eigh(np.nan_to_num(hessian))
    slopes = np.einsum("pij,pi->pj", directions, np.nan_to_num(gradient))
    # The curvature's size alone keeps the step uphill; limiting each direction apart lets flat ones run.
    lengths = np.clip(slopes / (np.abs(curvatures) + 1e-6), -_LONGEST_STEP, _LONGEST_STEP)
    return np.einsum("pij,pj->pi", directions, lengths)
