"""Counts how closely each movement really followed each other one at the same location."""

import numpy as np
import polars as pl

from assets.base.frames import numbered
from assets.constraints.movements import MOVEMENT, as_kinds
from propagation.base.arrays import spans

CLOSE_S, SOON_S, NEAR_S = 45, 120, 300
_LONGEST_OCCUPATION_S = 1800
_PLACE_SPACING_S = 1e7


def conflict_evidence(events: pl.DataFrame) -> pl.DataFrame:
    """Rows of `conflict_evidence`. Every movement gets at least its row with itself."""
    movements, movement = numbered(events, ["service_date", *MOVEMENT])
    place = movements.select(pl.struct("service_date", "location").rle_id()).to_series().to_numpy()
    actual_s = pl.col("planned_s") + pl.col("delay_s")
    measured = (
        events.with_columns(pl.when(~pl.col("attached")).then("delay_s"))
        .select(
            "run",
            movement=movement,
            time_s=actual_s + pl.Series(place[movement] * _PLACE_SPACING_S),
            under_way_s=(actual_s - pl.col("previous_planned_s") - pl.col("previous_delay_s"))
            .clip(0, _LONGEST_OCCUPATION_S)
            .fill_null(0),
            comes_from=pl.col("previous_location").fill_null("").hash(),
            goes_to=pl.col("direction").fill_null("?").hash(),
        )
        .drop_nulls("time_s")
        .sort("time_s", maintain_order=True)
    )
    run, own, time_s, under_way_s, comes_from, goes_to = (column.to_numpy() for column in measured)
    first, second = spans(
        np.minimum(np.searchsorted(time_s, time_s - under_way_s, side="right"), np.arange(len(time_s))),
        np.searchsorted(time_s, time_s + NEAR_S),
    )
    gap = pl.col("gap_s")
    counts = (
        pl.DataFrame(
            {
                "first": own[first],
                "second": own[second],
                "gap_s": time_s[second] - time_s[first],
                "opposed": comes_from[first] == goes_to[second],
            }
        )
        .filter((run[first] != run[second]) & ((second > first) | (time_s[second] < time_s[first])))
        .group_by("first", "second")
        .agg(
            n_close=gap.is_between(0, CLOSE_S, closed="left").sum(),
            n_soon=gap.is_between(CLOSE_S, SOON_S, closed="left").sum(),
            n_near=(gap >= SOON_S).sum(),
            n_overlapping=(gap < 0).sum(),
            n_opposed=(pl.col("opposed") & (gap >= 0)).sum(),
        )
    )
    every = np.arange(len(movements))
    totals = pl.DataFrame(
        {
            "first": every,
            "second": every,
            "n_events": np.bincount(own, minlength=len(every)),
            "exposure_s": np.bincount(own, under_way_s, minlength=len(every)),
        }
    )
    counts = counts.join(totals, on=["first", "second"], how="full", coalesce=True).fill_null(0)
    counts = counts.sort("first", "second")
    leading = movements[counts["first"]]
    kinds = as_kinds(leading, movements[counts["second"]])
    return kinds.with_columns(leading["service_date"], *counts.drop("first", "second"))
