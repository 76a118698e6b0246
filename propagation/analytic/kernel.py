"""Carries delay distributions through a graph, node by node, once for each kind of day."""

from typing import NamedTuple

import numpy as np

from propagation.analytic.meetings import (
    certain_gain,
    chance_caught_up,
    chance_later,
    closing_up,
    gain_by_maximum,
    gain_by_rule,
)
from propagation.analytic.plan import Grid, Plan
from propagation.analytic.survival import (
    add_conditional,
    add_scaled,
    convolve,
    fill,
    quantiles_at,
    raise_to,
    shift,
    total,
    unreached,
)
from propagation.base.arrays import Array
from propagation.base.compiled import inlined, kernel, merged, part
from propagation.base.result import LEVELS
from propagation.graph.arcs import CONFLICT
from propagation.graph.ordering import Graph
from propagation.network.links import WAITS_IN_VAIN

# `wander` is the variance of all the primary delays of the train so far, and `jolts` that of its holds.
NODE = np.dtype([("mean", "f8"), ("wander", "f8"), ("jolts", "f8")])
OUTCOME = np.dtype([(name, "f8") for name in ("late", "late_alone", "beyond")])
# A distribution that is still a single value needs many scores to become smooth.
_FEW_SCORES, _MANY_SCORES = np.linspace(-3.875, 3.875, 32), np.linspace(-4, 4, 512)
MOST_SCORES = len(_MANY_SCORES)
_FEW_WEIGHTS, _MANY_WEIGHTS = (
    np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum() for z in (_FEW_SCORES, _MANY_SCORES)
)


class State(NamedTuple):
    """Of one kind of day."""

    day_effect: float
    rows: Array  # (slots, more than the levels)
    sizes: Array  # by slot
    nodes: Array
    memory: Array  # by arc
    outcomes: Array  # by event, in levels
    finals: Array  # the rows of the latest nodes; none if there is only one kind of day
    final_sizes: Array
    work: Array
    quantiles: Array  # (knots + 3, scores)


class Output(NamedTuple):
    thresholds: Array  # in levels
    within: Array  # (thresholds, events)
    quantiles_s: Array
    kept: Array  # rows


@part
def _trimmed(row: Array, size: int, grid: Grid, outcome: np.void) -> int:
    """The size without the negligible tail, and with what is past the range moved to the last level."""
    if size >= grid.n_levels:
        size = grid.n_levels - 1
        outcome["beyond"] += row[size]
    while size > 16 and row[size - 16] < grid.negligible:
        size -= 16
    while size > 0 and row[size - 1] < grid.negligible:
        size -= 1
    row[size] = 0.0
    return size


@inlined
def _add_plain(plan: Plan, source: int, row: Array, down: float, out: Array, work: Array) -> int:
    """Add a plain primary delay and move the sum `down`. `out` may overlap `row`. Returns the new size."""
    one = plan.sources[source]
    down -= one.first
    length = max(min(len(row) + one.reach - 1, len(out) + int(down) + 1, work.shape[1] - 1), 0)
    length = convolve(row, plan.pieces[one.first_piece : one.end_piece], plan.taps, work[0, :length], work[1])
    work[0, length] = 0.0
    size = min(max(length - int(np.floor(down)), 0), len(out) - 1)
    shift(work[0, : length + 1], down, out[:size])
    return size


@merged
def _leave_alone(plan: Plan, grid: Grid, state: State, event: int, before: Array, row: Array) -> int:
    step, work = plan.steps[event], state.work
    source = plan.sources[step.source]
    if source.n_knots:
        single = len(before) < 3 or before[-3] > 0.999
        scores, weights = (_MANY_SCORES, _MANY_WEIGHTS) if single else (_FEW_SCORES, _FEW_WEIGHTS)
        table, mean = plan.tables[source.table :], step.mean + step.day_loading * state.day_effect
        quantiles_at(table, source.n_knots, mean, step.spread, scores, state.quantiles)
        origin, up, out = -grid.zero - step.supplement, step.trigger - step.supplement, work[0, : len(row)]
        size = add_conditional(before, origin, table[: source.n_knots], state.quantiles, weights, up, out)
        shift(out[: size + 1], 0.0, row[:size])
    else:
        size = _add_plain(plan, step.source, before, step.supplement - step.trigger, row, work)
    return _raised(row, size, 0.0, step.floor) if step.floor > 0 else size


