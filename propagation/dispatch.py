"""The dispatch simulation: trains are served as they come, so they change order."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from propagation.arrays import Array, grouped, records
from propagation.dispatch_kernel import CONFLICT, LINK, Plan, State, run_day
from propagation.disruptions import exposure
from propagation.network import Network
from propagation.priorities import give_way_s, rank_factor, ranks_differ
from propagation.sampling import Draws, draw, event_records, tabulate
from propagation.streams import entry_delays_s, with_stream_trains
from propagation.tally import Tally

_BLOCK_SAMPLES = 8_000_000
_BLOCK_RUNS = 64


class Block(NamedTuple):
    """Some runs in full. The first axis is the run, the second the event."""

    runs: Array
    delay_s: Array
    held_s: Array
    on_time: Array


class Dispatch:
    def __init__(self, network: Network) -> None:
        self.network, self.notes = network, list[str]()
        full = with_stream_trains(network)
        tables, conflicts, links = tabulate(full.sources), full.conflicts, full.links
        by_movement, conflict_start = grouped(conflicts.second, conflicts.n_movements(full.movement))
        by_event, link_start = grouped(links.second, full.n_events)
        self.exposed = exposure(full.disruptions, full.n_events)
        # A queue needs one number for each train, so each gives way as it would to the highest rank.
        yield_s = rank_factor(full.rank, full.rank.min()) * give_way_s(full) if ranks_differ(full) else 0.0
        self.plan = Plan(
            event_records(full, tables, self.exposed, yield_s),
            full.train_start,
            full.run_probability[full.is_first].astype(float),
            tables.values,
            conflict_start,
            records(CONFLICT, len(by_movement), **vars(conflicts))[by_movement],
            link_start,
            records(LINK, len(by_event), **vars(links), train=full.train[links.first])[by_event],
            int(network.train[-1]) + 1,
            float(full.offset_s),
        )

    def _fill(self, block: Block, draws: Draws, entry_s: Array, rows: Iterator[int], state: State) -> None:
        for row in rows:
            outputs = block.delay_s[row], block.held_s[row]
            block.on_time[row] = run_day(self.plan, state, self.exposed, draws, row, entry_s[row], *outputs)

    def blocks(
        self, runs: range, seed: int, pool: ThreadPoolExecutor, states: list[State]
    ) -> Iterator[Block]:
        """Simulate with one thread for each of `states`. Each block overwrites the one before."""
        n_events = len(self.plan.events)
        most = min(max(_BLOCK_SAMPLES // n_events, len(states)), _BLOCK_RUNS, len(runs))
        delay_s, held_s = np.empty((2, most, n_events), np.float32)
        for first in range(runs.start, runs.stop, most):
            numbers = np.arange(first, min(first + most, runs.stop))
            block = Block(numbers, delay_s[: len(numbers)], held_s[: len(numbers)], np.empty(len(numbers)))
            draws = draw(self.network, self.exposed, seed, numbers)
            entry_s = entry_delays_s(self.network.streams, draws.bits)
            list(pool.map(partial(self._fill, block, draws, entry_s, iter(range(len(numbers)))), states))
            yield block

    def simulate(self, tally: Tally, runs: range, seed: int, threads: int) -> None:
        """Add `runs` to the tally."""
        n_events = self.network.n_events
        parts = [
            range(n_events * part // threads, n_events * (part + 1) // threads) for part in range(threads)
        ]
        states = [State.of(self.plan) for _ in range(threads)]
        with ThreadPoolExecutor(threads) as pool:
            for block in self.blocks(runs, seed, pool, states):
                list(pool.map(partial(tally.add, block.runs, block.delay_s, block.held_s), parts))
                tally.add_run_shares(block.on_time)
        for state in states:
            tally.deadlocks += state.deadlocks[:n_events]
