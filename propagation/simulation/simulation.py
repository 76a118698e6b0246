"""A simulation whose runs can be shared out, over threads or machines, without changing its result."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numba
import numpy as np

from propagation.base.result import CAUSES, HEADWAY, THRESHOLDS_S, Result
from propagation.network.network import Network
from propagation.network.validation import validate, validate_request
from propagation.simulation.dispatch import Dispatch
from propagation.simulation.graph_simulation import INTERFERENCES, GraphSimulation, Interference
from propagation.simulation.tally import Tally

_NOTABLE_DEADLOCKS = 0.01
_ROUNDING_S = 0.002


@dataclass(frozen=True, eq=False)
class Simulation:
    """It can be pickled, and so can its tallies. The arguments are those of `propagate`."""

    network: Network
    order: str = "dispatch"
    runs: int = 1000
    seed: int = 0
    thresholds_s: Sequence[int] = THRESHOLDS_S
    interference: str | Interference = "first_come"

    def __post_init__(self) -> None:
        if self.order not in ("dispatch", "pairwise", "fixed"):
            raise ValueError(f"the order is dispatch, pairwise or fixed, not {self.order!r}")
        if self.runs < 1:
            raise ValueError(f"a simulation needs at least one run, not {self.runs}")
        if not isinstance(self.interference, Interference) and self.interference not in INTERFERENCES:
            raise ValueError(
                f"the interference is one of {', '.join(INTERFERENCES)}, not {self.interference!r}"
            )
        validate(self.network)
        validate_request(self.network, thresholds_s=self.thresholds_s)

    def __getstate__(self) -> dict[str, Any]:
        # The engine is quicker to build again than to send.
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def _engine(self) -> Dispatch | GraphSimulation:
        if self.order == "dispatch":
            return Dispatch(self.network)
        chosen = self.interference
        interference = INTERFERENCES[chosen] if isinstance(chosen, str) else chosen
        return GraphSimulation(self.network, interference if self.order == "pairwise" else None)

    def tally(self, runs: range, threads: int | None = None) -> Tally:
        """Simulate some of `range(self.runs)`."""
        if runs.step != 1 or runs.start < 0 or runs.stop > self.runs:
            raise ValueError(f"{runs} is not a block of the simulation's {self.runs} runs")
        if threads is not None and threads < 1:
            raise ValueError(f"a simulation needs at least one thread, not {threads}")
        tally = Tally(self.network.n_events, self.runs, self.thresholds_s, self.network.punctual_s)
        if runs:
            self._engine.simulate(tally, runs, self.seed, threads or numba.config.NUMBA_NUM_THREADS)
        return tally

    def result(self, tally: Tally, keep: Sequence[int] = ()) -> Result:
        """The result of a tally into which every run has been merged."""
        validate_request(self.network, keep=keep)
        result = tally.result(
            self.network.is_first,
            keep,
            [*self.network.notes, *self._engine.notes, *self._deadlock_notes(tally)],
        )
        if self.order != "dispatch":
            return result
        causes_s = tally.held_ms.T / (1000 * self.runs)
        rest_s = result.held_s - causes_s.sum(axis=0)
        causes_s[HEADWAY] = np.where(rest_s > _ROUNDING_S, rest_s, 0)
        return replace(result, held_by_cause_s=dict(zip(CAUSES, causes_s, strict=True)))

    def _deadlock_notes(self, tally: Tally) -> list[str]:
        per_run = tally.deadlocks.sum() / self.runs
        if per_run < _NOTABLE_DEADLOCKS:
            return []
        worst = np.argsort(-tally.deadlocks, kind="stable")[:3]
        places = "; ".join(self.network.label(event) for event in worst if tally.deadlocks[event])
        return [
            f"Trains wait for each other in a circle {per_run:,.2f} times in a simulated day. The last to "
            f"come then goes ahead, as if given another track. Most often: {places}."
        ]
