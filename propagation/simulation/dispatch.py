"""The dispatch simulation: trains are served as they come, so they change order."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from propagation.base.arrays import grouped, records
from propagation.network.disruptions import exposure
from propagation.network.network import Network
from propagation.network.priorities import yield_s
from propagation.network.streams import entry_delays_s, with_stream_trains
from propagation.simulation.dispatch_draws import Chances
from propagation.simulation.dispatch_kernel import run_days
from propagation.simulation.dispatch_state import CLAIM, CONFLICT, LINK, Block, Plan, State
from propagation.simulation.sampling import draw, event_records, tabulate
from propagation.simulation.tally import OUTCOME, Tally

_BLOCK_SAMPLES = 24_000_000
_BLOCK_RUNS = 128


class Dispatch:
    def __init__(self, network: Network) -> None:
        self.network, self.notes = network, list[str]()
        full = with_stream_trains(network)
        tables, conflicts, links = tabulate(full.sources), full.conflicts, full.links
        by_movement, conflict_start = grouped(conflicts.second, conflicts.n_movements(full.movement))
        by_event, link_start = grouped(links.second, full.n_events)
        by_entry, claim_start = grouped(full.claims.enter, full.n_events)
        claims = full.claims.take(by_entry)
        releases, release_start = grouped(claims.leave, full.n_events)
        self.exposed = exposure(full.disruptions, full.n_events)
        self.plan = Plan(
            event_records(full, tables, self.exposed, yield_s(full)),
            full.train_start,
            full.run_probability[full.is_first].astype(float),
            tables.values,
            conflict_start.astype(np.uint32),
            records(CONFLICT, len(by_movement), **vars(conflicts))[by_movement],
            link_start,
            records(LINK, len(by_event), **vars(links), train=full.train[links.first])[by_event],
            claim_start,
            records(CLAIM, len(by_entry), **vars(claims), train=full.train[claims.enter]),
            release_start,
            releases,
            int(network.train[-1]) + 1,
            float(full.offset_s),
            Chances.of(full, tables),
        )

    def simulate(self, tally: Tally, runs: range, seed: int, threads: int) -> None:
        """Add `runs` to the tally. The threads share first a block's runs, and then its events to count."""
        n_events, n_all = self.network.n_events, len(self.plan.events)
        parts = [
            range(n_events * part // threads, n_events * (part + 1) // threads) for part in range(threads)
        ]
        states = [State.of(self.plan) for _ in range(threads)]
        most = threads * max(min(_BLOCK_SAMPLES // n_all, _BLOCK_RUNS) // threads, 1)
        outcomes = np.empty((min(most, len(runs)), n_all), OUTCOME)
        with ThreadPoolExecutor(threads) as pool:
            for first in runs[::most]:
                numbers = np.arange(first, min(first + most, runs.stop))
                draws = draw(self.network, self.exposed, seed, numbers)
                block = Block(
                    entry_delays_s(self.network.streams, draws.bits), outcomes, np.empty(len(numbers))
                )
                shares = np.array_split(np.arange(len(numbers)), threads)
                list(pool.map(partial(run_days, self.plan, self.exposed, draws, block), states, shares))
                list(pool.map(partial(tally.add, numbers, outcomes), parts))
                tally.add_run_shares(block.on_time)
        for state in states:
            tally.deadlocks += state.deadlocks[:n_events]
            tally.held_ms += state.held_ms[:n_events]
