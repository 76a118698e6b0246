"""The simulations that work through a graph: fixed order (Otsuki et al.) and pairwise (Zinser et al.).

Every node is worked out for a whole block of runs at once, which the processor does several at a time.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from propagation.base.arrays import Array, aligned, grouped
from propagation.base.compiled import kernel, part
from propagation.base.random_numbers import RUNNING, STREAM, mix, uniform
from propagation.base.result import ON_TIME_S
from propagation.graph.arcs import CONFLICT, Reach
from propagation.graph.ordering import Graph, build_graph
from propagation.network.disruptions import Exposure, exposure, time_lost_s, when_open_s
from propagation.network.links import COMES_BEFORE_ENTRY, WAITS_IN_VAIN
from propagation.network.network import Network
from propagation.network.streams import stream_holds
from propagation.simulation.sampling import (
    EXPOSED,
    Draws,
    cell_of,
    conditional_delay,
    draw,
    entry_behind_vehicle,
    event_records,
    own_score,
    tabulate,
)
from propagation.simulation.tally import Tally, Totals, add_event

_BLOCK_RUNS = 2048
_BLOCK_SAMPLES = 16_000_000
_TALLIED_EVENTS = 1_000_000  # each thread needs a tally of its own, at about 2 kB for each event
_NONE = np.float32(-np.inf)


@dataclass(frozen=True)
class Interference:
    """How one train holds another in the pairwise simulation.

    A train waits up to `patience_s` for one planned before it, instead of going first. It begins to slow down
    `caution` headways before it would have to.
    """

    patience_s: float = 0.0
    caution: float = 0.0

    def __post_init__(self) -> None:
        if not (self.patience_s >= 0 and 0 <= self.caution < np.inf):
            raise ValueError("an interference function needs a patience and a caution of at least 0")


INTERFERENCES = {
    "first_come": Interference(),
    "planned_order": Interference(patience_s=300),
    "gradual": Interference(caution=0.5),
}


class _Plan(NamedTuple):
    events: Array
    tables: Array
    train_key: Array  # by event
    run_probability: Array
    hold_start: Array
    hold_table: Array
    offset_s: float
    caution: float
    has_scores: bool


class _Block(NamedTuple):
    """The last axis of all but `batch_start` is the run."""

    batch_start: Array
    delays_s: Array  # by slot
    scores: Array  # by slot
    work: Array
    n_missing: Array  # events of trains that do not run
    n_on_time: Array


@part
def _leave_alone(
    plan: _Plan,
    exposed: Exposure,
    draws: Draws,
    number: int,
    first: bool,
    delay_s: Array,
    score: Array,
    cells: Array,
) -> None:
    """Turn the delays and scores at the train's previous event into those at this one."""
    event, tables, bits = plan.events[number], plan.tables, draws.bits
    key, supplement_s, earliest_s, trigger_s = (
        event.key,
        event.supplement_s,
        event.earliest_s,
        event.trigger_s,
    )
    if event.rules & EXPOSED:
        for run in range(len(bits)):
            begun_s = plan.events[number - 1 + first].planned_s + delay_s[run]
            delay_s[run] += time_lost_s(exposed, draws.incidents, run, number, begun_s, mix(bits[run] ^ key))
    for run in range(len(bits)):
        cells[run] = cell_of(mix(bits[run] ^ key))
    if event.n_knots:
        for run in range(len(bits)):
            own = own_score(cells[run], score[run], event.carry)
            score[run] = own
            drawn = event.mean + event.day_loading * draws.day[run] + event.spread * own
            lateness_s = np.float64(delay_s[run]) - supplement_s
            primary_s = conditional_delay(tables, event.table, event.n_knots, lateness_s, drawn)
            delay_s[run] = max(earliest_s, lateness_s + primary_s) + trigger_s
    else:
        table = tables[event.table :]
        for run in range(len(bits)):
            delay_s[run] += table[cells[run]]
        for run in range(len(bits)):
            delay_s[run] = max(earliest_s, delay_s[run] - supplement_s) + trigger_s


