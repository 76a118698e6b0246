"""How the day's cost changes with each variable.

Tracing gives every slope from one simulation, but misses the jumps in cost where two trains change order.
What it misses is measured by probes, which simulate a move both ways, and is remembered from round to round.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from assets.advice.feasibility import Space
from assets.advice.sampled_days import SampledDays
from propagation.base.arrays import Array

# Half the width of a probe. A single time soon runs into those before and after it.
_PATTERN_S, _TIME_S = 45.0, 15.0
_MEMORY = 0.9  # of a probe, from one round to the next
_PROBE_BATCHES = 4
_FELT = 0.03  # of the holds that a pattern has a part in


class Slopes:
    """Per step. The directions that it probes are the variables, followed by the whole patterns."""

    def __init__(self, days: SampledDays, space: Space, seeds: Iterator[int]) -> None:
        self._days, self._space, self._seeds = days, space, seeds
        self._n = len(space.owner)
        self._pattern = np.append(space.owner, np.arange(len(space.sizes)))
        self._is_whole = np.arange(len(self._pattern)) >= self._n
        self._stake, self._weight, self._missed, self._noise, self._traced = np.zeros((5, len(self._pattern)))
        self._held_s = np.zeros(len(days.meetings.first))

    def _with_patterns(self, by_variable: Array) -> Array:
        return np.append(by_variable, np.bincount(self._space.owner, by_variable))

    def _trace(self, steps: Array, runs: int) -> None:
        space, meetings = self._space, self._days.meetings
        slope, held_s = self._days.trace(space.shifts_s(steps), runs, next(self._seeds))
        self._traced = self._with_patterns(space.step_s * np.bincount(space.variable, slope))
        self._held_s = _MEMORY * self._held_s + held_s
        contested = meetings.claims >= 0
        rivals = space.variable[np.append(meetings.claims[contested], meetings.asks[contested])]
        self._stake = self._with_patterns(np.bincount(rivals, np.tile(self._held_s[contested], 2), self._n))

    def _zones(self) -> list[Array]:
        """For each pattern, those that feel its move: the ones that it often meets, and that they do."""
        n, held_s = len(self._space.sizes), self._days.contacts(self._held_s, self._space.pattern)
        shares = sparse.diags_array(1 / np.maximum(held_s.sum(axis=1), 1e-12)) @ held_s
        zones = sparse.eye_array(n, dtype=bool, format="csr") + (shares + shares @ shares > _FELT)
        return np.split(zones.indices, zones.indptr[1:-1])

    def _packs(self, reach: Array, zones: list[Array], n_probes: int) -> list[list[int]]:
        """The directions most in need of a probe. Those whose zones are apart share one."""
        is_free, n_variables = self._with_patterns(reach) > 0, np.bincount(self._space.owner)
        lever = np.where(self._is_whole, _PATTERN_S, _TIME_S * (n_variables[self._pattern] > 1)) * is_free
        need = lever * np.sqrt(self._stake) / (self._weight + 0.5)
        taken = np.zeros((n_probes, len(zones)), bool)
        packs: list[list[int]] = [[] for _ in range(n_probes)]
        for direction in np.argsort(-need, kind="stable")[: np.count_nonzero(need)]:
            zone = zones[self._pattern[direction]]
            if (has_room := ~taken[:, zone].any(axis=1)).any():
                taken[has_room.argmax(), zone] = True
                packs[has_room.argmax()].append(direction)
        return [pack for pack in packs if pack]

    def _probe(self, steps: Array, pack: list[int], zones: list[Array], runs: int) -> None:
        space, seed = self._space, next(self._seeds)
        widths = np.zeros(len(self._pattern))
        # With random signs, what one probe does to another's zone averages out.
        signs = np.random.default_rng(seed).choice([-1, 1], len(pack))
        widths[pack] = signs * np.where(self._is_whole[pack], _PATTERN_S, _TIME_S) / space.step_s
        move = widths[: self._n] + widths[self._n :][space.owner]
        later, earlier = (
            self._days.outcome(space.shifts_s(steps + sign * move), runs, seed, _PROBE_BATCHES).cost
            for sign in (1, -1)
        )
        for direction in pack:
            felt = np.isin(space.pattern, zones[self._pattern[direction]]) if len(pack) > 1 else slice(None)
            slopes = (later - earlier)[:, felt].sum(axis=1) / (2 * widths[direction])
            self._weight[direction] += 1
            self._missed[direction] += slopes.mean() - self._traced[direction]
            self._noise[direction] += slopes.var(ddof=1) / len(slopes)

    def _believed(self) -> Array:
        """What tracing misses in each direction, shrunk by how much of what probes found is mere noise."""
        believed = np.zeros(len(self._pattern))
        for kind in (self._is_whole, ~self._is_whole):
            known = np.flatnonzero(kind & (self._weight > 0) & (self._stake > 0))
            if len(known):
                weight, stake = self._weight[known], self._stake[known]
                mean = self._missed[known] / weight
                noise = stake * (self._noise[known] / weight).sum() / stake.sum() / np.maximum(weight, 1)
                signal = stake**2 * max((mean**2 - noise).sum(), 0) / (stake**2).sum()
                believed[known] = mean * signal / np.maximum(signal + noise, 1e-12)
        return believed

    def corrected(self, traced: Array) -> Array:
        """By variable. A whole pattern's correction is spread over the times at which it meets others."""
        owner, stake = self._space.owner, self._stake[: self._n]
        own, whole = np.split(self._believed(), [self._n])
        rest = (whole - np.bincount(owner, own)) * (self._weight[self._n :] > 0)
        return traced + own + rest[owner] * stake / np.maximum(self._stake[self._n :][owner], 1e-12)

    def traced(self, steps: Array, reach: Array, runs: int, n_probes: int) -> Array:
        """By variable, before correction. It costs two simulations for each probe, and one more."""
        self._trace(steps, runs)
        for sums in (self._weight, self._missed, self._noise):
            sums *= _MEMORY
        zones = self._zones()
        for pack in self._packs(reach, zones, n_probes):
            self._probe(steps, pack, zones, runs)
        return self._traced[: self._n]
