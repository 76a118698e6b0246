"""Splits a run over single track into its stretches, since trains are not timed at every place."""

from collections import defaultdict
from typing import Any

import numpy as np
import polars as pl

from assets.constraints.lanes import STRETCH
from assets.constraints.single_track.meetings import count_crossings

_LEG = {"stretch": pl.Int64, "start": pl.String, "end": pl.String, "share": pl.Float64, "way_s": pl.Float64}
# A run this much quicker than the single track between its ends goes another way.
_ANOTHER_WAY = 0.5


def _ways(pairs: pl.DataFrame, stretches: pl.DataFrame) -> pl.DataFrame:
    beside = defaultdict(list)
    for number, (one, other, run_s) in enumerate(stretches.select("one", "other", "run_s").iter_rows()):
        beside[one].append((number, one, other, run_s or 1.0))
        beside[other].append((number, other, one, run_s or 1.0))
    rows = []
    for start, end in pairs.filter(pl.all_horizontal(pl.all().is_in(list(beside)))).iter_rows():
        ways: dict[str, list[Any]] = {start: []}
        for place in (reached := [start]):
            for leg in beside[place]:
                if leg[2] not in ways:
                    ways[leg[2]] = [*ways[place], leg]
                    reached.append(leg[2])
        done_s = np.cumsum([leg[3] for leg in ways.get(end, ())])
        rows += [
            (start, end, *leg[:3], so_far_s / done_s[-1], done_s[-1])
            for leg, so_far_s in zip(ways.get(end, ()), done_s, strict=True)
        ]
    return pl.DataFrame(rows, dict.fromkeys(STRETCH, pl.String) | _LEG, orient="row")


def legs_of(runs: pl.DataFrame, stretches: pl.DataFrame) -> pl.DataFrame:
    """The runs that go over single track, once for each `stretch` from its `start` to its `end`, in order.

    Each run has an `id`. `share` is how much of it is done at the end of the stretch.
    """
    takes_s = pl.col("planned_s") - pl.col("previous_planned_s")
    return runs.join(
        _ways(runs.select(STRETCH).unique(), stretches), on=STRETCH, maintain_order="left_right"
    ).filter((pl.len().over("id") == 1) | (takes_s >= _ANOTHER_WAY * pl.col("way_s")))


def crossings_among(legs: pl.DataFrame, begin_s: str, end_s: str) -> pl.DataFrame:
    """`count_crossings`, also at places that a train runs through untimed."""
    reached_s = pl.col(begin_s) + pl.col("share") * (pl.col(end_s) - pl.col(begin_s))
    return count_crossings(
        legs.select("service_date", "run", previous_location="start", location="end", end_s=reached_s)
    )