@part
def _wait_until_open(exposed: Exposure, event: int, planned_s: float, delay_s: Array) -> None:
    for run in range(len(delay_s)):
        time_s = planned_s + delay_s[run]
        delay_s[run] += when_open_s(exposed, event, time_s) - time_s


@part
def _hold(
    plan: _Plan, graph: Graph, draws: Draws, event: int, delays_s: Array, score: Array, work: Array
) -> None:
    """Turn the delays in the final node's slot into final ones. `work[0]` keeps those when left alone."""
    bits, record = draws.bits, plan.events[event]
    ready_s, alone_s, clear_s, other_s = delays_s[graph.slot[2 * event + 1]], work[0], work[1], work[2]
    for run in range(len(bits)):
        alone_s[run] = ready_s[run]
        clear_s[run] = _NONE
    for index in range(graph.arc_start[event], graph.arc_start[event + 1]):
        arc = graph.arcs[index]
        ahead_s = delays_s[graph.slot[arc.other]]
        probability = plan.run_probability[arc.other >> 1]
        if probability < 1:
            key = plan.train_key[arc.other >> 1] ^ RUNNING
            for run in range(len(bits)):
                other_s[run] = ahead_s[run] if uniform(bits[run] ^ key) < probability else _NONE
            ahead_s = other_s
        bound_s = clear_s if arc.kind == CONFLICT else ready_s
        theirs_s = delays_s[graph.slot[arc.other_decider]]
        ours_s = alone_s if arc.own_decider == 2 * event else delays_s[graph.slot[arc.own_decider]]
        buffer_s, lead_s, longest_wait_s = np.float32(arc.buffer_s), arc.lead_s, arc.longest_wait_s
        if arc.manner == COMES_BEFORE_ENTRY and record.n_knots:
            for run in range(len(bits)):
                late_s = np.float64(ahead_s[run] - buffer_s)
                entry_s = entry_behind_vehicle(plan.tables, record, late_s, draws.day[run], score[run])
                ready_s[run] = entry_s if ready_s[run] == alone_s[run] else max(entry_s, ready_s[run])
                alone_s[run] = min(alone_s[run], entry_s)
            continue
        cut_short_s = longest_wait_s if arc.manner == WAITS_IN_VAIN else np.float32(np.inf)
        for run in range(len(bits)):
            wanted_s = min(ahead_s[run] - buffer_s, cut_short_s)
            binds = (theirs_s[run] - ours_s[run] <= lead_s) & (wanted_s <= longest_wait_s)
            bound_s[run] = max(bound_s[run], wanted_s if binds else _NONE)
        if plan.caution and arc.kind == CONFLICT:
            for run in range(len(bits)):
                if theirs_s[run] - ours_s[run] <= lead_s:
                    too_near_s = ahead_s[run] - buffer_s + plan.caution * arc.headway_s - alone_s[run]
                    ready_s[run] = max(ready_s[run], alone_s[run] + too_near_s / (1 + plan.caution))
    offset_s = np.float32(plan.offset_s)
    for run in range(len(bits)):
        held = clear_s[run] > ready_s[run] + np.float32(1e-3)
        ready_s[run] = clear_s[run] + offset_s if held else ready_s[run]
    for hold in range(plan.hold_start[event], plan.hold_start[event + 1]):
        key = plan.events[event].key ^ (STREAM + np.uint64(hold - plan.hold_start[event]))
        for run in range(len(bits)):
            ready_s[run] += plan.tables[plan.hold_table[hold] + cell_of(mix(bits[run] ^ key))]


