"""Carries delay distributions through a graph, node by node, once for each kind of day."""

from typing import NamedTuple

import numpy as np

from propagation.analytic.adding import add_conditional, add_plain, quantiles_at
from propagation.analytic.meetings import (
    Meeting,
    certain_gain,
    chance_caught_up,
    chance_later,
    closing_up,
    gain_by_maximum,
    gain_by_rule,
    with_gain,
)
from propagation.analytic.plan import Grid, Plan
from propagation.analytic.survival import (
    Row,
    ended,
    mixed,
    raised,
    spaced,
    tail,
    tails,
    total,
    trimmed,
    unreached,
)
from propagation.base.arrays import Array
from propagation.base.bare import bare
from propagation.base.compiled import inlined, kernel, merged, part
from propagation.base.lanes import LANES, n_above
from propagation.base.result import LEVELS
from propagation.graph.arcs import CONFLICT
from propagation.graph.ordering import Graph
from propagation.network.links import WAITS_IN_VAIN

# `wander` is the variance of all the primary delays of the train so far, and `jolts` that of its holds.
NODE = np.dtype([("mean", "f8"), ("wander", "f8"), ("jolts", "f8")])
OUTCOME = np.dtype([(name, "f8") for name in ("late", "late_alone", "beyond")])
# A distribution that is still a single value needs many scores to become smooth.
_FEW_SCORES, _MANY_SCORES = np.linspace(-3.875, 3.875, 32), np.linspace(-4, 4, 512)
_TAILS = 1 - LEVELS + 1e-12
MOST_SCORES = len(_MANY_SCORES)
_FEW_WEIGHTS, _MANY_WEIGHTS = (
    np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum() for z in (_FEW_SCORES, _MANY_SCORES)
)


# Where a row lies in the memory. Those of the graph's slots follow these.
PLACE = np.dtype([("start", "i8"), ("size", "i8")])
N_WORK_ROWS, ON_TIME, _SPARE, N_OWN_ROWS = 2, 2, 3, 4


class State(NamedTuple):
    """Of one kind of day."""

    day_effect: float
    memory: Array
    places: Array
    nodes: Array
    meetings: Array  # by arc
    outcomes: Array  # by event, in levels
    quantiles: Array  # by knot and then score


class Finals(NamedTuple):
    """The rows of the latest nodes, by kind of day and then node; none if there is only one kind."""

    memory: Array
    places: Array


class Output(NamedTuple):
    thresholds: Array  # in levels
    within: Array  # (thresholds, events)
    quantiles_s: Array
    kept: Array  # rows


@inlined
def _row(rows: State | Finals, number: int) -> Row:
    return Row(rows.memory, rows.places[number].start, rows.places[number].size)


@inlined
def _work(state: State) -> tuple[Row, Row]:
    return _row(state, 0), _row(state, 1)


@part
def _kept(row: Row, places: Array, number: int, grid: Grid, outcome: np.void) -> Row:
    """The spare row changes places with the one of that number.

    It loses its negligible tail, and what is past the range moves to the last level.
    """
    if row.size >= grid.n_levels:
        outcome["beyond"] += tail(row, grid.n_levels - 1)
        row = ended(row, grid.n_levels - 1)
    row = trimmed(row, grid.negligible)
    places[_SPARE].start = places[number].start
    places[number].start, places[number].size = row.start, row.size
    return row


@merged
def _leave_alone(plan: Plan, grid: Grid, state: State, event: int, before: Row) -> Row:
    step, out = plan.steps[event], _row(state, _SPARE)
    source, up = plan.sources[step.source], step.trigger - step.supplement
    if not source.n_knots:
        return add_plain(before, source, plan.pieces, plan.taps, -up, grid.negligible, out, _work(state))
    is_single = tail(before, before.size - 2) > 0.999
    scores, weights = (_MANY_SCORES, _MANY_WEIGHTS) if is_single else (_FEW_SCORES, _FEW_WEIGHTS)
    mean, origin = step.mean + step.day_loading * state.day_effect, -grid.zero - step.supplement
    quantiles_at(plan.tables, source, mean, step.spread, scores, state.quantiles)
    return add_conditional(
        before, source, plan.tables, origin, state.quantiles, weights, up, out, _work(state)
    )


