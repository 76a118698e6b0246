"""A network restated in levels of a delay grid, as flat arrays for the analytic kernel."""

from typing import NamedTuple

import numpy as np

from propagation.analytic.adding import PIECE, TAP
from propagation.base.arrays import Array, grouped, records
from propagation.base.cache import cached_njit
from propagation.delays.families import Discrete, PiecewiseNegativeBinomial
from propagation.delays.primary import SCORES, ConditionalDelay, OnGrid, PrimaryDelay
from propagation.graph.arcs import LINK
from propagation.network.disruptions import Closure, Restriction
from propagation.network.network import Network
from propagation.network.streams import stream_holds

_EARLY_S = 900
_RANGE_S = 3 * 3600
_MOST_LEVELS = 100_000
# Good, usual and bad days, as shares of all days.
_DAY_CUTS = (0.25, 0.75)
_NORMAL = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()

_STEP = np.dtype(
    [
        *((name, "f8") for name in ("supplement", "trigger", "floor")),
        *((name, "f4") for name in ("mean", "spread", "day_loading", "run_probability")),
        *((name, "i4") for name in ("source", "kept")),
    ]
)
_SOURCE = np.dtype(
    [
        ("wander", "f8"),
        *((name, "i8") for name in ("first", "reach", "first_piece", "end_piece", "table", "n_knots")),
    ]
)
_CLOSURE = np.dtype([("begin", "f8"), ("end", "f8")])


class Grid(NamedTuple):
    """Level k is a delay of `(k - zero) * step_s`. The last level also holds all that lies above it."""

    step_s: float
    zero: int
    n_levels: int
    smooth: bool  # whether a level stands for the delays around it, or for itself alone
    negligible: float


class Plan(NamedTuple):
    steps: Array  # by event
    sources: Array
    pieces: Array
    taps: Array
    tables: Array
    closure_start: Array
    closures: Array
    hold_start: Array
    hold_source: Array
    met_before: Array  # from `earlier_meetings`
    day_effects: Array
    day_weights: Array
    offset: float


def _restriction_loss_s(network: Network) -> Array:
    loss_s = np.zeros(network.n_events)
    for one in network.disruptions:
        if isinstance(one, Restriction) and len(one.events):
            begun_s = network.planned_s[one.events - ~network.is_first[one.events]]
            np.add.at(loss_s, one.events, one.loss_s * ((one.start_s <= begun_s) & (begun_s < one.end_s)))
    return loss_s


def _closures_s(network: Network) -> tuple[Array, Array, Array]:
    """Events with the delays from which and until which they are closed, earliest first."""
    closures = sorted(
        (one for one in network.disruptions if isinstance(one, Closure)), key=lambda one: one.start_s
    )
    event = np.concatenate([np.zeros(0), *(one.events for one in closures)]).astype(np.int64)
    lengths = [len(one.events) for one in closures]
    begin_s = np.repeat([one.start_s for one in closures], lengths) - network.planned_s[event]
    return event, begin_s, np.repeat([one.end_s for one in closures], lengths) - network.planned_s[event]


def choose_grid(network: Network, step_s: float | None, range_s: float | None, *, far_tails: bool) -> Grid:
    conditional = any(isinstance(source, ConditionalDelay) for source in network.sources)
    if step_s is None:
        own_steps_s = [one.step_s for one in network.sources if isinstance(one, PiecewiseNegativeBinomial)]
        step_s = min(own_steps_s, default=10.0 if conditional else 5.0)
    if range_s is None:
        _, begin_s, end_s = _closures_s(network)
        imposed_s = np.bincount(
            network.train, np.maximum(network.trigger_s, 0) + _restriction_loss_s(network)
        )
        range_s = _RANGE_S + min(imposed_s.max() + end_s[begin_s <= 0].max(initial=0), 86400)
    if not 0 < step_s <= range_s <= step_s * _MOST_LEVELS:
        raise ValueError(
            f"the step ({step_s} s) must be above 0, and the range ({range_s} s) 1 to {_MOST_LEVELS:,} steps"
        )
    early_s = min(max(-(network.earliest_s + network.trigger_s).min(), 0), _EARLY_S)
    zero = int(np.ceil(early_s / step_s))
    smooth = not all(isinstance(source, Discrete) for source in network.sources)
    # A ConditionalDelay says nothing about what is rarer than 1 in 30,000.
    negligible = 1e-7 if conditional else 1e-14 if far_tails else 1e-11
    return Grid(float(step_s), zero, zero + int(np.ceil(range_s / step_s)) + 1, smooth, negligible)


