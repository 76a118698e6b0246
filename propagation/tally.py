"""Running totals of a simulation. Their size does not depend on the number of runs.

Every total is an integer, so tallies of separate blocks of runs add up to exactly the same result in any
order, on any number of threads or machines.
"""

from collections.abc import Sequence

import numpy as np
from numba import njit

from propagation.arrays import Array
from propagation.result import LEVELS, ON_TIME_S, Batches, Distribution, Result, carried_knock_on

N_BATCHES = 16
_EARLIEST_S, _LATEST_S = -7200, 86400
# (from, step): fine near the plan and coarse far from it.
_BIN_STEPS_S = (
    (_EARLIEST_S, 900),
    (-1800, 100),
    (-600, 30),
    (-300, 12),
    (-120, 4),
    (240, 10),
    (600, 30),
    (1800, 120),
    (3600, 300),
    (7200, 1800),
    (21600, 21600),
)
_SHARE_BINS = 10_000
_TILE = 64


def _edges(thresholds_s: Sequence[int]) -> Array:
    ends = [start for start, _ in _BIN_STEPS_S[1:]] + [_LATEST_S]
    steps = [np.arange(start, end, step) for (start, step), end in zip(_BIN_STEPS_S, ends, strict=True)]
    # Exactly on time is common, so it has a bin of its own.
    return np.unique(np.concatenate([*steps, [1, _LATEST_S, _LATEST_S + 1], thresholds_s]))


@njit(cache=True, nogil=True)
def _add(
    delay_s: Array,
    held_s: Array,
    batch: Array,
    begin: int,
    end: int,
    bin_of: Array,
    counts: Array,
    extremes: Array,
    totals: Array,
) -> None:
    for tile in range(begin, end, _TILE):
        for run in range(len(batch)):
            sums = totals[batch[run]]
            for event in range(tile, min(tile + _TILE, end)):
                delay = delay_s[run, event]
                counts[
                    event, bin_of[int(min(max(np.float64(delay), _EARLIEST_S), _LATEST_S) - _EARLIEST_S)]
                ] += 1
                extremes[0, event] = min(extremes[0, event], delay)
                extremes[1, event] = max(extremes[1, event], delay)
                sums[0, event] += int(max(delay, 0.0) * 1000.0 + 0.5)
                sums[1, event] += int(held_s[run, event] * 1000.0 + 0.5)
                sums[2, event] += delay < ON_TIME_S


@njit(cache=True, nogil=True)
def _quantiles(counts: Array, edges: Array, extremes: Array, runs: int) -> Array:
    quantiles = np.empty((len(counts), len(LEVELS)), np.float32)
    for event in range(len(counts)):
        at, below = 0, 0
        for place, level in enumerate(LEVELS):
            while below + counts[event, at] < level * runs:
                below += counts[event, at]
                at += 1
            low = max(edges[at], extremes[0, event])
            high = low if edges[at + 1] - edges[at] == 1 else min(edges[at + 1], extremes[1, event])
            quantiles[event, place] = low + (high - low) * (level * runs - below) / counts[event, at]
    return quantiles


class Tally:
    def __init__(self, n_events: int, runs: int, thresholds_s: Sequence[int]) -> None:
        """`runs` is the size of the whole simulation, of which this tally may hold a part."""
        self.runs = runs
        self.thresholds_s = tuple(thresholds_s)
        self.edges_s = _edges(thresholds_s)
        seconds = np.arange(_EARLIEST_S, _LATEST_S + 1)
        self.bin_of = (np.searchsorted(self.edges_s, seconds, side="right") - 1).astype(np.uint16)
        self.counts = np.zeros((n_events, len(self.edges_s) - 1), np.uint32)
        self.extremes = np.repeat(np.array([[np.inf], [-np.inf]], np.float32), n_events, axis=1)
        # By batch: lateness in ms, time held in ms, runs on time.
        self.totals = np.zeros((min(N_BATCHES, runs), 3, n_events), np.int64)
        self.run_shares = np.zeros(_SHARE_BINS + 1, np.int64)

    def batch_of(self, runs: Array) -> Array:
        return runs * len(self.totals) // self.runs

    def add(self, runs: Array, delay_s: Array, held_s: Array, events: range) -> None:
        """Count `events` of the (runs, all events) arrays. Threads may add different events at once."""
        bounds = (events.start, events.stop)
        _add(
            delay_s,
            held_s,
            self.batch_of(runs),
            *bounds,
            self.bin_of,
            self.counts,
            self.extremes,
            self.totals,
        )

    def add_run_shares(self, on_time: Array) -> None:
        """Each run's share of events on time; NaN if no train ran."""
        np.add.at(self.run_shares, np.rint(on_time[~np.isnan(on_time)] * _SHARE_BINS).astype(int), 1)

    def merge(self, other: "Tally") -> None:
        self.counts += other.counts
        self.totals += other.totals
        self.run_shares += other.run_shares
        np.minimum(self.extremes[0], other.extremes[0], out=self.extremes[0])
        np.maximum(self.extremes[1], other.extremes[1], out=self.extremes[1])

    def _distribution(self, event: int) -> Distribution:
        low, high = self.edges_s[:-1], self.edges_s[1:]
        middle = np.clip(np.where(high - low == 1, low, (low + high) / 2), *self.extremes[:, event])
        return Distribution(middle, self.counts[event] / self.runs)

    def _punctuality_band(self) -> tuple[float, float]:
        cumulative = np.cumsum(self.run_shares)
        low, high = np.searchsorted(cumulative, np.array([0.1, 0.9]) * cumulative[-1]) / _SHARE_BINS
        return float(low), float(high)

    def result(self, is_first: Array, keep: Sequence[int] = (), notes: Sequence[str] = ()) -> Result:
        mean_delay_s, held_s = self.totals[:, :2].sum(axis=0) / (1000 * self.runs)
        sizes = np.diff(-(-np.arange(len(self.totals) + 1) * self.runs // len(self.totals)))
        by_batch = np.empty(self.totals.shape, np.float32)
        for means, (late, held, on_time), size in zip(by_batch, self.totals, sizes, strict=True):
            means[0], means[2] = late / (1000 * size), on_time / size
            means[1] = carried_knock_on(late / (1000 * size), held / (1000 * size), is_first)
        return Result(
            mean_delay_s=mean_delay_s,
            held_s=held_s,
            knock_on_s=carried_knock_on(mean_delay_s, held_s, is_first),
            within={
                threshold: self.counts[:, : np.searchsorted(self.edges_s, threshold)].sum(axis=1) / self.runs
                for threshold in self.thresholds_s
            },
            quantiles_s=_quantiles(self.counts, self.edges_s, self.extremes, self.runs),
            beyond_range=self.counts[:, -1] / self.runs,
            distributions={event: self._distribution(event) for event in keep},
            punctuality_band=self._punctuality_band(),
            batches=Batches(by_batch[:, 0], by_batch[:, 1], by_batch[:, 2]),
            notes=tuple(notes),
        )
