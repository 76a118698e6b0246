"""The one way in to every engine."""

from collections.abc import Sequence

import numba

from propagation.dispatch import simulate_dispatch
from propagation.network import Network
from propagation.result import Result
from propagation.tally import Tally


def propagate(
    network: Network,
    *,
    engine: str = "simulation",
    order: str = "dispatch",
    runs: int = 1000,
    seed: int = 0,
    thresholds_s: Sequence[int] = (180, 300, 360),
    keep: Sequence[int] = (),
    threads: int | None = None,
) -> Result:
    """Forecast every event's delay. `keep` names the events whose whole distribution is wanted."""
    if (engine, order) != ("simulation", "dispatch"):
        raise ValueError(f"there is no {engine} engine with {order} order")
    tally = Tally(network.n_events, runs, thresholds_s)
    simulate_dispatch(network, tally, range(runs), seed, threads or numba.config.NUMBA_NUM_THREADS)
    return tally.result(network.is_first, keep)
