"""One line's capacity under several buffer distributions, and the curves behind those figures."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from propagation.capacity import (
    Capacity,
    LineSimulation,
    Shape,
    level_of_service_s,
    simulated_capacity,
    strele_capacity,
    strele_knock_on_s,
)

STRELE = "strele"
Rows = list[dict[str, Any]]


def capacities(simulation: LineSimulation, shapes: Mapping[str, Shape]) -> dict[str, Capacity]:
    simulated = {name: simulated_capacity(simulation, shape) for name, shape in shapes.items()}
    return {STRELE: strele_capacity(simulation.line)} | simulated


def capacity_rows(found: Mapping[str, Capacity], horizon_min: float) -> Rows:
    """What `knockon capacity --json` prints. Errors are standard errors from sampling."""
    return [
        {
            "buffer_distribution": name,
            "min_buffer_min": round(capacity.min_buffer_s / 60, 3),
            "min_buffer_error_min": round(capacity.min_buffer_error_s / 60, 3),
            "nominal_capacity": round(capacity.trains(60 * horizon_min), 3),
            "nominal_capacity_error": round(capacity.trains_error(60 * horizon_min), 3),
            "horizon_min": horizon_min,
            "trains_per_hour": round(capacity.trains(3600), 3),
        }
        for name, capacity in found.items()
    ]


def curve_rows(
    simulation: LineSimulation, shapes: Mapping[str, Shape], around_s: list[float], n_points: int
) -> Rows:
    """Rows of `capacity_curves`, less the section, from well below the mean buffers `around_s` to above."""
    line = simulation.line
    # STRELE has no value at zero, and the curves bend most near it.
    highest_s = max(1.5 * max(around_s), line.mean_headway_s)
    means_s = np.geomspace(max(0.4 * min(around_s), 0.02 * highest_s), highest_s, n_points)
    curves = {STRELE: (strele_knock_on_s(line, means_s), np.zeros(n_points))}
    curves |= {name: simulation.knock_on(shape, means_s) for name, shape in shapes.items()}
    names = ("mean_buffer_s", "knock_on_s", "knock_on_error_s", "accepted_knock_on_s")
    return [
        {"buffer_distribution": name, **dict(zip(names, point, strict=True))}
        for name, curve in curves.items()
        for point in np.column_stack([means_s, *curve, level_of_service_s(line, means_s)]).round(2).tolist()
    ]
