"""A run's random numbers, drawn for all events at once before any train moves.

In vectors they cost a fraction of what they would one by one, and the simulation can fetch its tables ahead.
"""

from typing import NamedTuple

import numpy as np

from propagation.base.arrays import Array
from propagation.base.compiled import part
from propagation.base.random_numbers import mix
from propagation.network.network import Network
from propagation.simulation.sampling import CELL_SCORES, Tables, cell_of, score_place

# Few enough for the processor's nearest cache.
CHUNK = 512


class Chances(NamedTuple):
    """By event, in separate arrays. Those of scores are empty if every delay is plain."""

    key: Array
    table: Array  # where its plain delays start in `values`, or else the scores of the cells
    carry: Array
    fresh: Array  # the weight of its own cell
    mean: Array
    day_loading: Array
    spread: Array
    is_plain: Array
    values: Array

    @classmethod
    def of(cls, network: Network, tables: Tables) -> "Chances":
        scores, is_plain = network.scores, tables.n_knots[network.source] == 0
        n_scored = 0 if is_plain.all() else len(is_plain)

        def column(values: Array) -> Array:
            return values[:n_scored].astype(np.float32)

        return cls(
            np.ascontiguousarray(network.key),
            np.where(is_plain, tables.start[network.source], len(tables.values)).astype(np.uint32),
            # A plain delay leaves the train's score as it was.
            column(np.where(is_plain, 1, scores.carry) * ~network.is_first),
            column(np.sqrt(1 - scores.carry**2) * ~is_plain),
            column(scores.mean),
            column(scores.day_loading),
            column(scores.spread),
            is_plain,
            np.concatenate([tables.values, CELL_SCORES]),
        )


@part
def draw_ahead(chances: Chances, bits: np.uint64, day: float, work: Array, outcomes: Array) -> None:
    """Until an event has happened, its outcome holds what was drawn for it.

    `alone_s` is a plain delay itself, or else the `score_place`. `delay_s` is the train's own score.
    """
    drawn, own, score, day_effect = work[0], work[1], np.float32(0), np.float32(day)
    cells, has_scores = own.view(np.uint32), len(chances.carry) > 0
    for begin in range(0, len(outcomes), CHUNK):
        here = slice(begin, begin + CHUNK)
        key, table, out = chances.key[here], chances.table[here], outcomes[here]
        for at in range(len(out)):
            cells[at] = table[at] + np.uint32(cell_of(mix(bits ^ key[at])))
        if not has_scores:
            for at in range(len(out)):
                out[at].alone_s = chances.values[cells[at]]
            continue
        carry, fresh = chances.carry[here], chances.fresh[here]
        for at in range(len(out)):
            drawn[at] = chances.values[cells[at]]
            own[at] = score = carry[at] * score + fresh[at] * drawn[at]
        mean, loading, spread = chances.mean[here], chances.day_loading[here], chances.spread[here]
        is_plain = chances.is_plain[here]
        for at in range(len(out)):
            place = np.float32(score_place(mean[at] + loading[at] * day_effect + spread[at] * own[at]))
            drawn[at] = drawn[at] if is_plain[at] else place
        for at in range(len(out)):
            out[at].delay_s, out[at].alone_s = own[at], drawn[at]
