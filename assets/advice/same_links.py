"""Keeps vehicles and connections as they are. Planned times decide which trains are linked."""

import numpy as np

from assets.advice.feasibility import Rules, rules_between
from propagation.network.network import Network


def _pairs(network: Network) -> set[tuple[int, int]]:
    return set(zip(network.links.first.tolist(), network.links.second.tolist(), strict=True))


def rules_for_same_links(before: Network, after: Network) -> Rules | None:
    """Each link that came or went must keep its interval from changing as it did. None if no link did."""
    if not (differing := sorted(_pairs(before) ^ _pairs(after))):
        return None
    first, second = np.array(differing).T
    moved_s = after.planned_s - before.planned_s
    grew = moved_s[second] > moved_s[first]
    earlier, later = np.where(grew, [second, first], [first, second])
    return rules_between(earlier, later, 0.0)
