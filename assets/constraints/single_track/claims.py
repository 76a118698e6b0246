"""What the trains of a timetable claim of the single track."""

from collections import defaultdict
from typing import Any

import numpy as np
import polars as pl

from assets.base.frames import lookup, numbered
from assets.constraints.headways.minimum import MEASURED
from assets.constraints.movements import spaced
from assets.constraints.single_track.ends import off_then_onto
from assets.constraints.single_track.meetings import IS_BARE_RUN, count_crossings
from propagation.base.arrays import Array
from propagation.network.claims import Claims, Places, SingleRuns, claims_of, rivals

_STRETCH = ["previous_location", "location"]
_LEG = {"stretch": pl.Int64, "start": pl.String, "end": pl.String, "share": pl.Float64, "way_s": pl.Float64}
# A run this much quicker than the single track between its ends goes another way.
_ANOTHER_WAY = 0.5


def _legs(pairs: pl.DataFrame, stretches: pl.DataFrame) -> pl.DataFrame:
    """The stretches between locations that single track joins, and the `share` done after each."""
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
    return pl.DataFrame(rows, dict.fromkeys(_STRETCH, pl.String) | _LEG, orient="row")


def _halts(stretches: pl.DataFrame) -> pl.Series:
    return pl.concat([stretches.filter(~pl.col(f"{end}_has_loop"))[end] for end in ("one", "other")]).unique()


def single_legs(events: pl.DataFrame, stretches: pl.DataFrame) -> pl.DataFrame:
    """The events that end a run over single track, with their `id`, once for each stretch of it, in order.

    `to_loop` marks a stretch that ends at a loop where the train has no event.
    """
    runs = events.with_row_index("id").filter(IS_BARE_RUN, pl.col("coupled_to").is_null())
    legs = _legs(runs.select(_STRETCH).unique(), stretches)
    is_whole = pl.len().over("id") == 1
    return (
        runs.join(legs, on=_STRETCH, maintain_order="left_right")
        .filter(is_whole | (pl.col("planned_time_s") >= _ANOTHER_WAY * pl.col("way_s")))
        .with_columns(
            to_loop=(pl.col("end") != pl.col("location")) & ~pl.col("end").is_in(_halts(stretches).implode())
        )
    )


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
    room[limited] = numbered(events[limited], [*_STRETCH, "track"])[1]
    return room


def claims_among(
    events: pl.DataFrame, stretches: pl.DataFrame, headways: pl.DataFrame, default_s: float
) -> Claims:
    """`events` have their processes. A run that skips a loop claims nothing: it may cross a train there."""
    if stretches.is_empty():
        return Claims.none()
    legs = single_legs(events, stretches).filter(~pl.col("to_loop").any().over("id"))
    legs = lookup(legs, _clearances_s(headways, stretches), ["start", "end"])
    event, clearance_s = (
        legs["id"].cast(pl.Int64).to_numpy(),
        legs["clearance_s"].fill_null(default_s).to_numpy(),
    )
    side = (
        np.where(legs["start"] < legs["end"], 1, -1) * ~stretches["one_at_a_time"].to_numpy()[legs["stretch"]]
    )
    planned = legs.unique("id", maintain_order=True).select(
        "service_date",
        "run",
        *_STRETCH,
        end_s="planned_s",
    )
    # A timetable that crosses trains at a place knows of a loop there.
    loops = count_crossings(planned).filter(pl.col("n_crossings") > 0)["location"]
    is_halt = events["location"].is_in(_halts(stretches).implode()) & ~events["location"].is_in(
        loops.implode()
    )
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