@inlined
def _raised(row: Array, size: int, begin: float, end: float) -> int:
    """Make delays from level `begin` on wait until level `end`. Returns the new size."""
    first = int(np.ceil(begin - 1e-9))
    if first > size:
        return size
    longer = min(max(size, int(end) + 1), len(row) - 1)
    fill(row[size : longer + 1], 0.0)
    raise_to(row[:longer], first, end)
    return longer


@merged
def _meet(plan: Plan, graph: Graph, grid: Grid, state: State, index: int, size: int) -> int:
    """Apply an arc. Returns the new size."""
    arc, work, nodes = graph.arcs[index], state.work, state.nodes
    node, slot = 2 * arc.event + 1, graph.slot[arc.other]
    row, other = state.rows[graph.slot[node]], state.rows[slot, : state.sizes[slot] + 1]
    own, ours, theirs = row[: size + 1], nodes[node], nodes[arc.other]
    buffer, probability = arc.buffer_s / grid.step_s, plan.steps[arc.other >> 1].run_probability * arc.exposed
    offset = plan.offset if arc.kind == CONFLICT else 0.0
    always = arc.lead_s == np.inf and arc.longest_wait_s == np.inf
    lead = 4 * grid.n_levels
    if arc.lead_s < np.inf:
        # Where the order is settled at an earlier event, the mean change since then is allowed for.
        since = theirs.mean - nodes[arc.other_decider].mean
        since -= nodes[node - 1].mean - nodes[arc.own_decider].mean
        lead = int(np.floor(arc.lead_s / grid.step_s + since))

    now, expected = state.memory[index], np.inf
    now.closeness, now.slack = theirs.mean - buffer - ours.mean, offset
    now.their_wander, now.own_wander = theirs.wander + theirs.jolts, ours.wander
    if plan.met_before[index] >= 0:
        hold = closing_up(state.memory[plan.met_before[index]], now, offset)
        near = max(chance_later(own, other, buffer - now.slack - hold, work[0]), chance_caught_up(now))
        if arc.lead_s < np.inf:
            near -= chance_later(own, other, float(lead), work[0])
        expected = probability * near * hold

    # The levels below these cannot be held: the train is never so early, or is then sure to go first.
    low = min(max(unreached(own), unreached(other) - lead - 1), size)
    row, own, buffer, lead, size = row[low:], own[low:], buffer + low, lead + low, size - low
    reach = min(len(other), len(own) + lead) - int(np.floor(buffer)) + int(np.ceil(offset))
    reach = min(max(reach, 1), grid.n_levels - low)
    fill(row[size : reach + 1], 0.0)
    gain, certain = work[5, :reach], work[6, :reach]
    if always or arc.manner == WAITS_IN_VAIN:
        shift(other, buffer, certain)
    if arc.manner == WAITS_IN_VAIN and not always:
        fill(certain[max(int(arc.longest_wait_s / grid.step_s + 0.5) + grid.zero - low, 0) :], 0.0)
        gain_by_maximum(row, certain, gain)
    elif always and not offset:
        gain_by_maximum(row, certain, gain)
    else:
        last = np.floor((arc.longest_wait_s + arc.buffer_s) / grid.step_s + 1e-9) + grid.zero
        given_up = 1.0 if last < 0 else other[int(min(last, len(other) - 1))]
        gain_by_rule(own, other, buffer, lead, given_up, offset, gain, work)
    hold, share = probability * total(gain), 1.0
    if expected < hold:
        # Blend the holds of independent trains with those of trains that are always late together.
        least = certain_gain(row, certain) if always and probability == 1 else 0.0
        if least < hold - 1e-12:
            share = max((expected - least) / (hold - least), 0.0)
            hold = max(expected, least)
            if least:
                add_scaled(row, certain, 1 - share)
    add_scaled(row, gain, probability * share)
    ours.mean += hold
    now.closeness -= hold
    if plan.met_before[index] < 0:
        now.room = -now.closeness
    else:
        # Holds are about the size of the train's own swings, which gives their variance from their mean.
        ours.jolts += hold * np.sqrt(max(ours.wander - state.memory[plan.met_before[index]].own_wander, 0.0))
    return low + max(size, reach)


