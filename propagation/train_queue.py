"""A binary heap of tickets in `queue[:size]`. The rest of the array holds NEVER."""

import numpy as np

from propagation.arrays import Array
from propagation.compiled import inlined

# A ticket is a time in milliseconds, followed by this many bits for the train.
TRAIN_BITS = 22
TRAIN_MASK = 2**TRAIN_BITS - 1
NEVER = np.iinfo(np.int64).max


@inlined
def replace_first(queue: Array, size: int, ticket: int) -> None:
    at, child = 0, 1
    while child < size:
        child += queue[np.uint64(child + 1)] < queue[np.uint64(child)]
        if queue[np.uint64(child)] >= ticket:
            break
        queue[np.uint64(at)] = queue[np.uint64(child)]
        at, child = child, 2 * child + 1
    queue[at] = ticket


@inlined
def drop_first(queue: Array, size: int) -> int:
    last, queue[size - 1] = queue[size - 1], NEVER
    replace_first(queue, size - 1, last if size > 1 else NEVER)
    return size - 1


@inlined
def push(queue: Array, size: int, ticket: int) -> int:
    at = size
    while at > 0 and queue[(at - 1) >> 1] > ticket:
        queue[at] = queue[(at - 1) >> 1]
        at = (at - 1) >> 1
    queue[at] = ticket
    return size + 1
