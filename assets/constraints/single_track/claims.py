"""What the trains of a timetable claim of the single track."""

import numpy as np
import polars as pl

from assets.base.frames import lookup, numbered
from assets.constraints.headways.minimum import MEASURED
from assets.constraints.lanes import STRETCH
from assets.constraints.movements import spaced
from assets.constraints.single_track.ends import off_then_onto
from assets.constraints.single_track.legs import crossings_among, legs_of
from assets.constraints.single_track.meetings import IS_BARE_RUN
from propagation.base.arrays import Array
from propagation.network.claims import Claims, Places, SingleRuns, claims_of, rivals


def single_legs(events: pl.DataFrame, stretches: pl.DataFrame) -> tuple[pl.DataFrame, pl.Series]:
    """The `legs_of` the events that end a run over single track, and the places that have no loop.

    `to_loop` marks a stretch that ends at a loop where the train has no event.
    """
    runs = events.with_row_index("id").filter(IS_BARE_RUN, pl.col("coupled_to").is_null())
    legs = legs_of(runs, stretches)
    halts = pl.concat(
        [stretches.filter(~pl.col(f"{end}_has_loop"))[end] for end in ("one", "other")]
    ).unique()
    # A timetable that crosses trains at a place knows of a loop there.
    loops = crossings_among(legs, "previous_planned_s", "planned_s").filter(pl.col("n_crossings") > 0)
    halts = halts.filter(~halts.is_in(loops["location"].implode()))
    to_loop = (pl.col("end") != pl.col("location")) & ~pl.col("end").is_in(halts.implode())
    return legs.with_columns(to_loop=to_loop), halts


def _clearances_s(headways: pl.DataFrame, stretches: pl.DataFrame) -> pl.DataFrame:
    """From leaving a stretch at its `end` until an opposing train may enter, by the best known conflict."""
    return (
        headways.filter(off_then_onto(stretches))
        .sort(
            pl.col("status").is_in(MEASURED), pl.col("pattern") == "arrival-departure", "n_pairs", "h_used_s"
        )
        .group_by(end="location", start="second_direction")
        .agg(clearance_s=pl.col("h_used_s").last())
    )


def _rooms(events: pl.DataFrame, arrives: Array, leaves: Array, headways: pl.DataFrame) -> Array:
    """Each direction has its own, as a crossing that moves is given the loop whatever tracks were planned."""
    platforms = headways.filter("occupies", basis="platform").select(
        "location", track="second_track", known=True
    )
    is_platform = lookup(events.select("location", "track"), platforms.unique(), ["location", "track"])[
        "known"
    ]
    limited = np.flatnonzero(arrives & (leaves | is_platform.is_not_null().to_numpy()))
    room = np.full(len(events), -1)
    room[limited] = numbered(events[limited], [*STRETCH, "track"])[1]
    return room


def claims_among(
    events: pl.DataFrame, stretches: pl.DataFrame, headways: pl.DataFrame, default_s: float
) -> Claims:
    """`events` have their processes. A run that skips a loop claims nothing: it may cross a train there."""
    if stretches.is_empty():
        return Claims.none()
    legs, halts = single_legs(events, stretches)
    legs = legs.filter(~pl.col("to_loop").any().over("id"))
    legs = lookup(legs, _clearances_s(headways, stretches), ["start", "end"])
    event, clearance_s = (
        legs["id"].cast(pl.Int64).to_numpy(),
        legs["clearance_s"].fill_null(default_s).to_numpy(),
    )
    side = (
        np.where(legs["start"] < legs["end"], 1, -1) * ~stretches["one_at_a_time"].to_numpy()[legs["stretch"]]
    )
    is_halt = events["location"].is_in(halts.implode())
    arrives, room_clearance_s = np.isin(np.arange(len(events)), event), np.zeros(len(events))
    room_clearance_s[event] = clearance_s
    is_first, ends_run = ((events["kind"] == kind).to_numpy() for kind in ("entry", "run"))
    reaches = np.flatnonzero(is_first | ends_run)
    leaves = np.zeros(len(events), bool)
    leaves[reaches[:-1]] = arrives[reaches[1:]]
    room = _rooms(events, arrives & ~is_halt.to_numpy(), leaves, headways)
    claims = claims_of(
        SingleRuns(event, legs["stretch"].to_numpy(), side, clearance_s),
        Places(is_first, ends_run, ~is_halt.to_numpy(), room, room_clearance_s),
    )
    # Without tracks, only the timetable can show that a loop has room for a second train from one side.
    planned_s = spaced(events, pl.col("planned_s"))
    own, other = rivals(claims, planned_s, events["run"].to_numpy())
    is_room = (own >= len(event)) & events["track"].is_null().to_numpy()[claims.leave[own]]
    roomy = claims.resource[own[is_room & (planned_s[claims.enter[own]] < planned_s[claims.leave[other]])]]
    return claims.take(~np.isin(claims.resource, roomy))