@kernel
def _run_block(
    plan: _Plan, graph: Graph, exposed: Exposure, draws: Draws, totals: Totals, block: _Block
) -> None:
    bits = draws.bits
    batch_start, delays_s, scores, work, n_missing, n_on_time = block
    for node in graph.nodes:
        event, slot = node >> 1, graph.slot[node]
        record, first = plan.events[event], graph.is_first[event]
        delay_s, score = delays_s[slot], scores[slot]
        if first and node & 1 == 0:
            for run in range(len(bits)):
                delay_s[run] = score[run] = 0
        elif graph.slot[node - 1] != slot:
            earlier_s, earlier_score = delays_s[graph.slot[node - 1]], scores[graph.slot[node - 1]]
            for run in range(len(bits)):
                delay_s[run] = earlier_s[run]
            for run in range(len(bits) if plan.has_scores else 0):
                score[run] = earlier_score[run]
        if node & 1 == 0:
            _leave_alone(plan, exposed, draws, event, first, delay_s, score, work[2].view(np.uint32))
            if record.rules & EXPOSED:
                _wait_until_open(exposed, event, record.planned_s, delay_s)
            continue
        _hold(plan, graph, draws, event, delays_s, score, work)
        probability = plan.run_probability[event]
        if record.rules & EXPOSED:
            _wait_until_open(exposed, event, record.planned_s, delay_s)
        if probability < 1:
            for run in range(len(bits)):
                running = uniform(bits[run] ^ plan.train_key[event] ^ RUNNING) < probability
                n_missing[run] += not running
                n_on_time[run] += running & (delay_s[run] < ON_TIME_S)
        else:
            for run in range(len(bits)):
                n_on_time[run] += delay_s[run] < np.float32(ON_TIME_S)
        add_event(totals, event, delay_s, work[0], batch_start)


class GraphSimulation:
    """Fixed order if `interference` is None, else pairwise."""

    def __init__(self, network: Network, interference: Interference | None) -> None:
        reach = Reach(reorder=False)
        if interference is not None:
            reach = Reach(reorder=True, earlier_s=3600, later_s=1500, patience_s=interference.patience_s)
        self.network = network
        self.graph, self.notes = build_graph(network, reach)
        self.n_slots = int(self.graph.slot.max()) + 1
        self.exposed = exposure(network.disruptions, network.n_events)
        holds = stream_holds(network)
        tables = tabulate(network.sources + holds.sources)
        by_event, hold_start = grouped(holds.event, network.n_events)
        self.plan = _Plan(
            event_records(network, tables, self.exposed),
            tables.values,
            network.key[network.train_start[network.train]].astype(np.uint64),
            network.run_probability.astype(float),
            hold_start,
            tables.start[len(network.sources) + holds.source[by_event]],
            float(network.offset_s),
            float(interference.caution if interference else 0),
            bool(tables.n_knots.any()),
        )

    def _add_block(self, tally: Tally, runs: Array, seed: int) -> None:
        delays_s, scores = aligned(np.float32, 2, self.n_slots, len(runs))
        n_missing, n_on_time = aligned(np.int32, 2, len(runs))
        work = aligned(np.float32, 3, len(runs))
        block = _Block(tally.batch_start(runs), delays_s, scores, work, n_missing, n_on_time)
        draws = draw(self.network, self.exposed, seed, runs)
        _run_block(self.plan, self.graph, self.exposed, draws, tally.arrays, block)
        n_events = self.network.n_events - n_missing
        tally.add_run_shares(n_on_time[n_events > 0] / n_events[n_events > 0])

    def _simulate_into(self, tally: Tally, runs: range, seed: int) -> Tally:
        most = min(max(_BLOCK_SAMPLES // self.n_slots // 16, 1) * 16, _BLOCK_RUNS)
        for first in runs[::most]:
            self._add_block(tally, np.arange(first, min(first + most, runs.stop)), seed)
        return tally

    def simulate(self, tally: Tally, runs: range, seed: int, threads: int) -> None:
        """Add `runs` to the tally."""
        n_events = self.network.n_events
        threads = max(1, min(threads, len(runs) // 64, _TALLIED_EVENTS // n_events))
        tallies = [
            tally,
            *(Tally(n_events, tally.runs, tally.thresholds_s, tally.punctual_s) for _ in range(threads - 1)),
        ]
        shares = [
            runs[len(runs) * part // threads : len(runs) * (part + 1) // threads] for part in range(threads)
        ]
        with ThreadPoolExecutor(threads) as pool:
            reduce(Tally.merge, list(pool.map(self._simulate_into, tallies, shares, [seed] * threads)))
