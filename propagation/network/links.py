"""Connections and turnarounds: one train waits for another's passengers, or for its vehicle."""

from dataclasses import dataclass

import numpy as np

from propagation.base.arrays import Array

# A vehicle that is ready this long before its departure has no bearing on it.
VEHICLE_REACH_S = 300.0
HOLDS, WAITS_IN_VAIN, COMES_BEFORE_ENTRY = range(3)


@dataclass(frozen=True, eq=False)
class Links:
    """Event `second` waits until `minimum_s` after event `first`, but is never over `longest_wait_s` late
    for it. That is inf for a turnaround. `manner` is one of:

    - HOLDS, the default: the train does not wait at all for a feeder that will be too late.
    - WAITS_IN_VAIN: it waits as long as it may, and then leaves without the passengers.
    - COMES_BEFORE_ENTRY, for a turnaround into a train's first event: its entry delay follows the wait. That
      is drawn at a lateness of how far into VEHICLE_REACH_S, or past it, the vehicle is ready.
    """

    first: Array
    second: Array
    minimum_s: Array
    longest_wait_s: Array
    manner: Array = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if self.manner is None:
            object.__setattr__(self, "manner", np.full(len(self.first), HOLDS))

    @classmethod
    def none(cls) -> "Links":
        return cls(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0))
