"""Small networks for the tests of the engines."""

from dataclasses import replace

import numpy as np

from propagation import Call, Exponential, NetworkBuilder, propagate

SIMULATIONS = [{"engine": "simulation", "order": order} for order in ("dispatch", "pairwise", "fixed")]
ANALYTIC = [{"engine": "analytic", "order": order} for order in ("pairwise", "fixed")]
ENGINES = SIMULATIONS + ANALYTIC


def name_of(engine):
    return "-".join(engine.values())


def delays_of(network, **options):
    """Each event's signed delay in one run, or in a network without chance."""
    return propagate(network, runs=1, threads=1, **options).quantiles_s[:, 9].astype(float)


def trip(start_s, places="AB", run_s=300, dwell_s=60, platform="1"):
    """Calls at each of `places`, with only a departure at the first and only an arrival at the last."""
    calls = []
    for number, place in enumerate(places):
        departure_s = start_s + number * (run_s + dwell_s)
        arrival_s = departure_s - dwell_s if number else None
        calls.append(
            Call(place, arrival_s, departure_s if number < len(places) - 1 else None, platform=platform)
        )
    return calls


def junction(times_s, delays, headway_s=120, ranks=None, chances=None, **options):
    """One-event trains that share a point."""
    builder = NetworkBuilder()
    for number, (time_s, delay) in enumerate(zip(times_s, delays, strict=True)):
        builder.train(
            f"T{number}",
            [Call("J", departure_s=time_s)],
            entry_delay=delay,
            rank=ranks[number] if ranks else 1,
            run_probability=chances[number] if chances else 1,
        )
    builder.headway("J", "", headway_s)
    return builder.build(**options)


def railway(seed, *, interval_s=900, chance=True, ranks=True, offset_s=0.0, unrelated=False):
    """Both ways over A=B=C-D, where C-D is single track, with platforms, connections and turnarounds.

    It is feasible at the default interval.
    """
    random, builder = np.random.default_rng(seed), NetworkBuilder()
    delays = {"entry_delay": Exponential(150), "run_delay": Exponential(40), "dwell_delay": Exponential(20)}
    options = {"run_supplement_s": 30, "dwell_supplement_s": 20} | (delays if chance else {})
    if unrelated:
        builder.train("elsewhere", trip(0, "XY"), rank=0.5, **delays)
    for number in range(6):
        rank = int(random.integers(1, 4)) if ranks else 1
        builder.train(f"up{number}", trip(number * interval_s, "ABCD", platform="1"), rank=rank, **options)
        builder.train(f"down{number}", trip(number * interval_s + 1200, "DCBA", platform="2"), **options)
        builder.turnaround(f"up{number}", f"down{number}", 120)
        if number > 1:
            builder.connection(f"down{number - 2}", f"up{number}", "B", 30, longest_wait_s=180)
    for start, end in ("AB", "BC", "CD", "DC", "CB", "BA"):
        builder.headway(start, end, 120)
    for place, platform in ("B1", "B2", "C1", "C2"):
        builder.platform(place, platform, 45)
    builder.single_track("C", "D", 30)
    return builder.build(offset_s=offset_s)


def shaken(network, seed, scale_s=200):
    """With fixed delays, unequal to the millisecond, on a third of the events."""
    random = np.random.default_rng(seed)
    hit = random.random(network.n_events) < 0.3
    return replace(network, trigger_s=hit * random.exponential(scale_s, network.n_events))
