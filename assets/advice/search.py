"""Looks for the best timetable: by descent, and then by trying moves that slopes cannot judge.

Those are whole steps, trains that change their planned order, and one pattern moving instead of another.
"""

from collections.abc import Callable
from itertools import count

import numpy as np

from assets.advice.descent import descend
from assets.advice.feasibility import Space
from assets.advice.sampled_days import SampledDays
from assets.advice.slopes import Slopes
from assets.base.progress import log
from propagation.base.arrays import Array

TRIAL_SAMPLES, _TRIAL_RUNS = 1_500_000, (16, 1024)
_SHARE_FOR_DESCENT = 0.75
_BATCHES = 8
# A move is tried on ever more runs, in trials, for as long as it leads by so many standard errors.
_STAGES = ((0.25, 0.0), (0.75, 1.0), (2.0, 1.5))
_MOST_IN_VAIN = 400


def runs_of_trial(n_events: int) -> int:
    return int(np.clip(TRIAL_SAMPLES / n_events, *_TRIAL_RUNS))


class _Judge:
    """Compares timetables on the same sampled days, and counts the trials that this takes."""

    def __init__(self, days: SampledDays, space: Space, seed: int) -> None:
        self._days, self._space, self._seed = days, space, seed
        self._costs: dict[tuple[bytes, int], Array] = {}
        self.spent = 0.0

    def _cost(self, steps: Array, stage: int) -> Array:
        """By batch."""
        if (key := (steps.tobytes(), stage)) not in self._costs:
            n_events, size = self._days.network.n_events, _STAGES[stage][0]
            runs = int(size * runs_of_trial(n_events))
            outcome = self._days.outcome(self._space.shifts_s(steps), runs, self._seed + stage, _BATCHES)
            self._costs[key] = outcome.cost.sum(axis=1) + self._space.price @ np.abs(steps)
            # A small day's trial is cut short by the limit on runs, which leaves time for more.
            self.spent += size * max(runs / size * n_events / TRIAL_SAMPLES, 0.25)
        return self._costs[key]

    def has_seen(self, steps: Array) -> bool:
        return (steps.tobytes(), 0) in self._costs

    def prefers(self, steps: Array, to: Array) -> bool:
        gains, sizes = [], []
        for stage, (size, lead) in enumerate(_STAGES):
            gains.append(self._cost(to, stage) - self._cost(steps, stage))
            sizes.append(size)
            gain = np.average(gains, axis=0, weights=sizes)
            if gain.mean() <= lead * gain.std(ddof=1) / np.sqrt(_BATCHES) + 1e-6:
                return False
        return True


def _reordered(space: Space, steps: Array, random: np.random.Generator) -> Array:
    """Two patterns that meet change places, each going part of the way."""
    rule = random.choice(space.reversible)
    slack = space.slack(steps)[:, rule]
    earlier, later = (
        space.owner[ends[slack.argmin(), rule]] for ends in (space.rules.earlier, space.rules.later)
    )
    way = max(-slack.min(), 0)
    forwards = random.integers(way + 1)
    steps = steps + forwards * (space.owner == later) - (way - forwards) * (space.owner == earlier)
    return space.pushed(steps, later=random.random() < 0.5)


def _nudged(space: Space, steps: Array, random: np.random.Generator) -> Array:
    """One pattern goes back, or anywhere, or a little; or one of its times does."""
    moving = np.flatnonzero(steps)
    chosen = random.choice(moving if len(moving) and random.random() < 0.5 else np.flatnonzero(space.reach))
    own, by = space.owner == space.owner[chosen], random.choice([-1, 1]) * random.geometric(0.6)
    match random.choice(["back", "anywhere", "a little", "one time"], p=[0.1, 0.2, 0.25, 0.45]):
        case "back":
            return np.where(own, 0, steps)
        case "anywhere":
            by = random.integers(-space.reach[chosen], space.reach[chosen] + 1) - steps[chosen]
        case "one time":
            own = np.arange(len(steps)) == chosen
    return space.pushed(steps + by * own, later=by > 0)


def _varied(space: Space, steps: Array, most_trains: int, random: np.random.Generator) -> Array | None:
    """One random move, or a few; None if that is not feasible."""
    for _ in range(random.geometric(0.7)):
        reorders = len(space.reversible) and random.random() < 0.2
        steps = (_reordered if reorders else _nudged)(space, steps, random)
    while space.sizes[moved := space.moved(steps)].sum() > most_trains:
        steps = np.where(space.owner == random.choice(np.flatnonzero(moved)), 0, steps)
    return steps if space.allows(steps) else None


def _polished(
    judge: _Judge, space: Space, steps: Array, most_trains: int, trials: int, report: Callable[[int], None]
) -> Array:
    random, in_vain = np.random.default_rng(0), 0
    while judge.spent < trials and in_vain < _MOST_IN_VAIN:
        varied, in_vain = _varied(space, steps, most_trains, random), in_vain + 1
        while varied is not None and space.allows(varied) and not judge.has_seen(varied):
            in_vain, further = 0, 2 * varied - steps
            if not judge.prefers(varied, to=steps):
                break
            steps, varied = (
                varied,
                further if space.sizes[space.moved(further)].sum() <= most_trains else None,
            )
        report(int(judge.spent))
    return steps


def best_steps(days: SampledDays, space: Space, most_trains: int, trials: int, seed: int) -> Array:
    """It uses the seeds from `seed` on."""
    space = space.only(space.sizes <= most_trains)
    unchanged, shown = 0 * space.reach, [0]
    if not space.reach.any():
        return unchanged

    def report(spent: int) -> None:
        if (tenths := min(10 * spent // trials, 10)) > shown[0]:
            log.info("Searching for a better timetable: %d%%", 10 * tenths)
            shown[0] = tenths

    judge, first = _Judge(days, space, seed), int(_SHARE_FOR_DESCENT * trials)
    slopes = Slopes(days, space, count(seed + len(_STAGES)))
    steps = descend(space, slopes, most_trains, first, runs_of_trial(days.network.n_events), report)
    steps = steps if judge.prefers(steps, to=unchanged) else unchanged
    return _polished(judge, space, steps, most_trains, trials - first, lambda spent: report(first + spent))
