"""Counter-based random numbers: each is a hash of the seed, the run and a key.

No generator has state, so results do not depend on threads, on machines, or on what else is in the timetable.
"""

from hashlib import blake2b
from typing import Any

import numpy as np

from propagation.base.arrays import Array
from propagation.base.compiled import inlined

# Tell apart the numbers that one key needs for different purposes.
RUNNING, DAY, DISRUPTION, STREAM = (np.uint64(0xD1B54A32D192ED03 * use % 2**64) for use in (1, 2, 3, 4))
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inlined
def mix(bits: Any) -> Any:
    """The SplitMix64 finaliser, of one uint64 in a kernel or of an array of them outside."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def uniform(bits: np.uint64) -> float:
    """Strictly between 0 and 1."""
    return (float(mix(bits) >> np.uint64(12)) + 0.5) / 2.0**52


def uniforms(bits: Array, count: int) -> Array:
    """A row of `count` uniform numbers for each of `bits`."""
    counters = mix(bits)[:, None] + np.arange(1, count + 1, dtype=np.uint64) * _GOLDEN
    return ((mix(counters) >> np.uint64(12)) + 0.5) / 2.0**52


def run_bits(seed: int, runs: Array) -> Array:
    return mix(mix(np.full(1, seed % 2**64, np.uint64)) + (runs + 1).astype(np.uint64) * _GOLDEN)


def day_levels(seed: int, runs: Array) -> Array:
    """Uniform too, but spread evenly over any stretch of runs, so that few runs cover good and bad days."""
    first = uniforms(np.full(1, seed % 2**64, np.uint64) ^ DAY, 1)[0]
    return (first + runs * 0.6180339887498949) % 1.0


def ample(expected: float, variation: float = 1.0) -> int:
    """A count that random arrivals, with intervals of this variation, practically never exceed."""
    return int(expected + 6 * variation * np.sqrt(expected) + 6 * variation**2) + 2


def keys_for(names: list[str]) -> Array:
    """A key for each name, the same on every machine and in every release."""
    digests = b"".join(blake2b(name.encode(), digest_size=8).digest() for name in names)
    return np.frombuffer(digests, "<u8").astype(np.uint64)
