"""Generated networks on which the engines are measured."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from propagation.base.arrays import Array
from propagation.delays.families import Exponential, NegativeBinomial
from propagation.delays.primary import SCORES, ConditionalDelay, PrimaryDelay, Scores
from propagation.network.conflicts import Conflicts
from propagation.network.network import Network

RUN_S, SUPPLEMENT_S, HEADWAY_S = 120.0, 12.0, 120.0


def _plain(
    planned_s: Array,
    movement: Array,
    conflicts: Conflicts,
    sources: tuple[PrimaryDelay, ...],
    supplement_s: float,
) -> Network:
    """`planned_s` and `movement` are (trains, events of each). Every run has the first of the sources."""
    n_trains, n_points = planned_s.shape
    n_events, runs = planned_s.size, np.tile(np.arange(n_points) > 0, n_trains)
    return Network(
        planned_s=planned_s.ravel().astype(float),
        train=np.repeat(np.arange(n_trains), n_points),
        supplement_s=supplement_s * runs,
        earliest_s=np.zeros(n_events),
        source=runs - 1,
        sources=sources,
        scores=Scores.neutral(n_events),
        trigger_s=np.zeros(n_events),
        key=np.random.default_rng(0).integers(0, 2**64, n_events, np.uint64),
        movement=np.broadcast_to(movement, planned_s.shape).flatten(),
        conflicts=conflicts,
        lane=np.full(n_events, -1),
        rank=np.ones(n_events),
        run_probability=np.ones(n_events),
    )


def grid(n_trains: int = 100, n_points: int = 100, buffer_s: float = 60.0) -> Network:
    """Identical trains that follow each other past the same points, with exponential delays on every run."""
    points = np.arange(n_points)
    planned_s = np.add.outer(np.arange(n_trains) * (HEADWAY_S + buffer_s), points * (RUN_S + SUPPLEMENT_S))
    conflicts = Conflicts(points, points, np.full(n_points, HEADWAY_S), np.zeros(n_points, bool))
    return _plain(planned_s, points, conflicts, (Exponential(SUPPLEMENT_S),), SUPPLEMENT_S)


def stopping_line(n_trains: int, buffer_s: float, seed: int = 0) -> Network:
    """After Otsuki et al.: five stations, where a train arrives only after the one before has left.

    Each run and dwell has a 30 s supplement and a negative binomial delay with a mean of 5 to 120 s.
    """
    events = np.arange(8)
    interval_s = 60 + HEADWAY_S + buffer_s
    planned_s = np.add.outer(np.arange(n_trains) * interval_s, events // 2 * 360 + events % 2 * 300)
    headway_s = HEADWAY_S + np.array([60, 0, 0, 0, 60])
    conflicts = Conflicts(np.array([0, 2, 4, 6, 7]), np.array([0, 1, 3, 5, 7]), headway_s, np.zeros(5, bool))
    network = _plain(
        planned_s, events, conflicts, tuple(NegativeBinomial(5.0 * mean) for mean in range(1, 25)), 30.0
    )
    chosen = np.random.default_rng(seed).integers(0, 24, network.n_events)
    return replace(network, source=np.where(network.is_first, -1, chosen))


def first_events(network: Network, n_events: int) -> Network:
    """The network cut short. It must have neutral scores and no links."""
    shorter: dict[str, Any] = {
        name: value[:n_events] for name, value in vars(network).items() if isinstance(value, np.ndarray)
    }
    return replace(network, **shorter, scores=Scores.neutral(n_events))


def _recovering(mean_s: float) -> ConditionalDelay:
    """A skewed delay that is shorter for a late train."""
    lateness_s = np.array([-120.0, -30, 0, 60, 180, 600])
    usual_s = -np.log(ndtr(-SCORES)) * mean_s
    return ConditionalDelay(lateness_s, np.outer([1.6, 1.2, 1, 0.9, 0.8, 0.75], usual_s))


def country(n_trains: int, seed: int = 0) -> Network:
    """Lines of 100 trains a day in three ranks, with 25 events each, platforms, lanes and flat crossings.

    It has what a calibrated network has: conditional delays, early running, day effects, times in minutes.
    """
    random, n_lines, points = np.random.default_rng(seed), n_trains // 100, np.arange(25)
    line, rank = np.repeat(np.arange(n_lines), 100), random.integers(1, 4, n_trains)
    start_s = 5 * 3600 + np.tile(np.arange(100), n_lines) * 660 + random.integers(0, 4, n_trains) * 60
    legs_s = np.where(points % 2, random.integers(3, 7, (n_lines, 25))[line], 1) * 60
    legs_s[:, 5::10] += (rank[:, None] - 1) * 60
    planned_s = (start_s + random.integers(0, 11, n_lines)[line] * 60)[:, None] + np.cumsum(legs_s, axis=1)
    every = np.arange(n_lines * 25)
    arrivals = every[every % 25 % 2 == 1]
    crossing = random.permutation(every[every % 25 % 8 == 4])[: 2 * n_lines].reshape(2, -1)
    first = np.concatenate([every, arrivals + 1, *crossing])
    second = np.concatenate([every, arrivals, *crossing[::-1]])
    occupies = np.repeat([False, True, False], [len(every), len(arrivals), crossing.size])
    conflicts = Conflicts(first, second, np.where(occupies, 60.0, HEADWAY_S), occupies)
    network = _plain(planned_s, line[:, None] * 25 + points, conflicts, (), 25.0)
    arrives, means_s = np.tile(points % 2 == 1, n_trains), random.uniform(15, 30, 5 * n_lines)
    days = np.sort(random.normal(size=60))
    return replace(
        network,
        sources=(_recovering(90), *map(_recovering, means_s)),
        source=np.where(network.is_first, 0, 1 + network.movement % len(means_s)),
        scores=replace(network.scores, day_loading=np.full(network.n_events, 0.15), day_effects=days),
        earliest_s=np.where(arrives, -np.inf, -30.0),
        lane=np.where(arrives, network.movement, -1),
        rank=np.repeat(rank, 25).astype(float),
        offset_s=18.0,
    )
