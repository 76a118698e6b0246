"""Each section's nominal capacity, with timetabled, fitted and exponential buffers."""

from typing import Any

import numpy as np

from assets.capacity.buffers import Fits, stored_buffers, timetabled_buffers
from assets.capacity.study import STRELE, Rows, capacities, curve_rows
from assets.capacity.traffic import Traffic
from propagation import capacity
from propagation.capacity import Line, LineSimulation, Shape

_CURVE_POINTS = 12


def _assessed(
    line: Line, buffers: Shape, fitted: Shape | None, trains_per_hour: float, runs: int
) -> tuple[dict[str, Any], Rows]:
    simulation = LineSimulation(line, runs=runs)
    shapes = {"exponential": capacity.exponential(), "timetable": buffers} | (
        {"fitted": fitted} if fitted else {}
    )
    found = capacities(simulation, shapes)
    per_hour = {name: each.trains(3600) for name, each in found.items()}
    mean_buffer_s = max(3600 / trains_per_hour - line.mean_headway_s, 0.0)
    late = line.mix * line.delay_probability
    figures = {
        "nominal_capacity_per_hour": per_hour["timetable"],
        "nominal_capacity_error": found["timetable"].trains_error(3600),
        "utilisation": trains_per_hour / per_hour["timetable"],
        "exponential_capacity_per_hour": per_hour["exponential"],
        "exponential_bias": per_hour["exponential"] / per_hour["timetable"] - 1,
        "fitted_capacity_per_hour": per_hour.get("fitted"),
        "strele_capacity_per_hour": per_hour[STRELE],
        "mean_headway_s": line.mean_headway_s,
        "mean_buffer_s": mean_buffer_s,
        "min_buffer_s": found["timetable"].min_buffer_s,
        "delay_probability": min(late.sum(), 1.0),
        "mean_delay_s": np.average(line.mean_delay_s, weights=late) if late.any() else 0.0,
        "passenger_share": line.passenger_share,
        "knock_on_s": simulation.knock_on(buffers, mean_buffer_s).mean_s.item(),
        "accepted_knock_on_s": capacity.level_of_service_s(line, mean_buffer_s).item(),
    }
    around_s = [mean_buffer_s, *(each.min_buffer_s for each in found.values())]
    return figures, curve_rows(simulation, shapes, around_s, _CURVE_POINTS)


def nominal_capacities(lines: dict[Traffic, Line], fits: Fits, runs: int) -> tuple[Rows, Rows]:
    """Rows of `line_capacity`, the fullest first, and of `capacity_curves`. `fits` are of buffers."""
    rows, curves = [], []
    for (traffic, line), (buffers, own_fit) in zip(
        lines.items(), timetabled_buffers(list(lines)), strict=True
    ):
        fitted, stored_fit = stored_buffers(traffic, fits)
        figures, points = _assessed(line, buffers, fitted, traffic.facts["trains_per_hour"], runs)
        rows.append(traffic.facts | own_fit | stored_fit | figures)
        curves += [{"section": traffic.facts["section"]} | point for point in points]
    rows.sort(key=lambda row: -row["utilisation"])
    return [row | {"is_bottleneck": row is rows[0]} for row in rows], curves
