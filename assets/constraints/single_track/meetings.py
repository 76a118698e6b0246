"""Counts the opposing trains that must have met."""

import numpy as np
import polars as pl

from assets.base.frames import numbered
from propagation.base.arrays import Array, spans

# Timestamps are often this far out.
_DOUBT_S = 30
_LONGEST_RUN_S = 7200
_GROUP_SPACING_S = 1e6
# The bits of the optional column `turns`: the run is its train's first, or its last.
STARTS, ENDS = 1, 2
# A run that takes in a dwell, for want of an event, does not show when the train was on the line.
IS_BARE_RUN = (
    (pl.col("kind") == "run") & (pl.col("previous_event") != "arrival") & (pl.col("event") != "departure")
)


def count_meetings(runs: pl.DataFrame, group: Array, n_groups: int) -> Array:
    """By group, from the columns `service_date`, `up`, `begin_s`, `end_s` and `fast_s`.

    Two trains met if, even at their fast pace, they could not have run one after the other. Mere overlap
    would not do: a departure is often recorded before the train stops at the signal that guards the stretch.
    """
    _, slot = numbered(runs.select("service_date", group=group), ["group", "service_date"])
    begin_s, end_s = (runs[name].to_numpy() + slot * _GROUP_SPACING_S for name in ("begin_s", "end_s"))
    fast_s, is_up = runs["fast_s"].to_numpy(), runs["up"].to_numpy()
    up, down = np.flatnonzero(is_up), np.flatnonzero(~is_up)
    down = down[np.argsort(begin_s[down], kind="stable")]
    longest_s = np.zeros(n_groups)
    np.maximum.at(longest_s, group, np.minimum(fast_s, _LONGEST_RUN_S))
    one, other = spans(
        np.searchsorted(begin_s[down], begin_s[up] - 2 * longest_s[group[up]]),
        np.searchsorted(begin_s[down], end_s[up]),
    )
    one, other = up[one], down[other]
    available_s = np.maximum(end_s[one] - begin_s[other], end_s[other] - begin_s[one])
    met = (available_s < fast_s[one] + fast_s[other] - _DOUBT_S) & (end_s[other] > begin_s[one])
    if "turns" in runs.columns:
        # A vehicle cannot meet itself, whatever the track.
        turns, planned_s = runs["turns"].to_numpy(), runs["previous_planned_s"].to_numpy()
        first, second = (
            np.where(planned_s[one] < planned_s[other], *pair) for pair in ((one, other), (other, one))
        )
        met &= ~((turns[first] & ENDS > 0) & (turns[second] & STARTS > 0))
    return np.bincount(group[one[met]], minlength=n_groups)


def count_crossings(runs: pl.DataFrame) -> pl.DataFrame:
    """By location between two of these runs: `n` trains through it, and `n_crossings` of opposing ones.

    Two trains crossed if each had come before the other reached the next location. The runs are in running
    order, and have `run`, `previous_location` and `location` too.
    """
    onward = pl.col("run", "previous_location", "location", "end_s").shift(-1).name.prefix("next_")
    through = (
        runs.with_columns(onward)
        .filter(
            pl.col("next_run") == pl.col("run"),
            pl.col("next_previous_location") == pl.col("location"),
            pl.col("next_location") != pl.col("previous_location"),
        )
        .select(
            "service_date",
            "location",
            *ends_in_order("previous_location", "next_location"),
            begin_s="end_s",
            end_s="next_end_s",
            fast_s=pl.col("next_end_s") - pl.col("end_s"),
        )
    )
    ways, way = numbered(through, ["location", "one", "other"])
    counts = {
        "n": np.bincount(way, minlength=len(ways)),
        "n_crossings": count_meetings(through, way, len(ways)),
    }
    return ways.select("location", **counts).group_by("location").sum()


def ends_in_order(start: str, end: str) -> list[pl.Expr]:
    """`one` and `other`, which are the same in both directions, and `up`, which tells those apart."""
    return [
        pl.min_horizontal(start, end).alias("one"),
        pl.max_horizontal(start, end).alias("other"),
        (pl.col(start) < pl.col(end)).alias("up"),
    ]
