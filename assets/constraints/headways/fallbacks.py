"""The minimum headways for one timetable, which may have movements that the history has not seen."""

import polars as pl

from assets.base.frames import ids_in, lookup
from assets.constraints.headways.conflicts import presumed_conflicts
from assets.constraints.headways.minimum import binding, typical_headways, with_headways, without_estimates
from assets.constraints.movements import MOVEMENT, pairs_by, side
from assets.constraints.rules import Constraints
from quality_checks.tables.headways import KIND

# A gap that a fifth of at least five pairs are planned with is no oversight.
_REGULAR_SHARE, _REGULAR_PAIRS = 0.2, 5


def _with_unseen(events: pl.DataFrame, constraints: Constraints) -> pl.DataFrame:
    known, settings = constraints.headways, constraints.settings
    seen = side(known, "first").unique().with_row_index("id")
    movements = events.select(MOVEMENT).unique()
    if (ids_in(seen, movements) >= 0).all():
        return known
    presumed = presumed_conflicts(movements, constraints.single_tracks, settings.declarations)
    is_new = (ids_in(seen, side(presumed, "first")) < 0) | (ids_in(seen, side(presumed, "second")) < 0)
    new = with_headways(
        without_estimates(presumed.filter(is_new)),
        typical_headways(known, constraints.single_tracks),
        settings,
    )
    return pl.concat([known, new.select(known.columns)], how="vertical_relaxed")


def timetable_headways(events: pl.DataFrame, constraints: Constraints) -> pl.DataFrame:
    """Those that can hold a train. Where records are too few, the timetable itself is the best evidence."""
    headways = binding(_with_unseen(events, constraints))
    assumed = (pl.col("status") == "too_few_pairs") & (pl.col("basis") != "declared")
    pairs, kinds = pairs_by(events, pl.col("planned_s"), headways.filter(assumed))
    planned_s, gap_s = events["planned_s"].to_numpy(), pl.col("gap_s")
    planned = (
        kinds.select(KIND)[pairs.conflict]
        .with_columns(gap_s=planned_s[pairs.second] - planned_s[pairs.first])
        .group_by(KIND)
        .agg(
            least_s=gap_s.min(),
            regular_s=pl.when(pl.len() >= _REGULAR_PAIRS).then(gap_s.quantile(_REGULAR_SHARE)),
        )
    )
    # Without tracks, trains planned close together are taken to be on different ones.
    accepted_s = pl.when(pl.col("first_track").is_null()).then("least_s").otherwise("regular_s")
    # Trains planned at one platform at once are being joined, or the platform is long.
    shared = (pl.col("least_s") < 0).fill_null(False)
    return (
        lookup(headways, planned, list(KIND))
        .filter(~(assumed & shared))
        .with_columns(h_used_s=pl.min_horizontal("h_used_s", pl.when(assumed).then(accepted_s)))
        .select(headways.columns)
    )
