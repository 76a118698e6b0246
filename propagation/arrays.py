"""Array types and the one layout that every kernel uses for lists of lists."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def grouped(owner: Array, n_owners: int) -> tuple[Array, Array]:
    """`order` and `start` such that `order[start[k]:start[k + 1]]` are the items that k owns."""
    order = np.argsort(owner, kind="stable")
    return order, np.searchsorted(owner[order], np.arange(n_owners + 1))
