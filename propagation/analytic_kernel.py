"""Carries delay distributions through a graph, node by node, once for each kind of day."""

from typing import NamedTuple

import numpy as np

from propagation.analytic_plan import Grid, Plan
from propagation.arcs import CONFLICT
from propagation.arrays import Array
from propagation.compiled import kernel, part
from propagation.graph import Graph
from propagation.meetings import apply_gain, certain_gain, expected_hold, gain_by_maximum, gain_by_rule
from propagation.result import LEVELS
from propagation.survival import (
    add_conditional,
    add_scaled,
    convolve,
    fill,
    quantiles_at,
    raise_to,
    shift,
    total,
)

# `wander` is the variance of all the primary delays of the train so far.
NODE = np.dtype([("mean", "f8"), ("wander", "f8")])
OUTCOME = np.dtype([(name, "f8") for name in ("late", "late_alone", "beyond", "repeated")])
# A distribution that is still a single value needs many scores to become smooth.
_FEW_SCORES, _MANY_SCORES = np.linspace(-4, 4, 33), np.linspace(-4, 4, 513)
MOST_SCORES = len(_MANY_SCORES)
_FEW_WEIGHTS, _MANY_WEIGHTS = (
    np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum() for z in (_FEW_SCORES, _MANY_SCORES)
)


class State(NamedTuple):
    rows: Array  # (slots, days, levels + 1)
    sizes: Array  # (slots, days)
    nodes: Array  # (nodes, days)
    memory: Array  # (arcs, days)
    work: Array
    quantiles: Array  # (knots, scores)


class Output(NamedTuple):
    outcomes: Array  # by event, in levels
    thresholds: Array  # in levels
    within: Array  # (thresholds, events)
    quantiles_s: Array
    kept: Array  # rows


@part
def _trimmed(row: Array, size: int, grid: Grid, outcome: np.void, weight: float) -> int:
    """The size without the negligible tail, and with what is past the range moved to the last level."""
    if size >= grid.n_levels:
        size = grid.n_levels - 1
        outcome["beyond"] += weight * row[size]
    while size > 16 and row[size - 16] < grid.negligible:
        size -= 16
    while size > 0 and row[size - 1] < grid.negligible:
        size -= 1
    row[size] = 0.0
    return size


@part
def _add_plain(plan: Plan, source: int, row: Array, size: int, down: float, out: Array, work: Array) -> int:
    """Add a plain primary delay and move the sum `down`. `out` may be `row`. Returns the new size."""
    one = plan.sources[source]
    down -= one.first
    length = max(min(size + one.reach, len(out) + int(down) + 1, work.shape[1] - 1), 0)
    convolve(row, size, plan.pieces[one.first_piece : one.end_piece], plan.taps, work[0, :length], work[1])
    work[0, length] = 0.0
    size = min(max(length - int(np.floor(down)), 0), len(out) - 1)
    shift(work[0], length, down, out[:size])
    return size


@part
def _leave_alone(
    plan: Plan, grid: Grid, state: State, event: int, day: int, before: Array, size: int, row: Array
) -> int:
    step, work = plan.steps[event], state.work
    source = plan.sources[step.source]
    if source.n_knots:
        single = before[max(size - 2, 0)] > 0.999 or size < 2
        scores, weights = (_MANY_SCORES, _MANY_WEIGHTS) if single else (_FEW_SCORES, _FEW_WEIGHTS)
        table, mean = plan.tables[source.table :], step.mean + step.day_loading * plan.day_effects[day]
        quantiles_at(table, source.n_knots, mean, step.spread, scores, state.quantiles)
        origin, up, out = -grid.zero - step.supplement, step.trigger - step.supplement, work[0, : len(row)]
        size = add_conditional(
            before, size, origin, table[: source.n_knots], state.quantiles, weights, up, out
        )
        shift(out, size, 0.0, row[:size])
    else:
        size = _add_plain(plan, step.source, before, size, step.supplement - step.trigger, row, work)
    if step.floor > 0:
        end = min(max(size, int(step.floor) + 1), grid.n_levels)
        fill(row[size:end], 0.0)
        raise_to(row[:end], 0, step.floor, 1.0)
        return end
    return size


@part
def _wait_until_open(closures: Array, row: Array, size: int) -> int:
    for index in range(len(closures)):
        begin = int(np.ceil(closures[index].begin - 1e-9))
        if begin <= size:
            end = min(max(size, int(closures[index].end) + 1), len(row) - 1)
            fill(row[size : end + 1], 0.0)
            raise_to(row[:end], begin, closures[index].end, row[begin - 1] if begin else 1.0)
            size = end
    return size


