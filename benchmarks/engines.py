"""The engines' speed, as ratios within one run: `python -m benchmarks.engines --json`.

Our times are those of `propagate`, from a network to a finished result. The peer, mc-dagprop, needs
Python 3.12 and lives in an environment of its own, which is made on first use.
"""

import argparse
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from operator import itemgetter
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from benchmarks.engine_networks import (
    HEADWAY_S,
    RUN_S,
    SUPPLEMENT_S,
    country,
    first_events,
    grid,
    stopping_line,
)
from propagation.delays.families import Exponential
from propagation.delays.primary import PrimaryDelay
from propagation.engines import propagate
from propagation.network.conflicts import preceding_pairs
from propagation.network.network import Network

_PEER = "mc-dagprop==0.9.1"
_PEER_HOME = Path(__file__).parents[1] / ".venv-peer"
_THREADS, _RUNS, _ROUNDS = 2, 10_000, 4
_STEP_S, _LEVELS = 5, 720
_PEER_STEP_S, _PEER_RANGE_S = 6, 1800
_MEANS_MATCH = 0.03
_ENGINES: dict[str, dict[str, Any]] = {
    "analytic_pairwise": {"engine": "analytic", "order": "pairwise"},
    "dispatch_100_runs": {"runs": 100, "threads": _THREADS},
}

Timing = dict[str, float]


def _timed(work: Callable[[], float], repeats: int = 1) -> Timing:
    """The best time of `work`, which returns a mean delay."""
    timings_s = []
    for _ in range(repeats):
        start = perf_counter()
        mean_delay_s = work()
        timings_s.append(perf_counter() - start)
    return {"seconds": min(timings_s), "mean_delay_s": mean_delay_s}


def _ours(network: Network, repeats: int = 1, **options: Any) -> Timing:
    propagate(grid(2, 2), **options)
    return _timed(lambda: float(propagate(network, **options).mean_delay_s.mean()), repeats)


def _in_turn(sides: dict[str, Callable[[], Timing]]) -> dict[str, Timing]:
    """Each side's best. They take turns, as a shared machine's speed changes from minute to minute."""
    rounds = [{name: side() for name, side in sides.items()} for _ in range(_ROUNDS)]
    return {name: min((one[name] for one in rounds), key=itemgetter("seconds")) for name in sides}


