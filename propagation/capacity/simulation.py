"""The line simulation of Zieger, Weik and Nießen (2018), section 2.2.

Each run draws a timetable (a random order of types, each a minimum headway and a buffer behind the last),
delays some trains, and then gives every train, rank by rank, the first path that is still free.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from numba import config
from numpy.typing import ArrayLike

from propagation.base.arrays import Array, require
from propagation.base.cache import cached_njit
from propagation.capacity.line import Line
from propagation.capacity.shapes import N_LEVELS, Shape, exponential

MOST_DRAWS = 20_000_000
# A train must fit into a gap of exactly its own size, whatever the rounding.
_TOLERANCE_S = 1e-6
# With less work than this for each, starting threads costs more than it saves.
_DRAWS_PER_THREAD = 50_000


@cached_njit(nogil=True)
def _sort_within_ranks(order: Array, rank: Array, ready_s: Array) -> None:
    """An insertion sort, since delays move few trains far."""
    for place in range(1, len(order)):
        train, slot = order[place], place
        while slot and ready_s[order[slot - 1]] > ready_s[train] and rank[order[slot - 1]] == rank[train]:
            order[slot] = order[slot - 1]
            slot -= 1
        order[slot] = train


@cached_njit(nogil=True)
def _reschedule(order: Array, kind: Array, ready_s: Array, headway_s: Array) -> float:
    """The total wait, if trains take the first free path in `order`, which has each type by `ready_s`."""
    n = len(order)
    # The paths given so far are a linked list between two sentinels, n and n + 1.
    time_s, behind, placed = np.empty(n + 2), np.empty(n + 2, np.int32), np.zeros(n + 2, np.int32)
    time_s[n], time_s[n + 1], behind[n] = -np.inf, np.inf, n + 1
    # A gap that one train could not use is of no use to a later one of its type. Each type therefore walks
    # the list once, which makes a run linear in the trains.
    reached = np.full(len(headway_s), n, np.int32)
    waited_s = 0.0
    for train in order:
        own = kind[train]
        ahead = reached[own]
        while True:
            after = behind[ahead]
            start_s = max(ready_s[train], time_s[ahead] + headway_s[placed[ahead], own])
            if start_s + headway_s[own, placed[after]] <= time_s[after] + _TOLERANCE_S:
                break
            ahead = after
        time_s[train], placed[train], behind[train] = start_s, own, after
        behind[ahead] = reached[own] = train
        waited_s += start_s - ready_s[train]
    return waited_s


@cached_njit(nogil=True)
def _simulate(
    kind: Array, level: Array, delay_s: Array, by_rank: Array, rank: Array, headway_s: Array, buffers_s: Array
) -> Array:
    """Mean knock-on delay as (runs, buffer tables). The first four are (runs, trains)."""
    n_runs, n = kind.shape
    knock_on_s, ready_s = np.empty((n_runs, len(buffers_s))), np.empty(n)
    own_rank, order = np.empty(n), np.empty(n, np.int32)
    for run in range(n_runs):
        for train in range(n):
            own_rank[train], order[train] = rank[kind[run, train]], by_rank[run, train]
        for table in range(len(buffers_s)):
            planned_s, ready_s[0] = 0.0, delay_s[run, 0]
            for train in range(1, n):
                headway = headway_s[kind[run, train - 1], kind[run, train]]
                planned_s += headway + buffers_s[table, level[run, train]]
                ready_s[train] = planned_s + delay_s[run, train]
            _sort_within_ranks(order, own_rank, ready_s)
            knock_on_s[run, table] = _reschedule(order, kind[run], ready_s, headway_s) / n
    return knock_on_s


class KnockOn(NamedTuple):
    mean_s: Array
    standard_error_s: Array


class LineSimulation:
    """Holds one set of random draws, so that buffers of every shape and mean meet the same delays."""

    def __init__(self, line: Line, *, trains: int = 300, runs: int = 500, seed: int = 0) -> None:
        require(min(trains, runs) >= 2, "a simulation needs at least 2 trains and 2 runs")
        require(trains * runs <= MOST_DRAWS, f"trains times runs cannot exceed {MOST_DRAWS:,}")
        self.line = line
        random, size = np.random.default_rng(seed), (runs, trains)
        self.kind = random.choice(len(line.share), size, p=line.mix).astype(np.int32)
        self.buffer_level = random.integers(N_LEVELS, size=size, dtype=np.int32)
        shapes = line.delay_shapes or (exponential(),) * len(line.share)
        delays_s = np.array([shape(mean_s) for shape, mean_s in zip(shapes, line.mean_delay_s, strict=True)])
        is_late = random.random(size) < line.delay_probability[self.kind]
        self.delay_s = is_late * delays_s[self.kind, random.integers(N_LEVELS, size=size)]
        self._by_rank = np.argsort(line.rank[self.kind], axis=1, kind="stable").astype(np.int32)

    def knock_on(self, buffers: Shape, mean_buffer_s: ArrayLike) -> KnockOn:
        """The mean knock-on delay for each train, at each mean buffer."""
        means_s = np.atleast_1d(np.asarray(mean_buffer_s, float))
        require(np.isfinite(means_s) & (means_s >= 0), "a mean buffer must be finite and not negative")
        buffers_s = np.array([buffers(mean_s) for mean_s in means_s])
        if buffers_s.shape != (len(means_s), N_LEVELS):
            raise ValueError(f"a shape must give {N_LEVELS} values for each of one or more means")

        def simulate(*draws: Array) -> Array:
            return _simulate(*draws, self.line.rank, self.line.headway_s, buffers_s)

        draws = (self.kind, self.buffer_level, self.delay_s, self._by_rank)
        threads = min(config.NUMBA_NUM_THREADS, self.kind.size * len(means_s) // _DRAWS_PER_THREAD)
        if threads > 1:
            with ThreadPoolExecutor(threads) as pool:
                runs_s = np.vstack([*pool.map(simulate, *(np.array_split(each, threads) for each in draws))])
        else:
            runs_s = simulate(*draws)
        return KnockOn(runs_s.mean(axis=0), runs_s.std(axis=0, ddof=1) / np.sqrt(len(runs_s)))