@merged
def _meet(plan: Plan, graph: Graph, grid: Grid, state: State, index: int, own: Row) -> Row:
    """Apply an arc."""
    arc, nodes, (gain, work) = graph.arcs[index], state.nodes, _work(state)
    node, other = 2 * arc.event + 1, _row(state, N_OWN_ROWS + graph.slot[arc.other])
    ours, theirs = nodes[node], nodes[arc.other]
    buffer, probability = arc.buffer_s / grid.step_s, plan.steps[arc.other >> 1].run_probability * arc.exposed
    offset = plan.offset if arc.kind == CONFLICT else 0.0
    always = arc.lead_s == np.inf and arc.longest_wait_s == np.inf
    lead = 4 * grid.n_levels
    if arc.lead_s < np.inf:
        # Where the order is settled at an earlier event, the mean change since then is allowed for.
        since = theirs.mean - nodes[arc.other_decider].mean
        since -= nodes[node - 1].mean - nodes[arc.own_decider].mean
        lead = int(np.floor(arc.lead_s / grid.step_s + since))

    now, expected = state.meetings[index], np.inf
    now.closeness, now.slack = theirs.mean - buffer - ours.mean, offset
    now.their_wander, now.own_wander = theirs.wander + theirs.jolts, ours.wander
    if plan.met_before[index] >= 0:
        hold = closing_up(state.meetings[plan.met_before[index]], now, offset)
        near = max(chance_later(own, other, buffer - now.slack - hold), chance_caught_up(now))
        if arc.lead_s < np.inf:
            near -= chance_later(own, other, float(lead))
        expected = probability * near * hold

    # The levels below these cannot be held: the train is never so early, or is then sure to go first.
    low = min(max(unreached(own), unreached(other) - lead - 1), own.size)
    reach = min(other.size, own.size + lead) + 1 - int(np.floor(buffer)) + int(np.ceil(offset))
    met = Meeting(own, other, buffer, low, min(max(reach, low + 1), grid.n_levels))
    if (always and not offset) or (arc.manner == WAITS_IN_VAIN and not always):
        longest = int(min(arc.longest_wait_s / grid.step_s + 0.5, grid.n_levels)) + grid.zero
        hold = gain_by_maximum(met, longest, gain)
    else:
        last = np.floor((arc.longest_wait_s + arc.buffer_s) / grid.step_s + 1e-9) + grid.zero
        hold = gain_by_rule(met, lead, tail(other, int(min(last, other.size))), offset, gain, work)
    hold, share, certain_share = probability * hold, 1.0, 0.0
    if expected < hold:
        # Blend the holds of independent trains with those of trains that are always late together.
        least = certain_gain(met) if always and probability == 1 else 0.0
        if least < hold - 1e-12:
            share = max((expected - least) / (hold - least), 0.0)
            hold, certain_share = max(expected, least), (1 - share) * (least > 0)
    ours.mean += hold
    now.closeness -= hold
    if plan.met_before[index] < 0:
        now.room = -now.closeness
    else:
        # Holds are about the size of the train's own swings, which gives their variance from their mean.
        ours.jolts += hold * np.sqrt(
            max(ours.wander - state.meetings[plan.met_before[index]].own_wander, 0.0)
        )
    return with_gain(met, gain, probability * share, certain_share, _row(state, _SPARE))


@part
def _describe(row: Row, grid: Grid, event: int, kept: int, output: Output) -> None:
    for index in range(len(output.thresholds)):
        threshold = output.thresholds[index]
        level = int(np.floor(threshold + 0.5) if grid.smooth else np.ceil(threshold - 1e-9))
        from_here = tail(row, level - 1)
        if grid.smooth and level > 1:
            # A level stands for the delays around it, unless it towers over its neighbour.
            mass = from_here - tail(row, level)
            if abs(threshold - level) < 1e-9:
                mass = min(mass, 2 * (tail(row, level - 2) - from_here))
            from_here -= (threshold + 0.5 - level) * mass
        output.within[index, event] = min(max(1 - from_here, 0.0), 1.0)
    # Each quantile is looked for among a few evenly spread levels, and then between two of those.
    stride = LANES
    while tail(row, LANES * stride - 1) > _TAILS[-1]:
        stride *= 2
    marks = spaced(row, stride)
    for index in range(len(_TAILS)):
        begin = level = stride * n_above(marks, _TAILS[index])
        for near in range(begin, begin + stride, LANES):
            level += n_above(tails(row, near), _TAILS[index])
        output.quantiles_s[event, index] = (level - grid.zero) * grid.step_s
    for level in range(row.size if kept >= 0 else 0):
        output.kept[kept, level] = tail(row, level)


