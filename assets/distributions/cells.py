"""Rounded times as counts between edges: the one form in which every family meets a sample."""

from typing import NamedTuple, Self

import numpy as np

# With more distinct values than this, the likelihood is that of so many order statistics and of the counts
# between them. They crowd towards the tails, where families differ most.
_EXACT_VALUES = 48
_EXACT_LEVELS = np.sin(np.linspace(0, np.pi / 2, _EXACT_VALUES)) ** 2
N_EDGES = 2 * _EXACT_VALUES + 1

_CLOCK_STEPS_S = (60, 30, 20, 15, 12, 10, 6, 5, 4, 3, 2, 1)
_ON_STEP_SHARE = 0.98  # a few times typed in by hand do not make the clock finer
_ODDS_AGAINST_CHANCE = 25  # two values 8 s apart do not show a clock that ticks every 4 s


class Cells(NamedTuple):
    """A batch of samples, one to a row. All but `edges` and `counts` have one column, so they broadcast."""

    edges: np.ndarray  # (samples, N_EDGES), padded by repeating the last
    counts: np.ndarray  # (samples, N_EDGES + 1); the first and last cells are open-ended
    resolution: np.ndarray
    lowest: np.ndarray  # this and the rest leave out the zeros of a sample that has a mass at zero
    mode: np.ndarray
    mean: np.ndarray
    sd: np.ndarray

    @classmethod
    def stack(cls, rows: list[Self]) -> Self:
        return cls(*(np.vstack(field) for field in zip(*rows, strict=True)))

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(*(field[rows] for field in self))


def detect_resolution_s(values: np.ndarray) -> float:
    """The coarsest clock step that separates the values, whatever their offset."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < 2:
        return 1.0
    offsets = distinct - distinct[counts.argmax()]
    counts[counts.argmax()] = 0  # it lies on every lattice, so it is no evidence
    for step_s in _CLOCK_STEPS_S:
        on_step = np.abs(offsets - step_s * np.round(offsets / step_s)) < 1e-3
        beyond_chance = step_s == 1 or (on_step.sum() - 1) * np.log(step_s) >= np.log(_ODDS_AGAINST_CHANCE)
        if beyond_chance and counts @ on_step >= _ON_STEP_SHARE * counts.sum():
            return float(step_s)
    # Unrounded values get a step that is small beside their spread.
    spread = np.quantile(np.abs(offsets), 0.75)
    return float(min(1.0, 10 ** np.floor(np.log10(spread / 30))))


def count_in_cells(values: np.ndarray, n_zeros: int | None, resolution_s: float) -> Cells:
    """One sample. With `n_zeros`, the values are its positive ones and its first cell holds the zeros."""
    values = np.sort(values)
    distinct, repeats = np.unique(values, return_counts=True)
    mode = distinct[repeats.argmax()]
    steps = np.round((values - mode) / resolution_s)
    exact = np.unique(steps)
    if len(exact) > _EXACT_VALUES:
        exact = steps[np.round(_EXACT_LEVELS * (len(steps) - 1)).astype(int)]
    edge_steps = np.union1d(exact - 0.5, exact + 0.5)
    edges = mode + resolution_s * edge_steps
    below = np.searchsorted(steps, edge_steps)
    rounded = mode + resolution_s * steps

    if n_zeros is not None:
        zero_edge = min(resolution_s, distinct[0]) / 2
        edges = np.maximum(np.concatenate(([zero_edge], edges)), zero_edge)
        below = n_zeros + np.concatenate(([0], below))
    edges, below = (np.pad(part, (0, N_EDGES - len(part)), mode="edge") for part in (edges, below))
    # A wrong timestamp should not send the search off from a wild start.
    tamed = np.clip(values, *rounded[[len(steps) // 100, -1 - len(steps) // 100]])
    summary = (resolution_s, rounded[0], mode, tamed.mean(), max(tamed.std(), resolution_s / 2))
    return Cells(edges, np.diff(below, prepend=0, append=below[-1]), *map(np.atleast_1d, summary))
