"""The one description of a day's timetable that every engine takes."""

from dataclasses import dataclass, field, replace

import numpy as np

from propagation.base.arrays import Array
from propagation.base.result import ON_TIME_S
from propagation.delays.primary import ConditionalDelay, PrimaryDelay, Scores
from propagation.network.claims import Claims
from propagation.network.conflicts import Conflicts
from propagation.network.disruptions import Disruption
from propagation.network.links import Links

# Trains are numbered within this many bits.
TRAIN_BITS = 22


@dataclass(frozen=True, eq=False)
class Stream:
    """Trains known only as a rate, such as freight. Their intervals are Gamma distributed."""

    movement: Array  # along their route
    after_s: Array  # time from the first movement to each
    start_s: float
    end_s: float
    mean_interval_s: float
    variation: float = 1.0  # of the intervals: standard deviation over mean
    rank: float = 1.0
    lane: Array | None = None  # as in Network
    claims: Claims = field(default_factory=Claims.none)  # their events count along the route


@dataclass(frozen=True, eq=False)
class Network:
    """Arrays have one entry for each event. Events are grouped by train, in running order.

    Left alone, a train's delay at an event is

        lateness = previous delay - supplement_s        (the previous delay is 0 at its first event)
        delay = max(earliest_s, lateness + primary delay) + trigger_s

    and conflicts, lanes, claims and links can then hold it for longer.
    """

    planned_s: Array
    train: Array  # 0, 0, 0, 1, 1, 2, ...
    supplement_s: Array
    earliest_s: Array  # the lowest delay: 0 forbids early running, -inf allows any
    source: Array  # index into `sources`; -1 for no primary delay
    sources: tuple[PrimaryDelay | ConditionalDelay, ...]
    scores: Scores
    trigger_s: Array
    key: Array  # uint64. Random numbers are tied to it, so that an edited timetable draws the same ones.
    movement: Array  # -1 for none
    conflicts: Conflicts
    lane: Array  # trains whose runs to their events share a lane cannot overtake on them; -1 for none
    rank: Array  # priority; 1 is the highest
    run_probability: Array  # the same for all events of a train
    links: Links = field(default_factory=Links.none)
    streams: tuple[Stream, ...] = ()
    disruptions: tuple[Disruption, ...] = ()
    offset_s: float = 0.0  # lost in braking and accelerating by a train that a conflict holds
    fading_priorities: bool = True  # whether rank counts for less where the load is high
    labels: Array | None = None  # names of the events, for messages
    claims: Claims = field(default_factory=Claims.none)
    pinned: Array = field(default_factory=lambda: np.zeros(0, np.int64))  # events that nothing can hold
    punctual_s: int = ON_TIME_S  # the threshold of `Batches.punctual`
    notes: tuple[str, ...] = ()  # on how it was built; every result repeats them

    @property
    def n_events(self) -> int:
        return len(self.planned_s)

    @property
    def is_first(self) -> Array:
        """Whether each event is its train's first."""
        return np.diff(self.train, prepend=-1) != 0

    @property
    def train_start(self) -> Array:
        """Train k's events are `train_start[k]:train_start[k + 1]`."""
        return np.append(np.flatnonzero(self.is_first), self.n_events)

    def without_interaction(self) -> "Network":
        """Each train as if it were alone."""
        return replace(
            self,
            conflicts=Conflicts.none(),
            lane=np.full(self.n_events, -1),
            links=Links.none(),
            claims=Claims.none(),
            streams=(),
        )

    def label(self, event: int) -> str:
        return f"event {event}" if self.labels is None else str(self.labels[event])

    def event(self, label: str) -> int:
        """The number of the first event with this label."""
        if self.labels is None or label not in self.labels:
            raise ValueError(f"the network has no event {label!r}")
        return list(self.labels).index(label)
