"""Counter-based random numbers: each is a hash of the seed, the run and a key.

No generator has state, so results do not depend on threads, on machines, or on what else is in the timetable.
"""

from hashlib import blake2b

import numpy as np
from numba import njit

from propagation.arrays import Array

# Tell apart the numbers that one key needs for different purposes.
RUNNING, DAY, DISRUPTION = (np.uint64(0xD1B54A32D192ED03 * purpose % 2**64) for purpose in (1, 2, 3))


@njit(cache=True, inline="always")
def mix(bits: np.uint64) -> np.uint64:
    """The SplitMix64 finaliser."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@njit(cache=True, inline="always")
def run_bits(seed: int, run: int) -> np.uint64:
    return mix(mix(np.uint64(seed)) + np.uint64(run + 1) * np.uint64(0x9E3779B97F4A7C15))


@njit(cache=True, inline="always")
def uniform(bits: np.uint64) -> float:
    """Strictly between 0 and 1."""
    return (float(mix(bits) >> np.uint64(12)) + 0.5) / 2.0**52


@njit(cache=True, inline="always")
def day_level(seed: int, run: int) -> float:
    """Uniform too, but spread evenly over any stretch of runs, so that few runs cover good and bad days."""
    return (uniform(np.uint64(seed) ^ DAY) + run * 0.6180339887498949) % 1.0


def keys_for(names: list[str]) -> Array:
    """A key for each name, the same on every machine and in every release."""
    digests = b"".join(blake2b(name.encode(), digest_size=8).digest() for name in names)
    return np.frombuffer(digests, "<u8").astype(np.uint64)
