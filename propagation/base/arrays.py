"""Array types, and the layouts in which kernels take their data."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]
_CACHE_LINE = 64


def grouped(owner: Array, n_owners: int) -> tuple[Array, Array]:
    """`order` and `start` such that `order[start[k]:start[k + 1]]` are the items that k owns."""
    order = np.argsort(owner, kind="stable")
    return order, np.cumsum(np.bincount(np.maximum(owner, -1) + 1, minlength=n_owners + 1))[: n_owners + 1]


def spans(begin: Array, end: Array) -> tuple[Array, Array]:
    """Every k with each whole number in `begin[k]:end[k]`, as two arrays of equal length."""
    lengths = np.maximum(end - begin, 0)
    owner = np.repeat(np.arange(len(begin)), lengths)
    return owner, np.arange(len(owner)) + (begin - np.cumsum(lengths) + lengths)[owner]


def aligned(dtype: DTypeLike, *shape: int) -> Array:
    """Zeros that begin at a cache line, so that a vector or record of that size takes only one."""
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(n_bytes + _CACHE_LINE, np.uint8)
    return memory[-memory.ctypes.data % _CACHE_LINE :][:n_bytes].view(dtype).reshape(shape)


def records(dtype: np.dtype, length: int, **columns: Any) -> Array:
    """A structured array, which keeps what a kernel needs about one item in one place in memory."""
    table = aligned(dtype, length)
    for name in dtype.names or ():
        table[name] = columns[name]
    return table


def require(holds: Any, message: str) -> None:
    """Raise a ValueError unless the condition holds, for every item if it is an array."""
    if not np.all(holds):
        raise ValueError(message)
