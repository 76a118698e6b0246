"""The queue of the dispatch simulation. It holds up to one ticket for each train, lowest first.

Tickets for later wait unsorted in a calendar of short periods, and only those of the present one are
sorted, in a binary heap. That keeps the heap small, and tells the simulation which trains it needs next.
"""

from typing import NamedTuple

import numpy as np

from propagation.base.arrays import Array
from propagation.base.compiled import inlined
from propagation.network.network import TRAIN_BITS

# A ticket is a time in milliseconds, followed by TRAIN_BITS for the train.
TRAIN_MASK = 2**TRAIN_BITS - 1
_NEVER = np.iinfo(np.int64).max
_OVERTIME_S = 7200


class Queue(NamedTuple):
    heap: Array  # past its size it holds _NEVER
    calendar: Array  # by period: a ticket, or _NEVER. The last period has no end.
    next_ticket: Array  # by train: another ticket of the same period, or _NEVER
    first_period: int
    period_bits: int

    @classmethod
    def empty(cls, n_trains: int, planned_s: Array, events_per_period: int) -> "Queue":
        start_ms, span_ms = int(planned_s.min() * 1000), int((np.ptp(planned_s) + _OVERTIME_S) * 1000)
        bits = (span_ms * events_per_period // len(planned_s)).bit_length()
        heap, calendar, next_ticket = (
            np.full(n, _NEVER) for n in (n_trains + 1, (span_ms >> bits) + 1, n_trains)
        )
        return cls(heap, calendar, next_ticket, start_ms >> bits, bits + TRAIN_BITS)


@inlined
def _into_heap(heap: Array, size: int, ticket: int) -> int:
    at = size
    while at > 0 and heap[np.uint64((at - 1) >> 1)] > ticket:
        heap[np.uint64(at)] = heap[np.uint64((at - 1) >> 1)]
        at = (at - 1) >> 1
    heap[np.uint64(at)] = ticket
    return size + 1


@inlined
def push(queue: Queue, size: int, present: int, ticket: int) -> int:
    """Add a ticket during the `present` period. Returns the heap's size."""
    period = min(max((ticket >> queue.period_bits) - queue.first_period, 0), len(queue.calendar) - 1)
    if period <= present:
        return _into_heap(queue.heap, size, ticket)
    queue.next_ticket[ticket & TRAIN_MASK], queue.calendar[period] = queue.calendar[period], ticket
    return size


@inlined
def open_period(queue: Queue, period: int) -> int:
    """Move a period's tickets into the empty heap. Returns its size."""
    size, ticket = 0, queue.calendar[period]
    queue.calendar[period] = _NEVER
    while ticket != _NEVER:
        size = _into_heap(queue.heap, size, ticket)
        ticket = queue.next_ticket[ticket & TRAIN_MASK]
    return size


@inlined
def pop(heap: Array, size: int) -> int:
    """Remove the lowest ticket of a heap that has `size`, and return its train."""
    train, ticket = heap[0] & TRAIN_MASK, heap[size - 1]
    heap[size - 1] = _NEVER
    at, child = 0, 1
    while child < size - 1:
        child += heap[np.uint64(child + 1)] < heap[np.uint64(child)]
        heap[np.uint64(at)] = heap[np.uint64(child)]
        at, child = child, 2 * child + 1
    # The last ticket nearly always belongs at the bottom, so it is quicker to look for its place from there.
    if size > 1:
        _into_heap(heap, at, ticket)
    return train
