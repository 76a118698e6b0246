"""A Kolmogorov-Smirnov test that allows for rounded times and for parameters fitted to the same sample.

It is a parametric bootstrap in which each refit is one scoring step. That step is linear in the counts, so
all the replicates together are one matrix product: a multiplier bootstrap.
"""

from functools import cache

import numpy as np

from assets.distributions.cells import N_EDGES

# One large product would wake BLAS's threads, which stall on a busy machine; blocks of this size do not.
_BLOCKS, _BLOCK_SIZE = 37, 27
_REPLICATES = _BLOCKS * _BLOCK_SIZE
_HOPELESS = 2.5  # times 1 / sqrt(n): even with known parameters, one sample in 100,000 strays so far


def ks_test(counts: np.ndarray, cdf: np.ndarray, sensitivity: np.ndarray) -> tuple[float, float]:
    """The largest gap between the sample and the fitted `cdf` at the cells' edges, and its p-value.

    `sensitivity` (edges, parameters) holds the cdf's derivatives, each at any scale.
    """
    n = counts.sum()
    statistic = float(np.abs(np.cumsum(counts[:-1]) / n - cdf).max())
    # Counts move in whole steps, and the replicates do not.
    scaled = (statistic - 0.5 / n) * np.sqrt(n)
    n_as_far = 0 if scaled > _HOPELESS else np.count_nonzero(_replicate_gaps(cdf, sensitivity) >= scaled)
    return statistic, (n_as_far + 1) / (_REPLICATES + 1)


def _replicate_gaps(cdf: np.ndarray, sensitivity: np.ndarray) -> np.ndarray:
    """The statistic times sqrt(n) for samples drawn from the fit and then refitted."""
    probabilities = np.diff(cdf, prepend=0, append=1)
    possible = probabilities > 1e-10
    root = np.sqrt(probabilities[possible])[:, None]
    scores = np.diff(sensitivity, axis=0, prepend=0, append=0)[possible] / root
    scores /= np.linalg.norm(scores, axis=0) + 1e-6
    # A refit takes out of the standardised counts what lies along the scores; the fixed total does likewise.
    directions, strengths, _ = np.linalg.svd(np.hstack((root, scores)), full_matrices=False)
    absorbed = directions[:, strengths > 1e-4]
    noise_to_gaps = np.cumsum(root * (np.eye(len(root)) - absorbed @ absorbed.T), axis=0)
    return np.abs(noise_to_gaps.astype(np.float32) @ _noise()[:, : len(root)]).max(axis=1)


@cache
def _noise() -> np.ndarray:
    """The same for every test, so that a sample's p-value does not depend on what else is fitted."""
    return np.random.default_rng(0).standard_normal((_BLOCKS, N_EDGES + 1, _BLOCK_SIZE), dtype=np.float32)
