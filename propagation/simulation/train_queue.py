"""The queue of the dispatch simulation. It holds up to one ticket for each train, lowest first.

Tickets wait unsorted in a calendar of periods. The two nearest periods are spread over a ring of slots so
short that few are asked for twice, and bit maps show the first slot in use. Only a ticket that finds its slot
taken is sorted, in a binary heap. So the processor has hardly a branch to guess.
"""

from typing import NamedTuple

import numpy as np

from propagation.base.arrays import Array
from propagation.base.compiled import inlined, lowest_bit, part, prefetch, rarely
from propagation.network.network import TRAIN_BITS

# A ticket is a time in milliseconds, followed by TRAIN_BITS for the train.
TRAIN_MASK = 2**TRAIN_BITS - 1
NEVER = np.iinfo(np.int64).max
_OVERTIME_S = 7200
_PERIOD_BITS = 11
_PERIOD, _N_SLOTS = 2**_PERIOD_BITS, 2 ** (_PERIOD_BITS + 1)
_PERIOD_WORDS = _PERIOD // 64
_SLOTS_PER_EVENT = 16
_BUSY_S = 900
# What is used at every turn shares one array, and so one register.
_IN_USE, _SLOTS = 0, _N_SLOTS // 64
_HEAP = _SLOTS + _N_SLOTS


