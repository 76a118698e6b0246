"""The analytic engines: distributions in one pass, in fixed order (Otsuki et al.) or pairwise (Büker)."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import repeat

import numpy as np

from propagation.analytic.kernel import (
    MOST_SCORES,
    N_OWN_ROWS,
    N_WORK_ROWS,
    NODE,
    ON_TIME,
    OUTCOME,
    PLACE,
    Finals,
    Output,
    State,
    describe_mixed,
    propagate_rows,
)
from propagation.analytic.meetings import MEMORY
from propagation.analytic.plan import Grid, Plan, choose_grid, earlier_meetings, make_plan
from propagation.base.arrays import Array, aligned, records
from propagation.base.lanes import LANES
from propagation.base.result import LEVELS, Distribution, Result, carried_knock_on
from propagation.graph.arcs import Reach
from propagation.graph.ordering import Graph, build_graph
from propagation.network.disruptions import InfrastructureFault, Restriction, TrainFault
from propagation.network.links import COMES_BEFORE_ENTRY
from propagation.network.network import Network

_NOTABLE_BEYOND = 0.01
_NODES_AT_ONCE = 1024
# Shares of knock-on delay from which the mean delay is off by about a tenth: see docs/engines.md.
_LARGE_IF_INDEPENDENT, _LARGE_IF_REMEMBERED = 0.2, 0.4


def _feature_notes(network: Network) -> list[str]:
    notes = []
    if any(isinstance(one, InfrastructureFault | TrainFault) for one in network.disruptions):
        notes.append("Random infrastructure and train faults are left out: only a simulation can draw them.")
    if any(
        isinstance(one, Restriction) and np.isfinite([one.start_s, one.end_s]).any()
        for one in network.disruptions
    ):
        notes.append("A temporary restriction slows the trains planned in its hours, however late they run.")
    if (network.links.manner == COMES_BEFORE_ENTRY).any():
        notes.append(
            "The analytic engines turn a late vehicle in the minimum time, and leave out the spread of "
            "turns, so they pass on somewhat too little delay at termini."
        )
    if network.scores.carry.any():
        notes.append(
            "A train that loses time tends to go on losing it. The analytic engines leave that out, "
            "so they make long delays somewhat too rare."
        )
    if network.scores.day_loading.any() and len(network.scores.day_effects) > 1:
        notes.append("Differences between days are reduced to three kinds of day: good, usual and bad.")
    return notes


def _range_notes(network: Network, grid: Grid, beyond: Array) -> list[str]:
    worst = int(beyond.argmax())
    if beyond[worst] < _NOTABLE_BEYOND:
        return []
    minutes = (grid.n_levels - 1 - grid.zero) * grid.step_s / 60
    return [
        f"Delays above {minutes:.0f} min count as {minutes:.0f} min, which makes mean delays too low. Their "
        f"chance is up to {beyond[worst]:.0%} ({network.label(worst)}). A longer range avoids this."
    ]


def _price_notes(late_s: Array, knock_on_s: Array, independent: bool) -> list[str]:
    share = knock_on_s.sum() / max(late_s.sum(), 1e-9)
    if share < (_LARGE_IF_INDEPENDENT if independent else _LARGE_IF_REMEMBERED):
        return []
    effect = (
        "Taking them as independent overstates it" if independent else "An analytic engine may misjudge it"
    )
    return [
        f"The timetable is tight: {share:.0%} of the delay is knock-on, among trains that meet again and "
        f"again. {effect}. Check it with a simulation."
    ]


def _rows(sizes: list[int]) -> tuple[Array, Array]:
    """The memory and the places of empty rows, with room for those sizes."""
    widths = (np.array(sizes) // LANES + 4) * LANES
    memory, starts = aligned(float, widths.sum()), np.cumsum(widths) - widths + LANES
    memory[starts[:, None] - np.arange(LANES) - 1] = 1
    return memory, records(PLACE, len(sizes), start=starts, size=sizes)


def _state(plan: Plan, graph: Graph, grid: Grid, day_effect: float) -> State:
    work = max(grid.n_levels + max(plan.sources["reach"].max(), grid.n_levels) + 2, MOST_SCORES)
    n_others = N_OWN_ROWS - N_WORK_ROWS + graph.slot.max() + 1
    memory, places = _rows([work] * N_WORK_ROWS + [grid.n_levels] * n_others)
    memory[places[ON_TIME]["start"] :][: grid.zero], places[ON_TIME]["size"] = 1, grid.zero
    return State(
        day_effect,
        memory,
        places,
        np.zeros(len(graph.nodes), NODE),
        np.zeros(len(graph.arcs), MEMORY),
        np.zeros(len(plan.steps), OUTCOME),
        aligned(float, plan.sources["n_knots"].max() * MOST_SCORES),
    )


def _propagated(plan: Plan, graph: Graph, grid: Grid, output: Output) -> Array:
    """Fill in `output`, with a thread for each kind of day. Returns the outcomes, averaged over the kinds."""
    states = [_state(plan, graph, grid, float(effect)) for effect in plan.day_effects]
    if len(states) == 1:
        propagate_rows(
            plan, graph, grid, states[0], Finals(np.zeros(0), np.zeros(0, PLACE)), graph.nodes, output
        )
    else:
        finals = Finals(*_rows([grid.n_levels] * (len(states) * _NODES_AT_ONCE + 2)))
        by_day = [Finals(finals.memory, places) for places in np.split(finals.places[:-2], len(states))]
        work = partial(propagate_rows, plan, graph, grid)
        with ThreadPoolExecutor(len(states)) as pool:
            for nodes in np.split(graph.nodes, range(_NODES_AT_ONCE, len(graph.nodes), _NODES_AT_ONCE)):
                list(pool.map(work, states, by_day, repeat(nodes), repeat(output)))
                describe_mixed(plan, grid, finals, nodes, output)
    mean = sum(
        weight * state.outcomes.view(float) for weight, state in zip(plan.day_weights, states, strict=True)
    )
    return np.asarray(mean).view(OUTCOME)


def analyse(
    network: Network,
    *,
    reorder: bool,
    thresholds_s: Sequence[int],
    keep: Sequence[int],
    step_s: float | None,
    range_s: float | None,
    independent: bool,
) -> Result:
    # Only a whole distribution can show the far tails, which are a fifth of the work.
    n_events, grid = network.n_events, choose_grid(network, step_s, range_s, far_tails=len(keep) > 0)
    graph, notes = build_graph(network, Reach(reorder))
    wanted, kept = np.unique(np.asarray(keep, np.int64)), np.full(n_events, -1)
    kept[wanted] = np.arange(len(wanted))
    met_before = earlier_meetings(graph.arcs, network.train.astype(np.int64))
    plan = make_plan(network, grid, kept, np.full_like(met_before, -1) if independent else met_before)
    output = Output(
        np.asarray(thresholds_s, float) / grid.step_s + grid.zero,
        np.empty((len(thresholds_s), n_events)),
        np.empty((n_events, len(LEVELS)), np.float32),
        np.zeros((len(wanted), grid.n_levels)),
    )
    outcomes = _propagated(plan, graph, grid, output)
    late_s, alone_s = outcomes["late"] * grid.step_s, outcomes["late_alone"] * grid.step_s
    held_s, beyond = np.maximum(late_s - alone_s, 0), np.clip(outcomes["beyond"], 0, 1)
    levels_s = (np.arange(grid.n_levels) - grid.zero) * grid.step_s
    notes += _feature_notes(network) + _range_notes(network, grid, beyond)
    knock_on_s = carried_knock_on(late_s, held_s, graph.is_first)
    if met_before.max(initial=-1) >= 0:
        notes += _price_notes(late_s, knock_on_s, independent)
    return Result(
        mean_delay_s=late_s,
        held_s=held_s,
        knock_on_s=knock_on_s,
        within=dict(zip(thresholds_s, output.within, strict=True)),
        quantiles_s=output.quantiles_s,
        beyond_range=beyond,
        distributions={
            int(event): Distribution(levels_s, np.maximum(-np.diff(row, prepend=1), 0))
            for event, row in zip(wanted, output.kept, strict=True)
        },
        notes=(*network.notes, *notes),
    )
