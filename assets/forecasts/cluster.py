"""Runs engines over a series of networks: here, or on a Dask cluster, with the same results."""

import asyncio
import pickle
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from itertools import pairwise
from typing import Any, TypeVar

from assets.base.errors import KnockonError
from propagation.base.result import Result
from propagation.engines import propagate
from propagation.network.network import Network
from propagation.simulation.simulation import Simulation
from propagation.simulation.tally import Tally

Label = TypeVar("Label")

_PATIENCE_S = 20
# Each block sends back a whole tally, which costs as much as simulating some tens of runs.
_LEAST_BLOCK_RUNS = 100
_BLOCKS_PER_THREAD = 2


@dataclass(frozen=True)
class Task:
    """All that a worker needs."""

    network: Network
    engine: str
    order: str
    runs: int
    seed: int
    thresholds_s: tuple[int, ...]

    def solve(self) -> Result:
        return propagate(**vars(self))

    def simulation(self) -> Simulation:
        return Simulation(self.network, self.order, self.runs, self.seed, self.thresholds_s)


def _block(task: Task, first: int, last: int) -> Tally:
    return task.simulation().tally(range(first, last), threads=1)


def _merged(task: Task, *blocks: Tally) -> Result:
    simulation = task.simulation()
    # Into an empty tally, as Dask may need the blocks again if this worker is lost.
    total = simulation.tally(range(0))
    for block in blocks:
        total.merge(block)
    return simulation.result(total)


def _own_version() -> str:
    return version("knockon")


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise KnockonError("--dask needs the optional extra: pip install 'knockon[dask]'") from None

    async def knock() -> None:
        security = distributed.Security().get_connection_args("client")
        await (await distributed.comm.connect(address, timeout=_PATIENCE_S, **security)).close()

    try:
        # A client that fails to connect cannot be closed, and would hang the command as it exits.
        asyncio.run(knock())
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        raise KnockonError(f"No Dask scheduler answers at {address}: {error}") from None
    with distributed.Client(address, timeout=_PATIENCE_S, set_as_default=False) as client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE_S)
        except (TimeoutError, distributed.exceptions.WorkerStartTimeoutError):
            raise KnockonError(f"The Dask scheduler at {address} has no workers.") from None
        try:
            if others := set(client.run(version, "knockon").values()) - {_own_version()}:
                raise ImportError(f"a worker has knockon {min(others)}")
            yield client
        except (distributed.KilledWorker, distributed.CancelledError, ImportError, OSError) as error:
            raise KnockonError(
                f"The Dask cluster at {address} failed: {error}. Its workers need knockon {_own_version()}."
            ) from None


def _submit(client: Any, task: Task, n_threads: int) -> Any:
    # Data that is scattered dies with its worker. The result of a task can be made again.
    sent = client.submit(pickle.loads, pickle.dumps(task), pure=False)
    if task.engine != "simulation":
        return client.submit(Task.solve, sent)
    n_blocks = max(min(_BLOCKS_PER_THREAD * n_threads, task.runs // _LEAST_BLOCK_RUNS), 1)
    limits = [task.runs * block // n_blocks for block in range(n_blocks + 1)]
    return client.submit(_merged, sent, *(client.submit(_block, sent, *runs) for runs in pairwise(limits)))


def _on_cluster(tasks: Iterable[tuple[Label, Task]], address: str) -> Iterator[tuple[Label, Result]]:
    with _connected(address) as client:
        waiting: deque[tuple[Label, Any]] = deque()
        for label, task in tasks:
            n_threads = sum(client.nthreads().values())
            waiting.append((label, _submit(client, task, n_threads)))
            # Enough to keep every thread busy, without holding a year of days in memory.
            while len(waiting) > n_threads + 1:
                oldest, future = waiting.popleft()
                yield oldest, future.result()
        while waiting:
            oldest, future = waiting.popleft()
            yield oldest, future.result()


def solve_each(
    tasks: Iterable[tuple[Label, Task]], dask: str | None = None
) -> Iterator[tuple[Label, Result]]:
    """Each label with its task's result, in order. `dask` is the address of a scheduler."""
    try:
        yield from _on_cluster(tasks, dask) if dask else ((label, task.solve()) for label, task in tasks)
    except ValueError as error:
        raise KnockonError(str(error)) from error
