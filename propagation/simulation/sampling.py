"""Primary delays as flat tables, and the draw that every simulation makes from them."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from propagation.base.arrays import Array, records
from propagation.base.compiled import AT_ONCE, count_up_to, inlined
from propagation.base.random_numbers import day_levels, run_bits
from propagation.delays.primary import SCORE_LIMIT, SCORES, ConditionalDelay, PrimaryDelay
from propagation.network.disruptions import Exposure, Incidents, draw_incidents
from propagation.network.links import VEHICLE_REACH_S
from propagation.network.network import Network

CELL_BITS = 12
N_CELLS = 2**CELL_BITS
_POINTS_PER_CELL = 16
_N_SCORES = len(SCORES)
CELL_SCORES = ndtri((np.arange(N_CELLS) + 0.5) / N_CELLS).astype(np.float32)

# The bits of an event's `rules`, which spare the common event from looking any up.
LINKED, CLAIMS, RELEASES, PINNED, OCCUPIES, EXPOSED, IN_LANE, LAST = (2**bit for bit in range(8))
# What a simulation needs to move a train, left alone, to an event.
EVENT = np.dtype(
    [
        ("planned_s", "f8"),
        ("key", "u8"),
        *((name, "f4") for name in ("supplement_s", "earliest_s", "trigger_s", "yield_s")),
        *((name, "f4") for name in ("mean", "spread", "carry", "day_loading")),
        *((name, "i4") for name in ("movement", "lane")),
        ("table", "u4"),
        ("n_knots", "i2"),
        ("rules", "u2"),
    ],
    align=True,
)


class Draws(NamedTuple):
    """What is drawn once for each run of a block."""

    bits: Array
    day: Array
    incidents: Incidents


class Tables(NamedTuple):
    """Source s starts at `values[start[s]]`. The last entry of `start` and `n_knots` serves source -1.

    A plain source (no knots) is the means of N_CELLS equally likely cells. A conditional one is its knots,
    followed by their quantiles at each of SCORES.
    """

    values: Array
    start: Array
    n_knots: Array


def _flattened(source: PrimaryDelay | ConditionalDelay) -> Array:
    if isinstance(source, ConditionalDelay):
        return np.concatenate([source.lateness_s, source.quantiles_s.T.ravel()])
    n_points = N_CELLS * _POINTS_PER_CELL
    return source.quantile((np.arange(n_points) + 0.5) / n_points).reshape(N_CELLS, -1).mean(axis=1)


def tabulate(sources: tuple[PrimaryDelay | ConditionalDelay, ...]) -> Tables:
    parts = [*map(_flattened, sources), np.zeros(N_CELLS)]
    start = np.cumsum([0, *map(len, parts[:-1])])
    n_knots = [len(source.lateness_s) if isinstance(source, ConditionalDelay) else 0 for source in sources]
    return Tables(np.concatenate(parts).astype(np.float32), start, np.array([*n_knots, 0]))


def event_records(network: Network, tables: Tables, exposed: Exposure, yield_s: Array | float = 0.0) -> Array:
    rules, claims = np.zeros(network.n_events, np.uint16), network.claims
    rules[network.links.second] |= LINKED
    rules[claims.enter] |= CLAIMS
    rules[claims.leave] |= RELEASES
    rules[network.pinned] |= PINNED
    rules[np.diff(exposed.start) > 0] |= EXPOSED
    rules[network.lane >= 0] |= IN_LANE
    rules[network.train_start[1:] - 1] |= LAST
    occupied = network.conflicts.first[network.conflicts.occupies]
    rules[np.isin(network.movement, occupied) & ~network.is_first] |= OCCUPIES
    return records(
        EVENT,
        network.n_events,
        **(vars(network) | vars(network.scores)),
        yield_s=yield_s,
        table=tables.start[network.source],
        n_knots=tables.n_knots[network.source],
        rules=rules,
    )


def draw(network: Network, exposed: Exposure, seed: int, runs: Array) -> Draws:
    bits, effects = run_bits(seed, runs), network.scores.day_effects
    day = effects[(day_levels(seed, runs) * len(effects)).astype(int)].astype(float)
    return Draws(bits, day, draw_incidents(exposed.records, bits))


@inlined
def cell_of(bits: np.uint64) -> int:
    return int(bits >> np.uint64(64 - CELL_BITS))


@inlined
def own_score(cell: int, previous: float, carry: float) -> float:
    return carry * previous + np.sqrt(1.0 - carry * carry) * CELL_SCORES[cell]


@inlined
def score_place(score: float) -> float:
    """As a fractional index into SCORES."""
    within = min(max(score, -SCORE_LIMIT), SCORE_LIMIT - 1e-5)
    return (within + SCORE_LIMIT) * ((_N_SCORES - 1) / (2 * SCORE_LIMIT))


@inlined
def conditional_delay(values: Array, start: int, n_knots: int, lateness_s: float, score: float) -> float:
    return delay_at(values, start, n_knots, lateness_s, score_place(score))


@inlined
def delay_at(values: Array, start: int, n_knots: int, lateness_s: float, place: float) -> float:
    """From a conditional table, at a `score_place`."""
    along, knot, n_inner = place - int(place), np.int64(start), max(n_knots - 2, 0)
    while n_inner > AT_ONCE and values[knot + AT_ONCE] <= lateness_s:
        knot, n_inner = knot + AT_ONCE, n_inner - AT_ONCE
    knot += count_up_to(values, knot + 1, min(n_inner, AT_ONCE), np.float32(lateness_s))
    at, row, one = np.uint64(knot + (1 + int(place)) * n_knots), np.uint64(n_knots), np.uint64(1)
    below = values[at] + along * (values[at + row] - values[at])
    if n_knots == 1:
        return below
    above = values[at + one] + along * (values[at + one + row] - values[at + one])
    from_s, to_s = values[np.uint64(knot)], values[np.uint64(knot + 1)]
    return below + min(max((lateness_s - from_s) / (to_s - from_s), 0.0), 1.0) * (above - below)


@inlined
def entry_behind_vehicle(
    values: Array, event: np.void, vehicle_late_s: float, day: float, own: float
) -> float:
    """The delay at a first event whose vehicle is ready that long after the planned time."""
    score = event["mean"] + event["day_loading"] * day + event["spread"] * own
    lateness_s = max(vehicle_late_s + VEHICLE_REACH_S, 0.0)
    primary_s = conditional_delay(values, event["table"], event["n_knots"], lateness_s, score)
    return max(event["earliest_s"], max(vehicle_late_s, 0.0) + primary_s) + event["trigger_s"]
