"""How the hot loops are compiled.

A kernel is called from Python, and its parts from kernels. None of them allocates, so they are spared
reference counting, which would cost more than their loops. Parts need no wrapper, which halves compile time.
"""

from numba import njit
from numba.extending import register_jitable

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}

kernel = njit(**_OPTIONS, cache=True, nogil=True)
part = register_jitable(**_OPTIONS)
inlined = register_jitable(**_OPTIONS, forceinline=True)
# May add in any order, so that sums vectorise. The last digits then depend on the length of the loop.
vectorised = register_jitable(**_OPTIONS, fastmath={"contract", "reassoc", "nsz", "nnan"})
