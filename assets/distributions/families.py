"""A fitted member of a family, as a row of distribution_fits or a line file gives it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special as sp

from assets.base.errors import KnockonError
from assets.distributions.formulas import FAMILIES, TINY, Family


@dataclass(frozen=True)
class FittedDistribution:
    """Zero with probability `zero_mass`, else the family's value plus `shift_s`, held within the limits."""

    family: Family
    parameters: tuple[float, ...]
    zero_mass: float = 0.0
    shift_s: float = 0.0
    floor_s: float = -np.inf
    ceiling_s: float = np.inf

    def __post_init__(self) -> None:
        # A mixture with a negative weight or spread would still give numbers, but of no distribution.
        for name, value in zip(self.family.parameter_names, self.parameters, strict=True):
            if self.family.n_components > 1 and not name.startswith("location") and not 0 < value < np.inf:
                raise KnockonError(f"The {self.family.name} family needs a {name} above zero, not {value}.")

    @classmethod
    def from_row(cls, family: str, parameters: str | Mapping[str, float]) -> Self:
        """From the columns of distribution_fits that have these names."""
        if family not in FAMILIES:
            raise KnockonError(
                f"{family!r} is not a family of distributions. Use one of {', '.join(FAMILIES)}."
            )
        names = FAMILIES[family].parameter_names
        try:
            given = dict(json.loads(parameters) if isinstance(parameters, str) else parameters)
            if given.get("zero_mass"):
                given.setdefault("floor_s", 0.0)
            return cls(FAMILIES[family], tuple(float(given.pop(name)) for name in names), **given)
        except (KeyError, TypeError, ValueError) as error:
            raise KnockonError(
                f"The {family} family takes the parameters {', '.join(names)}, not {parameters}."
            ) from error

    def cdf(self, x: ArrayLike) -> np.ndarray:
        x = np.asarray(x, dtype=float)
        within = self.zero_mass + (1 - self.zero_mass) * self.family.cdf(x - self.shift_s, *self.parameters)
        return np.where(x < self.floor_s, 0.0, np.where(x >= self.ceiling_s, 1.0, within))

    def quantile(self, p: ArrayLike) -> np.ndarray:
        """Finite at 0 and 1 too."""
        beyond_zero = (np.asarray(p, dtype=float) - self.zero_mass) / max(1 - self.zero_mass, TINY)
        values = self.shift_s + self.family.quantile(np.clip(beyond_zero, TINY, 1 - TINY), *self.parameters)
        if self.zero_mass:
            values = np.where(beyond_zero > 0, values, 0.0)
        return np.clip(values, self.floor_s, self.ceiling_s)

    @cached_property
    def mean(self) -> float:
        # No closed form covers the limits. Levels evenly spaced in log-odds reach far into both tails.
        levels = sp.expit(np.linspace(-25, 25, 1001))
        quantiles = self.quantile(self.zero_mass + (1 - self.zero_mass) * levels)
        return float((1 - self.zero_mass) * np.average(quantiles, weights=levels * (1 - levels)))