@part
def _meet(
    plan: Plan, graph: Graph, grid: Grid, state: State, index: int, day: int, size: int, remember: bool
) -> tuple[int, float]:
    """Apply an arc. Returns the new size, and the mean hold if the two trains have met before."""
    arc, work, nodes = graph.arcs[index], state.work, state.nodes
    node, slot = 2 * arc.event + 1, graph.slot[arc.other]
    own, other, other_size = state.rows[graph.slot[node], day], state.rows[slot, day], state.sizes[slot, day]
    buffer, probability = arc.buffer_s / grid.step_s, plan.steps[arc.other >> 1].run_probability
    offset = plan.offset if arc.kind == CONFLICT else 0.0
    always = arc.lead_s == np.inf and arc.longest_wait_s == np.inf
    lead = 2 * grid.n_levels
    if arc.lead_s < np.inf:
        # Where the order is settled at an earlier event, the mean change since then is allowed for.
        since = nodes[arc.other, day].mean - nodes[arc.other_decider, day].mean
        since -= nodes[node - 1, day].mean - nodes[arc.own_decider, day].mean
        lead = int(np.floor(arc.lead_s / grid.step_s + since))
    reach = min(other_size, size + lead) - int(np.floor(buffer)) + int(np.ceil(offset)) + 1
    reach = min(max(reach, 1), grid.n_levels)
    fill(own[size : reach + 1], 0.0)
    gain, certain = work[5, :reach], work[6, :reach]
    if always:
        shift(other, other_size, buffer, certain)
    if always and not offset:
        held = gain_by_maximum(own, certain, gain)
    else:
        last = np.floor((arc.longest_wait_s + arc.buffer_s) / grid.step_s + 1e-9) + grid.zero
        given_up = 1.0 if last < 0 else other[int(min(last, other_size))]
        held = gain_by_rule(own, size, other, other_size, buffer, lead, given_up, offset, gain, work)
    independent = probability * total(gain)

    now, share, least = state.memory[index, day], 1.0, 0.0
    now.closeness = nodes[arc.other, day].mean - buffer - nodes[node, day].mean
    now.their_wander, now.own_wander = nodes[arc.other, day].wander, nodes[node, day].wander
    now.slack, now.slack_variance, now.held = offset, 0.0, probability * held
    repeated = plan.met_before[index] >= 0
    if repeated and remember:
        expected = expected_hold(state.memory[plan.met_before[index], day], now, offset)
        if always and probability == 1:
            least = certain_gain(own, certain)
        if independent > least + 1e-12:
            share = min(max((expected - least) / (independent - least), 0.0), 1.0)
    apply_gain(own, gain, probability * share, certain if least else gain, 1 - share if least else 0.0)
    hold = share * independent + (1 - share) * least
    nodes[node, day].mean += hold
    now.closeness -= hold
    return max(size, reach), hold if repeated else 0.0


@part
def _describe(row: Array, size: int, grid: Grid, event: int, output: Output) -> None:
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


@kernel
def propagate_rows(
    plan: Plan, graph: Graph, grid: Grid, state: State, output: Output, remember: bool
) -> None:
    rows, sizes, nodes, work = state.rows, state.sizes, state.nodes, state.work
    on_time, mixed = work[7], work[8]
    fill(on_time[: grid.zero], 1.0)
    for node in graph.nodes:
        event, slot = node >> 1, graph.slot[node]
        starts = graph.is_first[event] and node & 1 == 0
        outcome, closures = (
            output.outcomes[event],
            plan.closures[plan.closure_start[event] : plan.closure_start[event + 1]],
        )
        mixed_size = 0
        for day in range(len(plan.day_weights)):
            weight, row, moments = plan.day_weights[day], rows[slot, day], nodes[node, day]
            before = on_time if starts else rows[graph.slot[node - 1], day]
            size = grid.zero if starts else sizes[graph.slot[node - 1], day]
            moments.wander = 0.0 if starts else nodes[node - 1, day].wander
            if node & 1:
                moments.mean = nodes[node - 1, day].mean
                if graph.slot[node - 1] != slot:
                    shift(before, size, 0.0, row[: size + 1])
                for arc in range(graph.arc_start[event], graph.arc_start[event + 1]):
                    size, repeated = _meet(plan, graph, grid, state, arc, day, size, remember)
                    size = _trimmed(row, size, grid, outcome, weight)
                    outcome.repeated += weight * repeated
                for hold in range(plan.hold_start[event], plan.hold_start[event + 1]):
                    size = _add_plain(plan, plan.hold_source[hold], row, size, 0.0, row, work)
                    size = _trimmed(row, size, grid, outcome, weight)
            else:
                size = _leave_alone(plan, grid, state, event, day, before, size, row)
                size = _trimmed(row, size, grid, outcome, weight)
                moments.wander += plan.sources[plan.steps[event].source].wander
            if len(closures):
                size = _trimmed(row, _wait_until_open(closures, row, size), grid, outcome, weight)
            sizes[slot, day] = size
            late = total(row[grid.zero : size])
            moments.mean = late + total(row[: min(grid.zero, size)])
            if node & 1 == 0:
                outcome.late_alone += weight * late
                continue
            outcome.late += weight * late
            if len(plan.day_weights) > 1:
                fill(mixed[mixed_size : size + 1], 0.0)
                add_scaled(mixed, row[:size], weight)
            mixed_size = max(mixed_size, size)
        if node & 1:
            final = mixed if len(plan.day_weights) > 1 else rows[slot, 0]
            _describe(final, mixed_size, grid, event, output)
            if not graph.is_first[event]:
                outcome.beyond = max(outcome.beyond, output.outcomes[event - 1].beyond)
            if plan.steps[event].kept >= 0:
                add_scaled(output.kept[plan.steps[event].kept], final[:mixed_size], 1.0)