def _numpy_monte_carlo(network: Network) -> float:
    """Fixed order on `stopping_line`, all runs at once, with a histogram for each event as Otsuki keeps.

    Draws are looked up in a table by raw 16-bit random numbers, and delays are 16-bit too.
    """
    random, is_first = np.random.SFC64(0), network.is_first
    pairs = preceding_pairs(network.planned_s, network.movement, network.train, network.conflicts)
    planned_s = network.planned_s
    buffers_s = planned_s[pairs.second] - planned_s[pairs.first] - network.conflicts.headway_s[pairs.conflict]
    ahead = {
        second: (first, int(buffer_s / _STEP_S))
        for first, second, buffer_s in zip(*pairs[:2], buffers_s, strict=True)
    }
    levels, supplement = (np.arange(2**16) + 0.5) / 2**16, network.supplement_s.max()
    plain = (one for one in network.sources if isinstance(one, PrimaryDelay))
    tables = [((one.quantile(levels) - supplement) / _STEP_S).astype(np.int16) for one in plain]
    on_time, latest = np.zeros(_RUNS, np.int16), np.full(_RUNS, _LEVELS - 1, np.int16)
    recent, counts = np.empty((16, _RUNS), np.int16), np.empty((network.n_events, _LEVELS), np.int64)
    for event, source in enumerate(network.source.tolist()):
        delay = recent[event % 16]
        if is_first[event]:
            delay[:] = 0
        else:
            tables[source].take(random.random_raw(_RUNS // 4).view(np.uint16), out=delay, mode="wrap")
            delay += recent[(event - 1) % 16]
            np.minimum(np.maximum(delay, on_time, out=delay), latest, out=delay)
        if event in ahead:
            np.maximum(delay, recent[ahead[event][0] % 16] - ahead[event][1], out=delay)
        counts[event] = np.bincount(delay, minlength=_LEVELS)
    return float(counts.mean(axis=0) @ np.arange(_LEVELS) * _STEP_S / _RUNS)


def _peer_python(base: str | None) -> str:
    python = str(_PEER_HOME / "bin" / "python")
    usual = ["python3.12", *map(str, Path.home().glob(".pyenv/versions/3.12*/bin/python"))]
    for candidate in filter(shutil.which, [base] if base else usual):
        if not Path(python).exists():
            subprocess.run([candidate, "-m", "venv", _PEER_HOME], capture_output=True)
    if not Path(python).exists():
        sys.exit("The peer needs Python 3.12. Name one with --peer-python.")
    if subprocess.run([python, "-m", "pip", "install", "--quiet", _PEER], stdout=sys.stderr).returncode:
        sys.exit(f"Could not install {_PEER}. Delete {_PEER_HOME} and name a Python 3.12 with --peer-python.")
    return python


def _peer(python: str, engine: str, network: Network) -> Timing:
    sizes = {
        "planned_s": network.planned_s.tolist(),
        "n_points": int(network.train_start[1]),
        "probability": Exponential(SUPPLEMENT_S).on_grid(_PEER_STEP_S, _LEVELS).probability.tolist(),
        "run_s": RUN_S,
        "headway_s": HEADWAY_S,
        "mean_s": SUPPLEMENT_S,
        "step_s": _PEER_STEP_S,
        "range_s": _PEER_RANGE_S,
        "runs": _RUNS,
    }
    command = [python, str(Path(__file__).with_name("engines_peer.py")), engine]
    return json.loads(subprocess.check_output(command, input=json.dumps(sizes), text=True))


def _ratios(python: str) -> dict[str, Any]:
    """Each engine as users get it. `error` is against the rival's simulation of the same network."""
    line, square = first_events(stopping_line(1251, buffer_s=360), 10_004), grid()
    analytic: dict[str, Any] = {"engine": "analytic", "order": "fixed", "repeats": 30}
    simulations = {
        f"{order}_vs_peer{suffix}": partial(_ours, square, order=order, runs=_RUNS, threads=threads)
        for order in ("fixed", "dispatch")
        for threads, suffix in ((_THREADS, ""), (1, "_one_thread"))
    }
    best = _in_turn(
        {
            "numpy": partial(_timed, partial(_numpy_monte_carlo, line)),
            "line": partial(_ours, line, **analytic, step_s=_STEP_S, range_s=_STEP_S * (_LEVELS - 1)),
            "peer": partial(_peer, python, "monte_carlo", square),
            **simulations,
        }
    )
    peer_runs, numpy_runs = best["peer"], best["numpy"]
    contests = {
        "analytic_vs_numpy_mc": (best["line"], numpy_runs),
        "analytic_vs_peer": (
            _ours(square, **analytic, step_s=_PEER_STEP_S, range_s=_PEER_RANGE_S),
            _peer(python, "analytic", square),
        ),
    } | {name: (best[name], peer_runs) for name in simulations}
    figures: dict[str, Any] = {"timings": {}}
    for name, (ours, rival) in contests.items():
        truth_s = (numpy_runs if rival is numpy_runs else peer_runs)["mean_delay_s"]
        ours, rival = (one | {"error": one["mean_delay_s"] / truth_s - 1} for one in (ours, rival))
        if name != "analytic_vs_peer" and abs(ours["error"]) > _MEANS_MATCH:
            sys.exit(f"{name} does not compare equal work: ours is {ours}, the rival's {rival}")
        figures[name] = rival["seconds"] / ours["seconds"]
        figures["timings"][name] = {"ours": ours, "rival": rival}
    return figures


def _at_size(engine: str) -> Timing:
    networks = {"tenth": country(4000), "whole": country(40_000)}
    best = _in_turn({name: partial(_ours, network, **_ENGINES[engine]) for name, network in networks.items()})
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    growth = best["whole"]["seconds"] / best["tenth"]["seconds"]
    return best["whole"] | {
        "events": networks["whole"].n_events,
        "peak_gb": peak / 1e9,
        "times_a_tenth": growth,
    }


def _german_size() -> dict[str, Any]:
    """Each in a new process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        return dict(zip(_ENGINES, pool.map(_at_size, _ENGINES), strict=True))


def _compile_seconds() -> float:
    """The first use of every engine with an empty cache."""
    program = (
        "from benchmarks.engine_networks import grid; from propagation import propagate\n"
        "for engine, order in ('simulation', 'dispatch'), ('simulation', 'fixed'), ('analytic', 'fixed'):\n"
        "    propagate(grid(2, 2), engine=engine, order=order)"
    )
    with tempfile.TemporaryDirectory() as cache:
        start = perf_counter()
        subprocess.run(
            [sys.executable, "-c", program], env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True
        )
        return perf_counter() - start


def _print(figures: dict[str, Any]) -> None:
    for name, sides in figures["timings"].items():
        errors = ", ".join(f"{side} {timing['error']:+.0%}" for side, timing in sides.items())
        print(f"{name:30}{figures[name]:8.2f} times as fast; errors: {errors}")
    for engine, one in figures["german_size"].items():
        size = f"{one['peak_gb']:.1f} GB for {one['events']:,} events"
        print(
            f"{engine:30}{one['seconds']:8.2f} s and {size}; {one['times_a_tenth']:.1f} times a tenth of them"
        )
    print(f"{'compiling':30}{figures['compile_seconds']:8.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--peer-python", help="a Python 3.12 from which to make the peer's environment")
    arguments = parser.parse_args()
    figures = _ratios(_peer_python(arguments.peer_python))
    figures |= {"german_size": _german_size(), "compile_seconds": _compile_seconds()}
    if arguments.json:
        print(json.dumps(figures, indent=2))
    else:
        _print(figures)


if __name__ == "__main__":
    main()
