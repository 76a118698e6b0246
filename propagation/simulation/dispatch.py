"""The dispatch simulation: trains are served as they come, so they change order."""

from collections import deque
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from threading import Lock

import numpy as np

from propagation.base.arrays import Array, aligned, grouped, records
from propagation.network.conflicts import Conflicts
from propagation.network.disruptions import exposure
from propagation.network.network import Network
from propagation.network.priorities import yield_s
from propagation.network.streams import entry_delays_s, with_stream_trains
from propagation.simulation.dispatch_draws import Chances
from propagation.simulation.dispatch_kernel import run_days
from propagation.simulation.dispatch_state import (
    CLAIM,
    CONFLICT,
    LINK,
    Block,
    ClaimTable,
    LinkTable,
    Plan,
    State,
)
from propagation.simulation.sampling import draw, event_records, tabulate
from propagation.simulation.tally import OUTCOME, Tally

_BLOCK_SAMPLES = 25_000_000  # of all threads together
_BLOCK_RUNS = 128
_FEW_BLOCKS = 16
_PARTS_PER_THREAD = 3


def _conflict_lists(conflicts: Conflicts, n_movements: int) -> Array:
    order, start = grouped(conflicts.second, n_movements)
    second, is_head = conflicts.second[order], np.isin(np.arange(len(order)), start)
    place = np.where(is_head, second, n_movements + np.cumsum(~is_head) - 1)
    lists = records(
        CONFLICT, n_movements + int(np.sum(~is_head)), headway_s=0, first=n_movements - 1, next=0, occupies=0
    )
    for name, values in (
        ("headway_s", conflicts.headway_s[order]),
        ("first", conflicts.first[order]),
        ("next", np.roll(place * ~is_head, -1)),
        # All bits set, to be combined with an occupier's sign.
        ("occupies", -conflicts.occupies[order].astype(int)),
    ):
        lists[name][place] = values
    return lists


def _block_size(n_runs: int, n_events: int, threads: int) -> int:
    """A round number suits the vectors of the tally, but a few blocks must above all be shared evenly."""
    most = int(np.clip(_BLOCK_SAMPLES // (n_events * threads), 1, _BLOCK_RUNS))
    n_each = -(-n_runs // (most * threads))
    return most if n_each > _FEW_BLOCKS else -(-n_runs // (n_each * threads))


def _taken(blocks: deque[Array]) -> Array | None:
    try:
        return blocks.popleft()
    except IndexError:
        return None


class Dispatch:
    def __init__(self, network: Network) -> None:
        self.network, self.notes = network, list[str]()
        full = with_stream_trains(network)
        tables, links = tabulate(full.sources), full.links
        n_movements = full.conflicts.n_movements(full.movement) + 2
        by_event, link_start = grouped(links.second, full.n_events)
        by_entry, claim_start = grouped(full.claims.enter, full.n_events)
        claims = full.claims.take(by_entry)
        releases, release_start = grouped(claims.leave, full.n_events)
        self.exposed, self.chances = exposure(full.disruptions, full.n_events), Chances.of(full, tables)
        events = event_records(full, tables, self.exposed, yield_s(full))
        events["movement"][full.movement < 0] = n_movements - 2
        self.plan = Plan(
            events,
            full.train_start,
            full.run_probability[full.is_first].astype(float),
            tables.values,
            _conflict_lists(full.conflicts, n_movements),
            LinkTable(
                link_start,
                records(LINK, len(by_event), **vars(links), train=full.train[links.first])[by_event],
            ),
            ClaimTable(
                claim_start,
                records(CLAIM, len(by_entry), **vars(claims), train=full.train[claims.enter]),
                release_start,
                releases,
            ),
            n_movements,
            int(network.train[-1]) + 1,
            float(full.offset_s),
        )

    def run(self, state: State, numbers: Array, seed: int, outcomes: Array) -> Array:
        """Fill in a row of `outcomes` for each of the runs, and return each one's share on time."""
        draws, on_time = draw(self.network, self.exposed, seed, numbers), np.empty(len(numbers))
        block = Block(entry_delays_s(self.network.streams, draws.bits), outcomes, on_time)
        run_days(self.plan, self.chances, self.exposed, draws, block, state)
        return on_time

    def simulate(self, tally: Tally, runs: range, seed: int, threads: int) -> None:
        """Add `runs` to the tally. A thread takes a block of runs at a time, and counts it part by part."""
        n_events, n_all = self.network.n_events, len(self.plan.events)
        size = _block_size(len(runs), n_all, threads)
        blocks = deque(np.split(np.arange(runs.start, runs.stop), range(size, len(runs), size)))
        edges = np.linspace(0, n_events, _PARTS_PER_THREAD * threads + 1).astype(int)
        parts, summing = [(range(*ends), Lock()) for ends in pairwise(edges)], Lock()

        def work(thread: int) -> None:
            state, outcomes = State.of(self.plan), aligned(OUTCOME, size, n_all)
            own_first = _PARTS_PER_THREAD * thread
            while (numbers := _taken(blocks)) is not None:
                on_time = self.run(state, numbers, seed, outcomes)
                for events, counting in parts[own_first:] + parts[:own_first]:
                    with counting:
                        tally.add(numbers, outcomes, events)
                with summing:
                    tally.add_run_shares(on_time)
            with summing:
                tally.deadlocks += state.holds.deadlocks[:n_events]
                tally.held_ms += state.holds.held_ms.reshape(n_all, -1)[:n_events]

        with ThreadPoolExecutor(threads) as pool:
            try:
                list(pool.map(work, range(min(threads, len(blocks)))))
            finally:
                # After Ctrl-C the threads would otherwise do all that is left.
                blocks.clear()
