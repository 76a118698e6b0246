"""A line as capacity analysis sees it: a mix of train types, with no timetable."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from propagation.base.arrays import Array, require
from propagation.capacity.shapes import Shape


@dataclass(frozen=True, eq=False)
class Line:
    """Each array has one entry for each train type; `headway_s[first, second]` has two."""

    share: Array  # weights, of any total
    rank: Array  # the lowest goes first; trains of one rank are served as they come
    passenger: Array
    delay_probability: Array
    mean_delay_s: Array  # of the trains that are delayed
    headway_s: Array
    delay_shapes: tuple[Shape, ...] = ()  # exponential unless given

    def __post_init__(self) -> None:
        n_types = len(self.share)
        for name in ("share", "rank", "passenger", "delay_probability", "mean_delay_s", "headway_s"):
            values = np.array(getattr(self, name), float)
            shape = (n_types, n_types) if name == "headway_s" else (n_types,)
            require(
                values.shape == shape,
                f"{name} has the shape {values.shape}; {n_types} train types need {shape}",
            )
            require(np.isfinite(values) & (values >= 0), f"{name} must be finite and not negative")
            object.__setattr__(self, name, values)
        require(len(self.delay_shapes) in (0, n_types), "delay_shapes needs one shape for each train type")
        require(self.delay_probability <= 1, "delay_probability cannot exceed 1")
        require(self.share.any(), "no train type has a share above zero")
        require(self.mean_headway_s, "the minimum headways are all zero")

    @property
    def mix(self) -> Array:
        return self.share / self.share.sum()

    @property
    def mean_headway_s(self) -> float:
        return float(self.mix @ self.headway_s @ self.mix)

    @property
    def passenger_share(self) -> float:
        return float(np.average(self.passenger, weights=self.share))


def level_of_service_s(line: Line, mean_buffer_s: ArrayLike) -> Array:
    """The knock-on delay for each train that DB's Directive 405 accepts as good quality."""
    return 0.257 * np.exp(-1.3 * line.passenger_share) * (np.asarray(mean_buffer_s) + line.mean_headway_s)
