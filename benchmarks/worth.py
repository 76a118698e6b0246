"""Weak points' replayed worth against a full simulation of the mended day: python -m benchmarks.worth HOME

Only runs, turnarounds and connections can be mended in a network; a conflict belongs to no one pair.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from assets.base.home import Home
from assets.diagnosis.patterns import losing_runs
from assets.diagnosis.reasons import holds_between_trains
from assets.diagnosis.trace import trace
from assets.diagnosis.worth import weak_points
from assets.forecasts.requests import Planners, busiest_day, stored_request
from assets.forecasts.shown import timetable_rows
from assets.model.settings import Calibration
from assets.scenarios.planning import DayPlan
from assets.warehouse.database import Warehouse
from assets.warehouse.publishing import published
from pipelines.settings import load_settings
from propagation.engines import propagate
from propagation.network.links import Links
from propagation.network.network import Network


def _mended(plan: DayPlan, point: dict[str, Any], losses: pl.DataFrame) -> Network:
    network, links = plan.network, plan.network.links
    if point["kind"] == "run":
        own = losses.filter(from_location=point["from_location"], location=point["location"])
        more_s = np.bincount(own["row"].to_numpy(), own["loss_s"].to_numpy(), network.n_events)
        return replace(network, supplement_s=network.supplement_s + more_s)
    waiting = plan.events[links.second]
    is_there = waiting["train"].is_in(point["trains"]) & (waiting["location"] == point["location"])
    kept = ~(is_there.to_numpy() & (np.isinf(links.longest_wait_s) == (point["kind"] == "turnaround")))
    return replace(network, links=Links(*(values[kept] for values in vars(links).values())))


def worths(
    warehouse: Warehouse, settings: Calibration, name: str, runs: int
) -> Iterator[tuple[dict[str, Any], float]]:
    """Each weak point that can be mended, by rank, with the delay that the simulation saves."""
    request, day = stored_request(warehouse, name), busiest_day(warehouse, name)
    plan = Planners(warehouse, settings).planner(request).plan(request.timetable, day)
    traced = trace(plan.network, runs, seed=0)
    rows = timetable_rows(plan.events, request.timetable, request.options.measure)
    points, _ = weak_points(plan, traced, holds_between_trains(plan, traced), rows, by_measure=False)

    def total_s(network: Network) -> float:
        delay_s = propagate(network, runs=len(traced.kept)).mean_delay_s[rows["shows"].to_numpy()]
        return float(delay_s @ rows["run_probability"].to_numpy())

    before_s, losses = total_s(plan.network), losing_runs(plan.events, traced)
    for point in points.filter(pl.col("kind").is_in(["run", "turnaround", "connection"])).to_dicts():
        yield point, before_s - total_s(_mended(plan, point, losses))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("home", type=Path)
    parser.add_argument("--forecast", default="typical")
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--top", type=int, default=4)
    given = parser.parse_args()
    home = Home.locate(given.home)
    with published(home) as warehouse:
        found = worths(warehouse, load_settings(home).calibration, given.forecast, given.runs)
        for _, (point, saved_s) in zip(range(given.top), found, strict=False):
            figures = f"replayed {point['delay_saved_s']:,.0f} s, simulated {saved_s:,.0f} s"
            print(f"{point['rank']}. {point['kind']} at {point['location']}: {figures}")


if __name__ == "__main__":
    main()
