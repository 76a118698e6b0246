"""Disruptions that depend on when a train really comes (Zinser et al.), for the simulations to look up."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from propagation.base.arrays import Array, grouped
from propagation.base.compiled import part
from propagation.base.random_numbers import DISRUPTION, ample, mix, uniform, uniforms


@dataclass(frozen=True, eq=False)
class Restriction:
    """The runs to `events` take `loss_s` longer if they begin within the window."""

    events: Array
    loss_s: Array  # for each of `events`
    start_s: float = -np.inf
    end_s: float = np.inf


@dataclass(frozen=True, eq=False)
class Closure:
    """`events`, which enter a section, cannot happen within the window."""

    events: Array
    start_s: float
    end_s: float


@dataclass(frozen=True, eq=False)
class InfrastructureFault:
    """Incidents begin at random within the window and last a log-normal time.

    The runs to `events` that begin during one get a Weibull delay: the same for all of them if
    `shared_severity`, else one each.
    """

    events: Array
    start_s: float
    end_s: float
    incidents: float  # expected within the window
    median_duration_s: float
    duration_sigma: float
    shape: float
    scale_s: float
    shared_severity: bool
    key: int  # ties the random numbers to the place


@dataclass(frozen=True, eq=False)
class TrainFault:
    """Each run or dwell to `events` gets a Weibull delay with `probability`."""

    events: Array
    probability: float
    shape: float
    scale_s: float
    key: int


Disruption = Restriction | Closure | InfrastructureFault | TrainFault

_KINDS = (Restriction, Closure, InfrastructureFault, TrainFault)
_RESTRICTION, _CLOSURE, _INFRASTRUCTURE_FAULT, _TRAIN_FAULT = range(4)
_NUMBERS = (
    "start_s",
    "end_s",
    "incidents",
    "median_duration_s",
    "duration_sigma",
    "shape",
    "scale_s",
    "shared_severity",
    "probability",
)
_RECORD = np.dtype([("kind", "i8"), ("key", "u8"), *((name, "f8") for name in _NUMBERS)])


class Exposure(NamedTuple):
    """Event e is exposed to `records[which[slot]]` for each slot in `start[e]:start[e + 1]`."""

    records: Array
    start: Array
    which: Array
    loss_s: Array


class Incidents(NamedTuple):
    """In run r of a block, disruption d has rows `start[r, d]:start[r, d + 1]` of (begin, end, level)."""

    start: Array
    rows: Array


def exposure(disruptions: tuple[Disruption, ...], n_events: int) -> Exposure:
    records = np.array(
        [
            (_KINDS.index(type(one)), getattr(one, "key", 0), *(getattr(one, name, 0) for name in _NUMBERS))
            for one in disruptions
        ],
        _RECORD,
    )
    events = np.concatenate([np.zeros(0), *(one.events for one in disruptions)]).astype(np.int64)
    losses = [
        one.loss_s if isinstance(one, Restriction) else np.zeros(len(one.events)) for one in disruptions
    ]
    which = np.repeat(np.arange(len(disruptions)), [len(one.events) for one in disruptions])
    order, start = grouped(events, n_events)
    return Exposure(records, start, which[order], np.concatenate([np.zeros(0), *losses])[order])


def draw_incidents(records: Array, bits: Array) -> Incidents:
    """The infrastructure faults of the runs that have these `bits`."""
    owners, rows = [np.zeros(0, np.int64)], [np.zeros((0, 3))]
    for index in np.flatnonzero(records["incidents"] > 0):
        fault = records[index]
        levels = uniforms(bits ^ fault["key"] ^ DISRUPTION, 3 * ample(fault["incidents"]))
        gap, duration, severity = levels[:, 0::3], levels[:, 1::3], levels[:, 2::3]
        mean_gap_s = (fault["end_s"] - fault["start_s"]) / fault["incidents"]
        begin_s = fault["start_s"] - np.cumsum(np.log(gap), axis=1) * mean_gap_s
        end_s = begin_s + fault["median_duration_s"] * np.exp(fault["duration_sigma"] * ndtri(duration))
        happens = begin_s < fault["end_s"]
        owners.append(np.nonzero(happens)[0] * (len(records) + 1) + index)
        rows.append(np.stack([begin_s, end_s, severity], axis=-1)[happens])
    order, start = grouped(np.concatenate(owners), len(bits) * (len(records) + 1))
    return Incidents(start[:-1].reshape(len(bits), -1), np.concatenate(rows)[order])


@part
def time_lost_s(
    exposed: Exposure, incidents: Incidents, run: int, event: int, begun_s: float, bits: np.uint64
) -> float:
    """What disruptions add to the run or dwell to `event`, begun at `begun_s`. `bits` are the event's."""
    lost = 0.0
    for slot in range(exposed.start[event], exposed.start[event + 1]):
        index = exposed.which[slot]
        one = exposed.records[index]
        own = bits ^ one.key ^ DISRUPTION
        if one.kind == _RESTRICTION and one.start_s <= begun_s < one.end_s:
            lost += exposed.loss_s[slot]
        elif one.kind == _TRAIN_FAULT and uniform(own) < one.probability:
            lost += one.scale_s * (-np.log(uniform(mix(own)))) ** (1 / one.shape)
        for row in range(incidents.start[run, index], incidents.start[run, index + 1]):
            if incidents.rows[row, 0] <= begun_s < incidents.rows[row, 1]:
                level = incidents.rows[row, 2] if one.shared_severity else uniform(own)
                lost += one.scale_s * (-np.log(level)) ** (1 / one.shape)
    return lost


@part
def when_open_s(exposed: Exposure, event: int, time_s: float) -> float:
    """The first moment from `time_s` on at which no closure stops `event`."""
    slot = exposed.start[event]
    while slot < exposed.start[event + 1]:
        one = exposed.records[exposed.which[slot]]
        slot += 1
        if one.kind == _CLOSURE and one.start_s <= time_s < one.end_s:
            # The sliver keeps the waiting trains in the order in which they came.
            time_s = one.end_s + 1e-4 * min(time_s - one.start_s, 86400.0)
            slot = exposed.start[event]
    return time_s
