"""The connections and turnarounds that a timetable's own file states."""

import numpy as np
import polars as pl

from assets.timetables.links import resolved_waits

# For a connection whose file gives no times. A shorter planned change is taken at its word.
CHANGE_S, LONGEST_WAIT_S = 180, 180


def stated_among(events: pl.DataFrame, turnaround_s: float) -> pl.DataFrame:
    """With the `first` and the `second` event, and whether the link `turns` a vehicle."""
    if "waits_for" not in events or not events["waits_for"].count():
        events = events.clear()
    turns = pl.col("kind") == "turnaround"
    assumed_s = pl.min_horizontal(
        pl.col("gap_s").clip(0), pl.when(turns).then(turnaround_s).otherwise(CHANGE_S)
    )
    return resolved_waits(events).select(
        pl.col("minimum_s").fill_null(assumed_s),
        longest_wait_s=pl.when(turns)
        .then(np.inf)
        .otherwise(pl.col("longest_wait_s").fill_null(LONGEST_WAIT_S)),
        first=pl.col("from_row").cast(pl.Int64),
        second=pl.col("row").cast(pl.Int64),
        location="from_location",
        turns=turns,
    )


def beside_stated(found: pl.DataFrame, stated: pl.DataFrame, events: pl.DataFrame) -> pl.DataFrame:
    """The links that stated ones leave. A block's stay, for a train of several units."""
    found = found.join(stated, on=["first", "second", "turns"], how="anti")
    if not stated["turns"].any():
        return found
    turning = stated.filter("turns")
    is_taken = pl.any_horizontal(pl.col(end).is_in(turning[end].implode()) for end in ("first", "second"))
    return found.filter(~(pl.col("turns") & is_taken & events["block"].is_null().gather(found["second"])))
