"""Looks for the few trains whose shift saves most.

Each round simulates the shifts that might be best, updates what is believed of them, and makes the surest.
"""

import numpy as np

from assets.advice.meetings import REACH_S, Feasibility, find_meetings
from assets.advice.screening import Screen
from assets.advice.trials import Move, Saving, Trials
from assets.base.progress import log
from propagation.base.arrays import Array
from propagation.network.network import Network

_RUNS = 64
_CHECK_RUNS = 256
_SHARE_ONLY_LOOKING = 0.25  # of the rounds, before the first move is made
_SIGMAS = 1.5
# How wrong the first guess may be, as a share of the knock-on delay of a train in that neighbourhood.
_DOUBT = 0.4
_LEAST_NOISE_S = 1.0
_LEAST_GAIN_S = 5.0


class _Beliefs:
    """By how much each shift beats its first guess. A train's shifts in one direction tend to err alike."""

    def __init__(self, shifts_s: Array, doubt_s: Array) -> None:
        size = np.abs(shifts_s) / np.abs(shifts_s).max()
        alike = np.minimum.outer(size, size) * (np.outer(shifts_s, shifts_s) > 0)
        self._shifts_s, self._prior = shifts_s, doubt_s[:, None, None] ** 2 * alike
        self._covariance = self._prior.copy()
        self.error_s = np.zeros((len(doubt_s), len(shifts_s)))

    @property
    def sigma_s(self) -> Array:
        return np.sqrt(self._covariance.diagonal(axis1=1, axis2=2).clip(0))

    def learn(self, saving: Saving, guess_s: Array) -> None:
        train, shift = saving.move.train, np.searchsorted(self._shifts_s, saving.move.shift_s)
        # A shift leaves primary delays as they are, so all lateness saved is knock-on too, and counting it
        # keeps the search from favouring shifts that merely change which delay is called what.
        gain_s = (saving.knock_on_s + saving.delay_s) / 2
        noise = gain_s.var(ddof=1) / len(gain_s) + _LEAST_NOISE_S**2
        along = self._covariance[train, shift].copy()
        weight = along / (along[shift] + noise)
        self.error_s[train] += weight * (gain_s.mean() - guess_s[train, shift] - self.error_s[train, shift])
        self._covariance[train] -= np.outer(weight, along)

    def forget(self, trains: Array) -> None:
        self.error_s[trains], self._covariance[trains] = 0, self._prior[trains]


class Search:
    """`shifts_s` are in increasing order. It uses the seeds from `seed` to `seed + trials`."""

    def __init__(self, network: Network, order: str, shifts_s: Array, frozen: Array, seed: int) -> None:
        meetings = find_meetings(network, REACH_S + shifts_s.max())
        self.trials = Trials(network, order, meetings)
        self._feasibility = Feasibility(network, meetings, shifts_s)
        self._screen = Screen(network, meetings, shifts_s, seed)
        self._shifts_s, self._frozen, self._seed = shifts_s, frozen, seed
        self._moved_s = np.zeros(len(frozen))
        suffered_s, meet = (
            self.trials.outcome(self._moved_s, _RUNS, seed).knock_on_s.mean(axis=0),
            self.trials.meet,
        )
        self._beliefs = _Beliefs(shifts_s, _DOUBT * (meet @ suffered_s) / meet.sum(axis=1))

    def _open(self) -> Array:
        return self._feasibility.allowed(self._moved_s) & ~(self._frozen | (self._moved_s != 0))[:, None]

    def _most_promising(self, guess_s: Array) -> list[Move]:
        """Each train's best hope in each direction, the highest first."""
        hope_s = np.where(self._open(), guess_s + self._beliefs.error_s + _SIGMAS * self._beliefs.sigma_s, 0)
        by_direction = hope_s.reshape(2 * len(hope_s), -1)
        best = by_direction.argmax(axis=1) + np.arange(len(by_direction)) * by_direction.shape[1]
        best = best[np.argsort(-hope_s.flat[best], kind="stable")]
        trains, shifts = np.unravel_index(best[hope_s.flat[best] > _LEAST_GAIN_S], hope_s.shape)
        return [
            Move(int(train), shift_s) for train, shift_s in zip(trains, self._shifts_s[shifts], strict=True)
        ]

    def _make_surest(self, guess_s: Array, count: int) -> None:
        sure_s = np.where(self._open(), guess_s + self._beliefs.error_s - self._beliefs.sigma_s, 0)
        for _ in range(count):
            train, shift = np.unravel_index(sure_s.argmax(), sure_s.shape)
            if sure_s[train, shift] < _LEAST_GAIN_S:
                return
            self._moved_s[train] = self._shifts_s[shift]
            neighbours = self.trials.neighbours(int(train))
            sure_s[neighbours] = 0
            self._beliefs.forget(neighbours)

    def best_shifts_s(self, most_moves: int, trials: int) -> Array:
        """For each train; 0 for those that stay."""
        n_rounds = int(np.sqrt(trials))
        for number in range(1, n_rounds + 1):
            log.info("Trying retimings: round %d of %d", number, n_rounds)
            guess_s = self._screen.gains_s(self._moved_s)
            packs = self.trials.packed(self._most_promising(guess_s), trials // n_rounds)
            for saving in self.trials.savings(self._moved_s, packs, _RUNS, self._seed + number):
                self._beliefs.learn(saving, guess_s)
            progress = (number / n_rounds - _SHARE_ONLY_LOOKING) / (1 - _SHARE_ONLY_LOOKING)
            self._make_surest(guess_s, round(most_moves * progress) - int(np.count_nonzero(self._moved_s)))
        log.info("Checking each retiming")
        for saving in self.trials.contributions(self._moved_s, _CHECK_RUNS, self._seed + n_rounds + 1):
            if min(saving.knock_on_s.mean(), saving.delay_s.mean()) <= 0:
                self._moved_s[saving.move.train] = 0
        return self._moved_s
