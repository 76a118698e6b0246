"""A first guess at what each shift saves, from pairs of trains alone. It tells the search where to look."""

import numpy as np

from assets.advice.meetings import Meetings
from propagation.base.arrays import Array
from propagation.engines import propagate
from propagation.network.network import Network

_RUNS = 128
_PAIRS_AT_ONCE = 4096


class Screen:
    """Of two trains that come too close, the one with the shorter wait gives way, and stays that late."""

    def __init__(self, network: Network, meetings: Meetings, shifts_s: Array, seed: int) -> None:
        self._shifts_s, self._n_trains = shifts_s, int(network.train[-1]) + 1
        self._gaps_s = np.unique(np.subtract.outer(*2 * [np.append(shifts_s, 0)]))
        delays_s = propagate(network.without_interaction(), runs=_RUNS, seed=seed).quantiles_s[:, ::2]
        events_left = (network.train_start[network.train + 1] - np.arange(network.n_events)).astype(
            np.float32
        )
        rows = np.flatnonzero((meetings.a < meetings.b) & (meetings.ahead_s + meetings.behind_s < 0))
        pairs, pair = np.unique(
            network.train[[meetings.a[rows], meetings.b[rows]]], axis=1, return_inverse=True
        )
        self._first, self._second = pairs
        self._cost_s = np.zeros((pairs.shape[1], len(self._gaps_s)))
        for start in range(0, len(rows), _PAIRS_AT_ONCE):
            some = rows[start : start + _PAIRS_AT_ONCE]
            a, b = meetings.a[some], meetings.b[some]
            closer_s = (delays_s[a][:, :, None] - delays_s[b][:, None, :]).reshape(len(some), -1)
            for column, gap_s in enumerate(self._gaps_s):
                b_waits_s = closer_s + (gap_s - meetings.ahead_s[some, None]).astype(np.float32)
                a_waits_s = -closer_s - (gap_s + meetings.behind_s[some, None]).astype(np.float32)
                felt = np.where(b_waits_s < a_waits_s, events_left[b, None], events_left[a, None])
                cost_s = (np.minimum(a_waits_s, b_waits_s).clip(0) * felt).mean(axis=1)
                # Once held, a train follows the other, so only their worst meeting counts.
                np.maximum.at(self._cost_s[:, column], pair[start : start + _PAIRS_AT_ONCE], cost_s)

    def _cost_at(self, gaps_s: Array) -> Array:
        return np.take_along_axis(self._cost_s, np.searchsorted(self._gaps_s, gaps_s), axis=1)

    def gains_s(self, moved_s: Array) -> Array:
        """(trains, shifts): what a train that has not moved would save by each shift."""
        first_s, second_s = moved_s[self._first, None], moved_s[self._second, None]
        now_s = self._cost_at(first_s - second_s)
        gains_s = np.zeros((self._n_trains, len(self._shifts_s)))
        np.add.at(gains_s, self._first, now_s - self._cost_at(self._shifts_s - second_s))
        np.add.at(gains_s, self._second, now_s - self._cost_at(first_s - self._shifts_s))
        return gains_s