@inlined
def _describe(plan: Plan, row: Array, grid: Grid, event: int, output: Output) -> None:
    size = len(row) - 1
    for index in range(len(output.thresholds)):
        threshold = output.thresholds[index]
        level = min(int(np.floor(threshold + 0.5) if grid.smooth else np.ceil(threshold - 1e-9)), size + 1)
        from_here = row[level - 1] if level > 0 else 1.0
        if grid.smooth and 1 < level <= size:
            # A level stands for the delays around it, unless it towers over its neighbour.
            mass = from_here - row[level]
            if abs(threshold - level) < 1e-9:
                mass = min(mass, 2 * (row[level - 2] - from_here))
            from_here -= (threshold + 0.5 - level) * mass
        output.within[index, event] = min(max(1 - from_here, 0.0), 1.0)
    level = 0
    for index in range(len(LEVELS)):
        above = 1 - LEVELS[index] + 1e-12
        while level + 8 < size and row[level + 8] > above:
            level += 8
        while row[level] > above:
            level += 1
        output.quantiles_s[event, index] = (level - grid.zero) * grid.step_s
    if plan.steps[event].kept >= 0:
        add_scaled(output.kept[plan.steps[event].kept], row, 1.0)


@merged
def _work_out(plan: Plan, graph: Graph, grid: Grid, state: State, node: int, outcome: np.void) -> int:
    """Find the node's distribution on one kind of day. Returns its size."""
    event, slot = node >> 1, graph.slot[node]
    row, moments = state.rows[slot, : grid.n_levels + 1], state.nodes[node]
    before = state.work[7, : grid.zero + 1]
    if node & 1 or not graph.is_first[event]:
        before = state.rows[graph.slot[node - 1], : state.sizes[graph.slot[node - 1]] + 1]
        moments.mean, moments.wander = state.nodes[node - 1].mean, state.nodes[node - 1].wander
        moments.jolts = state.nodes[node - 1].jolts
    if node & 1:
        size = len(before) - 1
        if graph.slot[node - 1] != slot:
            shift(before, 0.0, row[: size + 1])
        for arc in range(graph.arc_start[event], graph.arc_start[event + 1]):
            size = _trimmed(row, _meet(plan, graph, grid, state, arc, size), grid, outcome)
        for hold in range(plan.hold_start[event], plan.hold_start[event + 1]):
            size = _add_plain(plan, plan.hold_source[hold], row[: size + 1], 0.0, row, state.work)
            size = _trimmed(row, size, grid, outcome)
    else:
        size = _trimmed(row, _leave_alone(plan, grid, state, event, before, row), grid, outcome)
        moments.wander += plan.sources[plan.steps[event].source].wander
    for index in range(plan.closure_start[event], plan.closure_start[event + 1]):
        closure = plan.closures[index]
        size = _trimmed(row, _raised(row, size, closure.begin, closure.end), grid, outcome)
    state.sizes[slot] = size
    late = total(row[grid.zero : size])
    moments.mean = late + total(row[: min(grid.zero, size)])
    if node & 1:
        outcome["late"] += late
    else:
        outcome["late_alone"] += late
    return size


@kernel
def propagate_rows(plan: Plan, graph: Graph, grid: Grid, state: State, nodes: Array, output: Output) -> None:
    """Work out `nodes` on one kind of day, and describe them unless they are to be mixed with other kinds."""
    fill(state.work[7, : grid.zero], 1.0)
    for place, node in enumerate(nodes):
        event = node >> 1
        outcome = state.outcomes[event]
        size = _work_out(plan, graph, grid, state, node, outcome)
        if node & 1:
            row = state.rows[graph.slot[node], : size + 1]
            if not graph.is_first[event]:
                outcome.beyond = max(outcome.beyond, state.outcomes[event - 1].beyond)
            if len(state.finals):
                shift(row, 0.0, state.finals[place, : size + 1])
                state.final_sizes[place] = size
            else:
                _describe(plan, row, grid, event, output)


@kernel
def describe_mixed(
    plan: Plan, grid: Grid, nodes: Array, finals: Array, final_sizes: Array, mixed: Array, output: Output
) -> None:
    """`finals` and `final_sizes` are those of every kind of day."""
    for place, node in enumerate(nodes):
        if node & 1:
            length = 0
            for day, weight in enumerate(plan.day_weights):
                row = finals[day, place, : final_sizes[day, place] + 1]
                fill(mixed[length : len(row)], 0.0)
                add_scaled(mixed, row, weight)
                length = max(length, len(row))
            _describe(plan, mixed[:length], grid, node >> 1, output)