class Queue(NamedTuple):
    present: Array  # a bit for each slot, then the slots, then the heap, which holds NEVER past its size
    periods: Array  # the first ticket of each, or NEVER. The last has no end.
    next_ticket: Array  # by train: another ticket of the same period, or NEVER
    origin: int  # the number of the first period
    slot_bits: int

    @classmethod
    def empty(cls, n_trains: int, planned_s: Array) -> "Queue":
        # Slots suit the hours in which most events fall, unless stray times would make too many of them.
        crowds = np.unique(planned_s // _BUSY_S, return_counts=True)[1]
        span_ms = int((np.ptp(planned_s) + _OVERTIME_S) * 1000)
        crowd = float(np.average(crowds, weights=crowds))
        gap_ms = max(1000 * _BUSY_S / crowd, span_ms / len(planned_s) / 1000)
        bits = max(int(gap_ms / _SLOTS_PER_EVENT).bit_length() - 1, 0)
        sizes = (_HEAP + n_trains + 1, (span_ms >> bits >> _PERIOD_BITS) + 3, n_trains)
        present, periods, next_ticket = (np.full(size, NEVER) for size in sizes)
        present[:_SLOTS] = 0
        origin = int(planned_s.min() * 1000) >> bits >> _PERIOD_BITS
        return cls(present, periods, next_ticket, origin, bits + TRAIN_BITS)


class Place(NamedTuple):
    """How far a run has come."""

    first_slot: int  # of the nearer period
    words: int  # from there on, a bit for each word of the slots' bits that is not 0
    size: int  # of the heap
    # One ticket is taken out a turn early and one filed a turn late, so that turns overlap in the processor.
    lowest: int
    newest: int


@inlined
def start(queue: Queue) -> Place:
    return Place(queue.origin * _PERIOD - _N_SLOTS, 0, 0, NEVER, NEVER)


@part
def _into_heap(present: Array, size: int, ticket: int) -> int:
    at = size
    while at > 0 and present[_HEAP + ((at - 1) >> 1)] > ticket:
        present[_HEAP + at] = present[_HEAP + ((at - 1) >> 1)]
        at = (at - 1) >> 1
    present[_HEAP + at] = ticket
    return size + 1


@part
def _out_of_heap(present: Array, size: int) -> int:
    """Remove the lowest ticket of a heap that has `size`, and return it."""
    lowest, ticket = present[_HEAP], present[_HEAP + size - 1]
    present[_HEAP + size - 1] = NEVER
    at, child = 0, 1
    while child < size - 1:
        child += present[_HEAP + child + 1] < present[_HEAP + child]
        present[_HEAP + at] = present[_HEAP + child]
        at, child = child, 2 * child + 1
    # The last ticket nearly always belongs at the bottom, so it is quicker to look for its place from there.
    if size > 1:
        _into_heap(present, at, ticket)
    return lowest


@inlined
def _file(queue: Queue, place: Place, ticket: int, lowest: int, newest: int) -> Place:
    present, slot = queue.present, ticket >> queue.slot_bits
    ahead = slot - place.first_slot
    if rarely(np.uint64(ahead) >= _N_SLOTS):
        period = min((slot >> _PERIOD_BITS) - queue.origin, len(queue.periods) - 1)
        if period > (place.first_slot >> _PERIOD_BITS) + 1 - queue.origin:
            queue.next_ticket[ticket & TRAIN_MASK], queue.periods[period] = queue.periods[period], ticket
            return Place(place.first_slot, place.words, place.size, lowest, newest)
    else:
        slot, bit = slot & (_N_SLOTS - 1), 1 << (slot & 63)
        if not rarely(present[_IN_USE + (slot >> 6)] & bit):
            present[_IN_USE + (slot >> 6)] |= bit
            present[_SLOTS + slot] = ticket
            return Place(place.first_slot, place.words | 1 << (ahead >> 6), place.size, lowest, newest)
    return Place(place.first_slot, place.words, _into_heap(present, place.size, ticket), lowest, newest)


@inlined
def push(queue: Queue, place: Place, ticket: int) -> Place:
    lowest = place.lowest
    if rarely(ticket < lowest):
        ticket, lowest = lowest, ticket
        if ticket == NEVER:
            return Place(place.first_slot, place.words, place.size, lowest, NEVER)
    if rarely(place.newest == NEVER):
        return Place(place.first_slot, place.words, place.size, lowest, ticket)
    return _file(queue, place, place.newest, lowest, ticket)


@part
def _move_on(queue: Queue, place: Place, trains: Array) -> Place:
    """By one period, or to the next that has tickets. Starts fetching the trains of the one that opens."""
    period = (place.first_slot >> _PERIOD_BITS) + 2 - queue.origin
    while not place.words | place.size and period < len(queue.periods) and queue.periods[period] == NEVER:
        period += 1
    words = (place.words >> _PERIOD_WORDS) & (2**_PERIOD_WORDS - 1)
    place = Place((queue.origin + period - 1) * _PERIOD, words, place.size, NEVER, NEVER)
    if period < len(queue.periods):
        ticket, queue.periods[period] = queue.periods[period], NEVER
        while ticket != NEVER:
            prefetch(trains, ticket & TRAIN_MASK)
            place, ticket = _file(queue, place, ticket, NEVER, NEVER), queue.next_ticket[ticket & TRAIN_MASK]
    return place


@inlined
def pop(queue: Queue, place: Place, trains: Array) -> tuple[Place, int]:
    """Remove the lowest ticket and return it, or NEVER."""
    present, lowest = queue.present, place.lowest
    while True:
        if not rarely(np.uint32(place.words) == 0):
            word = (lowest_bit(place.words) + (place.first_slot >> 6)) & (_N_SLOTS // 64 - 1)
            bits = present[_IN_USE + word]
            ticket = present[_SLOTS + word * 64 + lowest_bit(bits)]
            if not rarely(place.newest < ticket) and not rarely(present[_HEAP] < ticket):
                present[_IN_USE + word] = others = bits & (bits - 1)
                words = place.words if others else place.words & (place.words - 1)
                return Place(place.first_slot, words, place.size, ticket, place.newest), lowest
        if place.newest != NEVER:
            place = _file(queue, place, place.newest, NEVER, NEVER)
            continue
        is_near = (present[_HEAP] >> queue.slot_bits) < place.first_slot + _PERIOD
        if place.size and (is_near or not place.words):
            ticket = _out_of_heap(present, place.size)
            return Place(place.first_slot, place.words, place.size - 1, ticket, NEVER), lowest
        moved = _move_on(queue, place, trains)
        if not moved.words | moved.size:
            return Place(place.first_slot, 0, 0, NEVER, NEVER), lowest
        place = moved
