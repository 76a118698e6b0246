"""Times mc-dagprop on the benchmark grid. It runs in the peer's environment, so it imports nothing of ours.

The argument names its engine. The input is a JSON object of sizes, and the output one with a time and a mean.
"""

import json
import sys
from time import perf_counter
from typing import Any

import mc_dagprop as peer
import numpy as np
from mc_dagprop.analytic import AnalyticActivity, constant_pmf, exponential_pmf

_RUN, _HEADWAY = 1, 2


def _grid(sizes: dict[str, Any]) -> tuple[list[Any], list[tuple[int, int, int]], list[Any]]:
    """Events, arcs as (from, to, kind), and each event's predecessors with their arcs."""
    events, arcs, precedence, n_points = [], list[tuple[int, int, int]](), [], sizes["n_points"]
    for number, planned_s in enumerate(sizes["planned_s"]):
        events.append(
            peer.Event(str(number), peer.EventTimestamp(planned_s, planned_s + sizes["range_s"], planned_s))
        )
        into = [(number - 1, number, _RUN)] * (number % n_points > 0)
        into += [(number - n_points, number, _HEADWAY)] * (number >= n_points)
        if into:
            precedence.append((number, tuple((arc[0], len(arcs) + index) for index, arc in enumerate(into))))
        arcs += into
    return events, arcs, precedence


def _monte_carlo(sizes: dict[str, Any]) -> dict[str, float]:
    events, arcs, precedence = _grid(sizes)
    shortest_s = {_RUN: sizes["run_s"], _HEADWAY: sizes["headway_s"]}
    activities = {
        (first, second): peer.Activity(idx=index, minimal_duration=shortest_s[kind], activity_type=kind)
        for index, (first, second, kind) in enumerate(arcs)
    }
    delays = peer.GenericDelayGenerator()
    delays.add_exponential(_RUN, sizes["mean_s"] / sizes["run_s"], sizes["range_s"] / sizes["run_s"])
    simulator = peer.MonteCarloPropagator(
        peer.DagContext(events, activities, precedence, sizes["range_s"]), delays
    )
    start = perf_counter()
    for seed in range(sizes["runs"]):
        simulator.run(seed)
    seconds = perf_counter() - start
    # The peer is timed on bare runs, without the summing up that our own timings include.
    mean_s = np.mean([np.mean(simulator.run(seed).realized) for seed in range(sizes["runs"])])
    return {"seconds": seconds, "mean_delay_s": float(mean_s - np.mean(sizes["planned_s"]))}


def _analytic(sizes: dict[str, Any]) -> dict[str, float]:
    events, arcs, precedence = _grid(sizes)
    step_s = sizes["step_s"]
    shape = exponential_pmf(scale=sizes["mean_s"], step=step_s, start=0, stop=25 * sizes["mean_s"])
    # Our own probabilities on the same grid, so that both engines add the same delays.
    probability = np.array(sizes["probability"][: len(shape.values)])
    run = type(shape)(shape.values + sizes["run_s"], probability / probability.sum(), step=step_s)
    times = {_RUN: run, _HEADWAY: constant_pmf(sizes["headway_s"], step_s)}
    context = peer.AnalyticContext(
        events=tuple(events),
        activities={
            (first, second): (index, AnalyticActivity(index, times[kind]))
            for index, (first, second, kind) in enumerate(arcs)
        },
        precedence_list=tuple(precedence),
        step=step_s,
        underflow_rule=peer.UnderflowRule.TRUNCATE,
        overflow_rule=peer.OverflowRule.TRUNCATE,
        max_delay=sizes["range_s"],
    )
    propagator = peer.create_analytic_propagator(context)
    start = perf_counter()
    results = propagator.run()
    seconds = perf_counter() - start
    mean_s = np.mean([result.pmf.values @ result.pmf.probabilities for result in results])
    return {"seconds": seconds, "mean_delay_s": float(mean_s - np.mean(sizes["planned_s"]))}


if __name__ == "__main__":
    request = json.load(sys.stdin)
    print(json.dumps({"analytic": _analytic, "monte_carlo": _monte_carlo}[sys.argv[1]](request)))
