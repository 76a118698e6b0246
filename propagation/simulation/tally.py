"""Running totals of a simulation. Their size does not depend on the number of runs.

Every total is an integer, so tallies of separate blocks of runs add up to exactly the same result in any
order, on any number of threads or machines.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from propagation.base.arrays import Array, aligned
from propagation.base.cache import cached_njit
from propagation.base.compiled import inlined, kernel, part
from propagation.base.result import CAUSES, LEVELS, ON_TIME_S, Batches, Distribution, Result, carried_knock_on

OUTCOME = np.dtype([("delay_s", "f4"), ("alone_s", "f4")])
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
# So many events' totals stay in the processor's cache from one run to the next.
_TILE = 256


class Totals(NamedTuple):
    """The arrays of a Tally, for kernels to add to."""

    bin_of: Array
    counts: Array
    extremes: Array
    sums_ms: Array
    on_time: Array
    punctual_s: float


def _edges(thresholds_s: Sequence[int]) -> Array:
    ends = [start for start, _ in _BIN_STEPS_S[1:]] + [_LATEST_S]
    steps = [np.arange(start, end, step) for (start, step), end in zip(_BIN_STEPS_S, ends, strict=True)]
    # Exactly on time is common, so it has a bin of its own.
    return np.unique(np.concatenate([*steps, [1, _LATEST_S, _LATEST_S + 1], thresholds_s]))


@inlined
def _sortable(bits: np.int32) -> np.int32:
    """Turns the bits of a float32 into an integer that sorts as it does, and back."""
    return np.int32(bits ^ ((bits >> 31) & 0x7FFFFFFF))


@inlined
def _late_ms(delay_s: np.float32, before_s: np.float32) -> np.int64:
    """How much later it is than `before_s`, where early counts as on time."""
    zero = np.float32(0)
    return np.int64((max(delay_s, zero) - max(before_s, zero)) * np.float32(1000) + np.float32(0.5))


@inlined
def _second(delay_s: np.float32) -> int:
    """Its place in `bin_of`."""
    whole_s = np.floor(min(max(delay_s, np.float32(_EARLIEST_S)), np.float32(_LATEST_S)))
    return int(np.int32(whole_s)) - _EARLIEST_S


@inlined
def _widen(extremes: Array, event: int, delay_s: Array) -> None:
    # The compiler vectorises the least of integers, but not of floats.
    bounds, bits = extremes.view(np.int32), delay_s.view(np.int32)
    low, high = _sortable(bounds[0, event]), _sortable(bounds[1, event])
    for run in range(len(bits)):
        low, high = min(low, _sortable(bits[run])), max(high, _sortable(bits[run]))
    bounds[0, event], bounds[1, event] = _sortable(low), _sortable(high)


@part
def add_event(totals: Totals, event: int, delay_s: Array, alone_s: Array, batch_start: Array) -> None:
    """Count one event in a block of runs, of which batch b has `batch_start[b]:batch_start[b + 1]`.

    `alone_s`, the delays that the train would have had if left alone, is overwritten.
    """
    for batch in range(len(batch_start) - 1):
        if batch_start[batch] == batch_start[batch + 1]:
            continue
        final_s = delay_s[batch_start[batch] : batch_start[batch + 1]]
        before_s = alone_s[batch_start[batch] : batch_start[batch + 1]]
        late_ms = held_ms = on_time = np.int64(0)
        for run in range(len(final_s)):
            late_ms += _late_ms(final_s[run], np.float32(0))
            held_ms += _late_ms(final_s[run], before_s[run])
            on_time += final_s[run] < np.float32(ON_TIME_S)
        totals.sums_ms[batch, 0, event] += late_ms
        totals.sums_ms[batch, 1, event] += held_ms
        totals.on_time[batch, 0, event] += on_time
        if totals.punctual_s != ON_TIME_S:
            on_time = np.int64(0)
            for run in range(len(final_s)):
                on_time += final_s[run] < np.float32(totals.punctual_s)
        totals.on_time[batch, 1, event] += on_time
    _widen(totals.extremes, event, delay_s)
    seconds, counts, bin_of = alone_s.view(np.uint32), totals.counts[event], totals.bin_of
    for run in range(len(delay_s)):
        seconds[run] = _second(delay_s[run])
    for run in range(len(delay_s)):
        counts[bin_of[seconds[run]]] += 1


@kernel
def _add_runs(totals: Totals, outcomes: Array, batches: Array, begin: int, end: int, work: Array) -> None:
    """Count some events in runs that come one by one. The vectors lie along the events."""
    seconds, bin_of, punctual_s = work[2].view(np.uint32), totals.bin_of, np.float32(totals.punctual_s)
    for first in range(begin, end, _TILE):
        here = slice(first, min(first + _TILE, end))
        counts, low, high = totals.counts[here], totals.extremes[0][here], totals.extremes[1][here]
        delay_s, alone_s = work[0][: len(low)], work[1]
        for run in range(len(batches)):
            row, sums_ms, shares = (
                outcomes[run][here],
                totals.sums_ms[batches[run]],
                totals.on_time[batches[run]],
            )
            late_ms, held_ms, on_time, punctual = (
                sums_ms[0][here],
                sums_ms[1][here],
                shares[0][here],
                shares[1][here],
            )
            for at in range(len(row)):
                delay_s[at], alone_s[at] = row[at].delay_s, row[at].alone_s
            for at in range(len(row)):
                late_ms[at] += _late_ms(delay_s[at], np.float32(0))
                held_ms[at] += _late_ms(delay_s[at], alone_s[at])
            for at in range(len(row)):
                on_time[at] += delay_s[at] < np.float32(ON_TIME_S)
                punctual[at] += delay_s[at] < punctual_s
            for at in range(len(row)):
                one_s = delay_s[at]
                low[at], high[at], seconds[at] = min(low[at], one_s), max(high[at], one_s), _second(one_s)
            for at in range(len(row)):
                counts[at, bin_of[seconds[at]]] += 1


@cached_njit(nogil=True)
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
    def __init__(self, n_events: int, runs: int, thresholds_s: Sequence[int], punctual_s: int) -> None:
        """`runs` is the size of the whole simulation, of which this tally may hold a part."""
        self.runs, self.punctual_s = runs, punctual_s
        self.thresholds_s = tuple(thresholds_s)
        self.edges_s = _edges(thresholds_s)
        seconds = np.arange(_EARLIEST_S, _LATEST_S + 1)
        self.bin_of = (np.searchsorted(self.edges_s, seconds, side="right") - 1).astype(np.uint16)
        self.counts = np.zeros((n_events, len(self.edges_s) - 1), np.uint16 if runs < 2**16 else np.uint32)
        self.extremes = np.repeat(np.array([[np.inf], [-np.inf]], np.float32), n_events, axis=1)
        self.n_batches = min(N_BATCHES, runs)
        self.sums_ms = np.zeros((self.n_batches, 2, n_events), np.int64)  # lateness, and time held
        self.on_time = np.zeros(self.sums_ms.shape, self.counts.dtype)  # runs so, and under `punctual_s`
        self.run_shares = np.zeros(_SHARE_BINS + 1, np.int64)
        self.deadlocks = np.zeros(n_events, np.int64)  # the runs in which the event went ahead to end one
        self.held_ms = np.zeros((n_events, len(CAUSES)), np.int64)  # by cause, from the dispatch simulation

    @property
    def arrays(self) -> Totals:
        return Totals(
            self.bin_of, self.counts, self.extremes, self.sums_ms, self.on_time, float(self.punctual_s)
        )

    def batch_start(self, runs: Array) -> Array:
        """Where each batch begins among these successive runs, and where the last ends."""
        return np.searchsorted(runs * self.n_batches // self.runs, np.arange(self.n_batches + 1))

    def add(self, runs: Array, outcomes: Array, events: range) -> None:
        """Count `events` of the (runs, all events) outcomes. Threads may add different events at once."""
        work = aligned(np.float32, 3, _TILE)
        _add_runs(self.arrays, outcomes, runs * self.n_batches // self.runs, events.start, events.stop, work)

    def add_run_shares(self, on_time: Array) -> None:
        """Each run's share of events on time; NaN if no train ran."""
        np.add.at(self.run_shares, np.rint(on_time[~np.isnan(on_time)] * _SHARE_BINS).astype(int), 1)

    def merge(self, other: "Tally") -> "Tally":
        """Add the other's runs to this tally, and return it."""
        if (other.runs, other.thresholds_s, other.counts.shape) != (
            self.runs,
            self.thresholds_s,
            self.counts.shape,
        ):
            raise ValueError("only tallies of the same simulation can be merged")
        self.deadlocks += other.deadlocks
        self.held_ms += other.held_ms
        self.counts += other.counts
        self.sums_ms += other.sums_ms
        self.on_time += other.on_time
        self.run_shares += other.run_shares
        np.minimum(self.extremes[0], other.extremes[0], out=self.extremes[0])
        np.maximum(self.extremes[1], other.extremes[1], out=self.extremes[1])
        return self

    def _distribution(self, event: int) -> Distribution:
        low, high = self.edges_s[:-1], self.edges_s[1:]
        middle = np.clip(np.where(high - low == 1, low, (low + high) / 2), *self.extremes[:, event])
        return Distribution(middle, self.counts[event] / self.runs)

    def _punctuality_band(self) -> tuple[float, float]:
        cumulative = np.cumsum(self.run_shares)
        low, high = np.searchsorted(cumulative, np.array([0.1, 0.9]) * cumulative[-1]) / _SHARE_BINS
        return float(low), float(high)

    def _batches(self, is_first: Array) -> Batches:
        means = np.empty((4, self.n_batches, len(is_first)), np.float32)
        for batch, size in enumerate(np.diff(self.batch_start(np.arange(self.runs)))):
            late_s, held_s = self.sums_ms[batch] / (1000 * size)
            means[0, batch], means[1, batch] = late_s, carried_knock_on(late_s, held_s, is_first)
            np.divide(self.on_time[batch], size, out=means[2:, batch])
        return Batches(*means)

    def result(self, is_first: Array, keep: Sequence[int] = (), notes: Sequence[str] = ()) -> Result:
        if (counted := int(self.counts[0].sum())) != self.runs:
            raise ValueError(f"the tally holds {counted} runs of a simulation of {self.runs}")
        mean_delay_s, held_s = self.sums_ms.sum(axis=0) / (1000 * self.runs)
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
            batches=self._batches(is_first),
            notes=tuple(notes),
        )