def _variance(values: Array, probability: Array) -> float:
    return float((values - values @ probability) ** 2 @ probability)


def _sources(
    sources: tuple[PrimaryDelay | ConditionalDelay, ...], grid: Grid, most: int
) -> tuple[Array, ...]:
    rows, pieces, taps, tables = (
        [],
        list[tuple[float, int, int, int]](),
        list[tuple[float, int]](),
        [np.zeros(0)],
    )
    n_values = 0
    for source in (*sources, None):
        if isinstance(source, ConditionalDelay):
            usual = source.quantiles_s[len(source.lateness_s) // 2] / grid.step_s
            rows.append((_variance(usual, _NORMAL), 0, 0, 0, 0, n_values, len(source.lateness_s)))
            tables.append(np.concatenate([source.lateness_s, source.quantiles_s.ravel()]) / grid.step_s)
            n_values += len(tables[-1])
            continue
        first, probability, parts = (
            source.on_grid(grid.step_s, most) if source else OnGrid.dense(0, np.ones(1))
        )
        wander = _variance(np.arange(len(probability)), probability)
        rows.append((wander, first, len(probability), len(pieces), len(pieces) + len(parts), 0, 0))
        for lags, weights, ratio, stages in parts:
            pieces.append((ratio, stages, len(taps), len(taps) + len(lags)))
            taps += zip((weights * (1 - ratio) ** stages).tolist(), lags.tolist(), strict=True)
    return (
        np.array(rows, _SOURCE),
        np.array(pieces, PIECE),
        np.array(taps, TAP),
        np.concatenate(tables),
    )


def _days(network: Network) -> tuple[Array, Array, float]:
    """The effects and weights of a few kinds of day, and the variance of the effect within them."""
    effects = np.asarray(network.scores.day_effects, float)
    if not network.scores.day_loading.any():
        return np.zeros(1), np.ones(1), 0.0
    kinds = [
        kind
        for kind in np.split(np.sort(effects), [round(cut * len(effects)) for cut in _DAY_CUTS])
        if len(kind)
    ]
    weights = np.array([len(kind) for kind in kinds]) / len(effects)
    return np.array([kind.mean() for kind in kinds]), weights, weights @ [kind.var() for kind in kinds]


@cached_njit()
def earlier_meetings(arcs: Array, train: Array) -> Array:
    """For each arc, the one by which the same two trains last met, or -1."""
    before = np.full(len(arcs), -1, np.int32)
    latest = np.full(2 * (train[-1] + 1), -1, np.int32)
    for index in range(len(arcs)):
        arc = arcs[index]
        if arc.kind != LINK:
            role = 2 * train[arc.other >> 1] + arc.backward
            if latest[role] >= 0 and train[arcs[latest[role]].event] == train[arc.event]:
                before[index] = latest[role]
            latest[role] = index
    return before


def make_plan(network: Network, grid: Grid, kept: Array, met_before: Array) -> Plan:
    """`kept` numbers the events whose whole distribution is wanted, and is -1 for the others."""
    step_s, scores, holds = grid.step_s, network.scores, stream_holds(network)
    # A supplement brings longer delays back into the range.
    most = 2 * grid.n_levels + int(
        np.clip((network.supplement_s - network.trigger_s).max() / step_s, 0, _MOST_LEVELS)
    )
    sources, pieces, taps, tables = _sources(network.sources + holds.sources, grid, most)
    day_effects, day_weights, day_variance = _days(network)
    steps = records(
        _STEP,
        network.n_events,
        supplement=(network.supplement_s - _restriction_loss_s(network)) / step_s,
        trigger=network.trigger_s / step_s,
        floor=np.clip((network.earliest_s + network.trigger_s) / step_s + grid.zero, 0, grid.n_levels),
        mean=scores.mean,
        spread=np.sqrt(scores.spread**2 + day_variance * scores.day_loading**2),
        day_loading=scores.day_loading,
        run_probability=network.run_probability,
        source=network.source % len(sources),
        kept=kept,
    )
    closed, begin_s, end_s = _closures_s(network)
    by_closed, closure_start = grouped(closed, network.n_events)
    begin, end = (np.clip(edge_s / step_s + grid.zero, 0, grid.n_levels) for edge_s in (begin_s, end_s))
    by_held, hold_start = grouped(holds.event, network.n_events)
    return Plan(
        steps,
        sources,
        pieces,
        taps,
        tables,
        closure_start,
        records(_CLOSURE, len(closed), begin=begin, end=end)[by_closed],
        hold_start,
        len(network.sources) + holds.source[by_held],
        met_before,
        day_effects,
        day_weights,
        network.offset_s / step_s,
    )
