"""The interval-censored likelihood of every family, with a mass at zero where one is allowed."""

from typing import NamedTuple, Self

import numpy as np

# No cell is less likely than this, so that one wrong timestamp cannot decide between the families.
_LEAST_PROBABILITY = 1e-9


class Estimate(NamedTuple):
    """One row for each sample."""

    log_likelihood: np.ndarray
    parameters: np.ndarray  # (samples, the family's parameters)
    shift: np.ndarray
    zero_mass: np.ndarray
    cdf: np.ndarray  # (samples, edges)
    sensitivity: np.ndarray  # (samples, edges, estimated quantities): how the cdf moves with each

    def take(self, rows: np.ndarray | int) -> Self:
        return type(self)(*(field[rows] for field in self))


class Likelihood(NamedTuple):
    """A family's cumulative distribution (..., samples, edges), set against the samples' counts."""

    zero_mass: np.ndarray  # (..., samples, 1)
    cdf: np.ndarray  # with that mass
    probabilities: np.ndarray  # of the cells
    log: np.ndarray

    @classmethod
    def of(cls, family_cdf: np.ndarray, counts: np.ndarray, *, signed: bool) -> Self:
        """The mass takes the zeros that rounding does not explain, which is the maximum in closed form."""
        zero_mass, cdf = np.zeros_like(family_cdf[..., :1]), family_cdf
        if not signed:
            not_zero = 1 - counts[:, :1] / counts.sum(axis=1, keepdims=True)
            zero_mass = 1 - not_zero / np.maximum(1 - family_cdf[..., :1], not_zero)
            cdf = cdf + zero_mass * (1 - cdf)
        probabilities = np.maximum(in_cells(cdf, 1), 0) + _LEAST_PROBABILITY
        return cls(zero_mass, cdf, probabilities, (counts * np.log(probabilities)).sum(axis=-1))

    def estimate(self, parameters: np.ndarray, shift: np.ndarray, slopes: list[np.ndarray]) -> Estimate:
        """`slopes` are the derivatives of the family's cumulative distribution."""
        sensitivity = np.stack([*slopes, (self.zero_mass > 0) * (1 - self.cdf)], axis=-1)
        return Estimate(self.log, parameters, shift, self.zero_mass[:, 0], self.cdf, sensitivity)


def in_cells(at_edges: np.ndarray, total: float) -> np.ndarray:
    """The part of a cumulative quantity in each cell. `np.diff` takes twice as long on these small arrays."""
    parts = np.empty((*at_edges.shape[:-1], at_edges.shape[-1] + 1))
    parts[..., :-1], parts[..., -1] = at_edges, total
    parts[..., 1:] -= at_edges
    return parts
