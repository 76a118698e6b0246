"""Numbers movements and conflicts for the kernels."""

from datetime import date

import numpy as np
import polars as pl

from assets.base.frames import numbered
from assets.constraints.portions import with_portions
from assets.timetables.context import in_running_order
from assets.warehouse.database import Warehouse
from assets.warehouse.remembered import remembered
from propagation.base.arrays import Array
from propagation.network.conflicts import Conflicts, Pairs, preceding_pairs
from quality_checks.tables.records import EVENTS

MOVEMENT = ["location", "event", "track", "direction"]
IN_THEN_OUT = ["arrival-departure", "arrival-pass", "pass-departure", "pass-pass"]
# Service days are laid this far apart on one time axis, so that they never meet.
DAY_SPACING_S = 30 * 86400


def in_context(events: pl.DataFrame) -> pl.DataFrame:
    """In running order, with what follows from their neighbours, and with coupled portions marked."""
    return with_portions(in_running_order(events))


@remembered
def read_days(warehouse: Warehouse, days: list[date]) -> pl.DataFrame:
    return in_context(warehouse.read(EVENTS, service_date=days).drop("actual"))


def spaced(events: pl.DataFrame, time_s: pl.Expr) -> Array:
    """Times on an axis that keeps service days apart; NaN where unknown."""
    return (
        events.select(time_s + pl.col("service_date").cast(pl.Float64) * DAY_SPACING_S).to_series().to_numpy()
    )


def side(kinds: pl.DataFrame, which: str) -> pl.DataFrame:
    """The "first" or "second" movement of each kind of conflict."""
    event = pl.col("pattern").str.split("-").list.get(0 if which == "first" else 1)
    return kinds.select("location", event=event, track=f"{which}_track", direction=f"{which}_direction")


def as_kinds(first: pl.DataFrame, second: pl.DataFrame) -> pl.DataFrame:
    """The inverse of `side`."""
    return pl.DataFrame(
        {
            "location": first["location"],
            "pattern": first["event"] + "-" + second["event"],
            "first_track": first["track"],
            "second_track": second["track"],
            "first_direction": first["direction"],
            "second_direction": second["direction"],
        }
    )


def coded(events: pl.DataFrame, kinds: pl.DataFrame) -> tuple[Array, Conflicts, pl.DataFrame]:
    """Each event's movement, the conflicts among those movements, and their rows of `kinds`.

    Where `kinds` has headways split by category, a movement is specific to a category too.
    """
    split = "first_category" in kinds.columns and kinds["first_category"].is_not_null().any()
    movements, movement = numbered(events, [*MOVEMENT, "category"] if split else MOVEMENT)
    for which in ("first", "second"):
        sides = side(kinds, which).with_row_index("row").join(movements, on=MOVEMENT, nulls_equal=True)
        sides = sides.sort("row", "id")
        kinds = kinds[sides["row"]].with_columns(sides["id"].cast(pl.Int64).alias(which))
        if split:
            category = pl.col(f"{which}_category")
            kinds = kinds.filter(category.is_null() | (category == sides["category"]))
    if split:
        kinds = kinds.sort("first", "second", "first_category", nulls_last=True)
        kinds = kinds.unique(["first", "second"], keep="first", maintain_order=True)
    headway_s = kinds["h_used_s"].to_numpy() if "h_used_s" in kinds.columns else np.zeros(len(kinds))
    conflicts = Conflicts(
        kinds["first"].to_numpy(), kinds["second"].to_numpy(), headway_s, kinds["occupies"].to_numpy()
    )
    return movement, conflicts, kinds


def pairs_by(events: pl.DataFrame, time_s: pl.Expr, kinds: pl.DataFrame) -> tuple[Pairs, pl.DataFrame]:
    """The train ahead of each event in each conflict, within a service day, and the conflicts' rows."""
    movement, conflicts, kinds = coded(events, kinds)
    pairs = preceding_pairs(
        spaced(events, pl.when(~pl.col("attached")).then(time_s)),
        movement,
        events["run"].to_numpy(),
        conflicts,
    )
    day = events["service_date"].to_physical().to_numpy()
    same_day = day[pairs.first] == day[pairs.second]
    return Pairs(*(column[same_day] for column in pairs)), kinds
