"""Single track and its loops, as resources that a train claims before it enters and gives back behind it.

A train claims at once all the way to the next place where it can stand clear, and its room there. So it can
always get out of the way, and trains cannot lock each other in.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from propagation.base.arrays import Array


@dataclass(frozen=True, eq=False)
class Claims:
    """A train holds `resource` from its event `enter` until `clearance_s` after its event `leave`.

    Trains of one `side`, 1 or -1, may hold it together. With side 0 a train holds it alone. Where
    `waits_clear` is set, a train held at `leave` stands in a loop, so it gives the resource back when ready.
    """

    resource: Array
    enter: Array
    leave: Array
    side: Array
    clearance_s: Array
    waits_clear: Array

    @classmethod
    def none(cls) -> Self:
        whole = np.zeros(0, np.int64)
        return cls(whole, whole, whole, whole, np.zeros(0), np.zeros(0, bool))

    @classmethod
    def joined(cls, *parts: Self) -> Self:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def take(self, rows: Array, events_on: Array | int = 0) -> Self:
        """Some of the claims, with their events numbered that much higher."""
        columns = {name: values[rows] for name, values in vars(self).items()}
        return type(self)(**columns | {end: columns[end] + events_on for end in ("enter", "leave")})


class SingleRuns(NamedTuple):
    """The stretches of single track that runs cover, in running order. A run may cover several."""

    event: Array  # that ends the run
    stretch: Array
    side: Array
    clearance_s: Array


class Places(NamedTuple):
    """By event: what the train finds at the event's location."""

    is_first: Array
    ends_run: Array  # False for an entry, and for the end of a dwell
    stands_clear: Array  # whether an opposing train can get past it there
    room: Array  # the track that it needs there, numbered from 0; -1 if there is always room
    room_clearance_s: Array


def claims_of(runs: SingleRuns, places: Places) -> Claims:
    """The resources are the stretches, followed by the rooms."""
    events = np.arange(len(places.is_first))
    is_single = np.isin(events, runs.event)
    reaches = places.is_first | places.ends_run
    reached = np.maximum.accumulate(np.where(reaches, events, 0))
    left = np.append(np.flatnonzero(reaches)[1:], len(events))[np.cumsum(reaches) - 1] - 1
    before = np.maximum(events - 1, 0)
    goes_on = is_single[reached[before]] & ~places.stands_clear[before]
    entry = np.maximum.accumulate(np.where(is_single & ~goes_on, before, 0))
    passes_onto_single = np.append(is_single[1:], False) & places.stands_clear
    stretches = Claims(
        runs.stretch,
        entry[runs.event],
        runs.event,
        runs.side,
        runs.clearance_s,
        passes_onto_single[runs.event],
    )
    stays = (left > events) | passes_onto_single
    roomed = np.flatnonzero(reaches & (places.room >= 0) & stays & (is_single | (left > events)))
    rooms = Claims(
        places.room[roomed] + runs.stretch.max(initial=-1) + 1,
        np.where(is_single[roomed], entry[roomed], roomed),
        left[roomed],
        np.zeros(len(roomed), np.int64),
        places.room_clearance_s[roomed],
        np.zeros(len(roomed), bool),
    )
    return Claims.joined(stretches, rooms)


def rivals(claims: Claims, time_s: Array, train: Array, step: int = -1) -> tuple[Array, Array]:
    """Pairs of claims: each one, and the nearest before it (or after, if `step` is 1) that excludes it.

    They are ordered by the time of their `enter` events. Those with a NaN time take no part.
    """
    order = np.lexsort((time_s[claims.enter], claims.resource))[::-step]
    order = order[~np.isnan(time_s[claims.enter[order]])]
    resource, side, place = claims.resource[order], claims.side[order], np.arange(len(order))
    begins = np.append(True, (np.diff(side) != 0) | (np.diff(resource) != 0))[: len(order)] | (side == 0)
    other = np.maximum.accumulate(np.where(begins, place, 0)) - 1
    own, other = order[other >= 0], order[other[other >= 0]]
    meet = claims.resource[own] == claims.resource[other]
    meet &= train[claims.enter[own]] != train[claims.enter[other]]
    return own[meet], other[meet]
