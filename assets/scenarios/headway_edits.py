"""Entries that change minimum headways, directly or through blocking times."""

from collections.abc import Sequence
from itertools import product

import polars as pl

from assets.base.frames import ids_in
from assets.constraints.movements import side
from assets.scenarios.format import MinimumHeadway, RollingStock, Signalling
from assets.scenarios.selection import among, matching, runs_on
from propagation.network.blocking_times import Blocks, Vehicle, minimum_headway_s


def vehicle(stock: Sequence[RollingStock], category: str | None) -> Vehicle:
    own = [entry for entry in stock if category in (entry.category or ())]
    general = [entry for entry in stock if not entry.category]
    chosen = (own or general or [RollingStock()])[-1]
    return Vehicle(chosen.speed_kmh, chosen.length_m, chosen.acceleration_ms2, chosen.braking_ms2)


def with_headway(headways: pl.DataFrame, change: MinimumHeadway) -> pl.DataFrame:
    condition = among("location", change.location) & (
        among("first_track", change.track) | among("second_track", change.track)
    )
    for column in ("pattern", "basis"):
        if value := getattr(change, column):
            condition &= pl.col(column) == value
    chosen = matching(headways, condition, "no conflict in minimum_headways meets all its conditions")
    new_s = pl.lit(change.headway_s) if change.scale is None else pl.col("h_used_s") * change.scale
    return headways.with_columns(h_used_s=pl.when(chosen).then(new_s).otherwise("h_used_s"))


def _following(headways: pl.DataFrame, events: pl.DataFrame, signalling: Signalling) -> pl.Series:
    """The conflicts between trains that follow each other onto, or arrive off, one of the stretches."""
    runs = runs_on(events, signalling)
    ends = pl.concat(
        [
            runs.select(
                location="previous_location", track="previous_track", direction="location", off=False
            ),
            runs.select("location", "track", direction="previous_location", off=True),
        ]
    )
    first = side(headways, "first").select("location", "track", "direction", off=pl.col("event") == "arrival")
    on_stretch = pl.Series(ids_in(ends.unique().with_row_index("id"), first) >= 0)
    # Where a timetable without tracks has trains at the very same time, they are coupled or side by side.
    same_track = (pl.col("basis") == "same_track") & (pl.col("h_used_s") > 0)
    return matching(headways, same_track & on_stretch, "no trains follow each other on one track there")


def with_signalling(
    headways: pl.DataFrame, signalling: Signalling, events: pl.DataFrame, stock: Sequence[RollingStock]
) -> pl.DataFrame:
    """Categories with rolling stock of their own get a headway for each pair of categories."""
    approach_km = signalling.block_km if signalling.approach_km is None else signalling.approach_km
    blocks = Blocks(
        block_m=1000 * signalling.block_km,
        approach_m=1000 * approach_km,
        **signalling.model_dump(
            include={"line_speed_kmh", "overlap_m", "setup_s", "sighting_s", "release_s"}
        ),
    )
    categories = events["category"].drop_nulls().unique().sort()
    pairs = [(None, None), *(product(categories, repeat=2) if any(one.category for one in stock) else ())]
    rows = [
        (
            *pair,
            *(
                minimum_headway_s(blocks, vehicle(stock, pair[0]), vehicle(stock, pair[1]), to_loop_m)
                for to_loop_m in (0, 1000 * signalling.passing_loop_km)
            ),
        )
        for pair in pairs
    ]
    schema = {
        "first_category": pl.String,
        "second_category": pl.String,
        "along_s": float,
        "entering_s": float,
    }
    chosen = _following(headways, events, signalling)
    starts = [signalling.origin, *([signalling.to] if signalling.both_directions else [])]
    enters = (pl.col("pattern") != "arrival-arrival") & among("location", tuple(filter(None, starts)))
    new = (
        headways.filter(chosen & headways["first_category"].is_null())
        .drop("first_category", "second_category")
        .join(pl.DataFrame(rows, schema, orient="row"), how="cross")
        .with_columns(h_used_s=pl.when(enters).then("entering_s").otherwise("along_s").round(1))
    )
    return pl.concat([headways.filter(~chosen), new.select(headways.columns)], how="vertical_relaxed")
