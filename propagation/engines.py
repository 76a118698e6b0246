"""The one way in to every engine."""

from collections.abc import Sequence

from propagation.analytic.engine import analyse
from propagation.base.result import THRESHOLDS_S, Result
from propagation.network.network import Network
from propagation.network.validation import validate, validate_request
from propagation.simulation.graph_simulation import Interference
from propagation.simulation.simulation import Simulation


def propagate(
    network: Network,
    *,
    engine: str = "simulation",
    order: str = "dispatch",
    runs: int = 1000,
    seed: int = 0,
    thresholds_s: Sequence[int] = THRESHOLDS_S,
    keep: Sequence[int] = (),
    threads: int | None = None,
    step_s: float | None = None,
    range_s: float | None = None,
    interference: str | Interference = "first_come",
    independent: bool = False,
) -> Result:
    """Forecast every event's delay. `keep` names the events whose whole distribution is wanted.

    `runs`, `seed` and `threads` serve the simulations, and `interference` the pairwise one. `step_s` and
    `range_s` set the grid of the analytic engines, and `independent` makes them forget, as the papers do,
    that two trains have met before.
    """
    validate_request(network, thresholds_s, keep)
    if engine == "simulation":
        simulation = Simulation(network, order, runs, seed, thresholds_s, interference)
        return simulation.result(simulation.tally(range(runs), threads), keep)
    if engine != "analytic":
        raise ValueError(f"the engine is simulation or analytic, not {engine!r}")
    if order not in ("pairwise", "fixed"):
        raise ValueError(f"there is no analytic engine with {order} order: choose pairwise or fixed")
    validate(network)
    return analyse(
        network,
        reorder=order == "pairwise",
        thresholds_s=thresholds_s,
        keep=keep,
        step_s=step_s,
        range_s=range_s,
        independent=independent,
    )