@merged
def _work_out(plan: Plan, graph: Graph, grid: Grid, state: State, node: int) -> Row:
    """Find the node's distribution on one kind of day."""
    event, places, own = node >> 1, state.places, N_OWN_ROWS + graph.slot[node]
    row, moments, outcome = _row(state, ON_TIME), state.nodes[node], state.outcomes[event]
    if node & 1 or not graph.is_first[event]:
        row, before = _row(state, N_OWN_ROWS + graph.slot[node - 1]), state.nodes[node - 1]
        moments.mean, moments.wander, moments.jolts = before.mean, before.wander, before.jolts
    floor = plan.steps[event].floor
    if node & 1:
        for arc in range(graph.arc_start[event], graph.arc_start[event + 1]):
            row = _kept(_meet(plan, graph, grid, state, arc, row), places, own, grid, outcome)
        for hold in range(plan.hold_start[event], plan.hold_start[event + 1]):
            source = plan.sources[plan.hold_source[hold]]
            row = add_plain(
                row, source, plan.pieces, plan.taps, 0.0, grid.negligible, _row(state, _SPARE), _work(state)
            )
            row = _kept(row, places, own, grid, outcome)
    else:
        row = _kept(_leave_alone(plan, grid, state, event, row), places, own, grid, outcome)
        if floor > 0:
            row = _kept(raised(row, 0.0, floor, _row(state, _SPARE)), places, own, grid, outcome)
        moments.wander += plan.sources[plan.steps[event].source].wander
    for index in range(plan.closure_start[event], plan.closure_start[event + 1]):
        closure = plan.closures[index]
        row = _kept(raised(row, closure.begin, closure.end, _row(state, _SPARE)), places, own, grid, outcome)
    if row.start != places[own].start:
        row = _kept(mixed(row, 1.0, row, 0.0, _row(state, _SPARE)), places, own, grid, outcome)
    outcome.late = total(row, grid.zero)
    moments.mean = total(row, 0) if grid.zero else outcome.late
    if not node & 1:
        outcome.late_alone = outcome.late
    elif not graph.is_first[event]:
        outcome.beyond = max(outcome.beyond, state.outcomes[event - 1].beyond)
    return row


@kernel
def propagate_rows(
    plan: Plan, graph: Graph, grid: Grid, state: State, finals: Finals, nodes: Array, output: Output
) -> None:
    """Work out `nodes` on one kind of day, and describe them unless they are to be mixed with other kinds."""
    given, arcs, now, latest = bare(plan), bare(graph), bare(state), bare(finals)
    for place, node in enumerate(nodes):
        row = _work_out(given, arcs, grid, now, node)
        if node & 1 and len(latest.places):
            latest.places[place].size = mixed(row, 1.0, row, 0.0, _row(latest, place)).size
        elif node & 1:
            _describe(row, grid, node >> 1, given.steps[node >> 1].kept, output)


@kernel
def describe_mixed(plan: Plan, grid: Grid, finals: Finals, nodes: Array, output: Output) -> None:
    """`finals` are those of every kind of day, and then two spare rows."""
    rows, weights = bare(finals), plan.day_weights
    spare = len(rows.places) - 2
    for place, node in enumerate(nodes):
        if node & 1:
            row, weight = _row(rows, place), weights[0]
            for day in range(1, len(weights)):
                other = _row(rows, day * (spare // len(weights)) + place)
                row, weight = mixed(row, weight, other, weights[day], _row(rows, spare + day % 2)), 1.0
            _describe(row, grid, node >> 1, plan.steps[node >> 1].kept, output)
