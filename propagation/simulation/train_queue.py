"""The queue of the dispatch simulation. It holds up to one ticket for each train, lowest first.

Tickets wait unsorted in a calendar of periods. The present period is spread over slots so short that few hold
two tickets, and bit maps show the first slot in use. Only tickets that share a slot are sorted, in a binary
heap. So the processor has hardly a branch to guess, and the simulation knows which trains it needs next.
"""

from typing import NamedTuple

import numpy as np

from propagation.base.arrays import Array
from propagation.base.compiled import inlined, lowest_bit, part, prefetch
from propagation.network.network import TRAIN_BITS

# A ticket is a time in milliseconds, followed by TRAIN_BITS for the train.
TRAIN_MASK = 2**TRAIN_BITS - 1
NEVER = np.iinfo(np.int64).max
_OVERTIME_S = 7200
_SLOT_BITS = 11
_N_SLOTS = 2**_SLOT_BITS
_SLOTS_PER_EVENT = 16
_BUSY_S = 900


class Queue(NamedTuple):
    heap: Array  # past its size it holds NEVER
    lists: Array  # the first ticket of each slot of the present period, then of each period; or NEVER
    next_ticket: Array  # by train: another ticket of the same list, or NEVER
    in_use: Array  # a bit for each slot
    origin: int  # the slots are counted from this one
    last_slot: int  # it has no end
    slot_bits: int

    @classmethod
    def empty(cls, n_trains: int, planned_s: Array) -> "Queue":
        # Slots suit the hours in which most events fall, unless stray times would make too many of them.
        crowds = np.unique(planned_s // _BUSY_S, return_counts=True)[1]
        span_ms = int((np.ptp(planned_s) + _OVERTIME_S) * 1000)
        crowd = float(np.average(crowds, weights=crowds))
        gap_ms = max(1000 * _BUSY_S / crowd, span_ms / len(planned_s) / 1000)
        bits = max(int(gap_ms / _SLOTS_PER_EVENT).bit_length() - 1, 0)
        n_periods = (span_ms >> bits >> _SLOT_BITS) + 1
        heap, lists, next_ticket = (np.full(n, NEVER) for n in (n_trains + 1, _N_SLOTS + n_periods, n_trains))
        origin = int(planned_s.min() * 1000) >> bits
        in_use = np.zeros(_N_SLOTS // 64, np.int64)
        return cls(heap, lists, next_ticket, in_use, origin, n_periods * _N_SLOTS - 1, bits + TRAIN_BITS)


class Place(NamedTuple):
    """How far a run has come."""

    slot: int  # the last that was opened
    words: int  # a bit for each word of `in_use` that is not 0
    size: int  # of the heap
    period: int


START = Place(-1, 0, 0, -1)


@part
def _into_heap(heap: Array, size: int, ticket: int) -> int:
    at = size
    while at > 0 and heap[np.uint64((at - 1) >> 1)] > ticket:
        heap[np.uint64(at)] = heap[np.uint64((at - 1) >> 1)]
        at = (at - 1) >> 1
    heap[np.uint64(at)] = ticket
    return size + 1


@part
def _out_of_heap(heap: Array, size: int) -> int:
    """Remove the lowest ticket of a heap that has `size`, and return it."""
    lowest, ticket = heap[0], heap[size - 1]
    heap[size - 1] = NEVER
    at, child = 0, 1
    while child < size - 1:
        child += heap[np.uint64(child + 1)] < heap[np.uint64(child)]
        heap[np.uint64(at)] = heap[np.uint64(child)]
        at, child = child, 2 * child + 1
    # The last ticket nearly always belongs at the bottom, so it is quicker to look for its place from there.
    if size > 1:
        _into_heap(heap, at, ticket)
    return lowest


@inlined
def push(queue: Queue, place: Place, ticket: int) -> Place:
    slot = min(max((ticket >> queue.slot_bits) - queue.origin, 0), queue.last_slot)
    if slot <= place.slot:
        return Place(place.slot, place.words, _into_heap(queue.heap, place.size, ticket), place.period)
    # Without a branch, as it is anyone's guess whether the ticket is for the present period.
    period, within = slot >> _SLOT_BITS, slot & (_N_SLOTS - 1)
    is_now = np.int64(period == place.period)
    at, word = np.uint64(within * is_now + (_N_SLOTS + period) * (1 - is_now)), within >> 6
    queue.next_ticket[ticket & TRAIN_MASK], queue.lists[at] = queue.lists[at], ticket
    queue.in_use[word] |= is_now << (within & 63)
    return Place(place.slot, place.words | is_now << word, place.size, place.period)


@inlined
def is_idle(place: Place) -> bool:
    """Whether the present period has no ticket left."""
    return place.words | place.size == 0


@part
def open_period(queue: Queue, place: Place, trains: Array) -> Place:
    """Move on to the next period that has tickets, if any, and start fetching their trains."""
    period = place.period + 1
    while _N_SLOTS + period < len(queue.lists) and queue.lists[_N_SLOTS + period] == NEVER:
        period += 1
    if _N_SLOTS + period == len(queue.lists):
        return place
    place, ticket = Place(period * _N_SLOTS - 1, 0, 0, period), queue.lists[_N_SLOTS + period]
    queue.lists[_N_SLOTS + period] = NEVER
    while ticket != NEVER:
        prefetch(trains, ticket & TRAIN_MASK)
        following = queue.next_ticket[ticket & TRAIN_MASK]
        place, ticket = push(queue, place, ticket), following
    return place


@inlined
def pop(queue: Queue, place: Place) -> tuple[Place, int]:
    """Remove the lowest ticket of the present period, and return it."""
    slot, words, size = place.slot, place.words, place.size
    if size == 0:
        word = lowest_bit(words)
        bits = queue.in_use[word]
        within = word * 64 + lowest_bit(bits)
        queue.in_use[word] = bits & (bits - 1)
        slot, words = place.period * _N_SLOTS + within, words ^ np.int64(bits & (bits - 1) == 0) << word
        ticket, queue.lists[within] = queue.lists[within], NEVER
        if queue.next_ticket[ticket & TRAIN_MASK] == NEVER:
            return Place(slot, words, 0, place.period), ticket
        while ticket != NEVER:
            size, ticket = _into_heap(queue.heap, size, ticket), queue.next_ticket[ticket & TRAIN_MASK]
    return Place(slot, words, size - 1, place.period), _out_of_heap(queue.heap, size)
