"""Finds the events that an entry is about, among one day's described events."""

import polars as pl

from assets.base.frames import lookup
from assets.constraints.lanes import STRETCH
from assets.scenarios.entries import Tracks, Trains, Way

_PLACES_LISTED = 12
# Which of its train's visits to its location an event belongs to, from 1.
VISIT = (pl.col("kind") != "dwell").cum_sum().over("train", "location")


class Unmatched(Exception):
    """The entry applies to nothing on this day. That is an error only if it is so on every day."""


class Impossible(Exception):
    """The entry cannot be carried out."""


def matching(events: pl.DataFrame, condition: pl.Expr | pl.Series, otherwise: str) -> pl.Series:
    chosen = events.with_columns(chosen=condition)["chosen"].fill_null(False)
    if not chosen.any():
        raise Unmatched(otherwise)
    return chosen


def among(column: str, names: tuple[str, ...] | None) -> pl.Expr:
    """No names means any."""
    return pl.col(column).is_in(names) if names else pl.lit(True)


def of_trains(events: pl.DataFrame, trains: Trains) -> pl.Series:
    """Whole trains, even those that change their line or category on the way."""
    named = among("train", trains.train) & among("line", trains.line) & among("category", trains.category)
    starts = pl.col("planned_s").first().is_between(*trains.window_s, closed="left")
    return matching(events, (named & starts).any().over("train"), "no train meets all its conditions")


def at_location(events: pl.DataFrame, chosen: pl.Series, location: str) -> pl.Series:
    """The events of each chosen train's first visit there."""
    here, visit = pl.col("location") == location, pl.col("location").rle_id()
    route = events.filter(chosen)["location"].unique(maintain_order=True)
    served = f"; they come to {', '.join(route)}" if len(route) <= _PLACES_LISTED else ""
    first_visit = (visit == visit.filter(here).first()).over("train")
    return matching(events, first_visit & chosen, f"none of its trains comes to {location}{served}")


def through_runs(events: pl.DataFrame, origin: str, to: str, via: str | None) -> pl.DataFrame:
    """The runs of the trains that go all the way, each with its `id`, `journey` and `share` of the time."""
    location, previous = pl.col("location"), pl.col("previous_location")
    left, reached = pl.when(previous == origin).then("id"), pl.when(location == to).then("id")
    runs = (
        events.with_row_index("id")
        .filter(kind="run")
        .with_columns(
            journey=left.forward_fill().over("train"),
            goal=reached.backward_fill().over("train"),
            last_goal=reached.forward_fill().shift().over("train"),
            next_start=left.backward_fill().shift(-1).over("train"),
        )
        # A train that shuttles between the two is on its way only from leaving one until reaching the other.
        .filter(
            pl.col("journey") <= pl.col("goal"),
            (pl.col("last_goal") < pl.col("journey")).fill_null(True),
            (pl.col("next_start") > pl.col("goal")).fill_null(True),
        )
    )
    if via:
        runs = runs.filter((location == via).any().over("journey"))
    time_s = pl.col("planned_time_s").clip(1)
    return runs.with_columns(share=time_s / time_s.sum().over("journey"))


def _one_way(events: pl.DataFrame, origin: str, to: str, via: str | None) -> pl.DataFrame:
    through = through_runs(events, origin, to, via)
    usual = through.group_by(STRETCH).agg(usual=pl.col("share").mean())
    runs = lookup(events.with_row_index("id").join(usual, on=STRETCH), through.select("id", "share"), ["id"])
    return runs.with_columns(share=pl.coalesce("share", "usual"))


def runs_on(events: pl.DataFrame, way: Way) -> pl.DataFrame:
    """The events that end a run on the way, with their `id` and the `share` of the way that the run covers.

    The trains that go all the way show which stretches it consists of. Any train on one of those counts.
    """
    if way.origin is None or way.to is None:
        runs = events.with_row_index("id").filter(kind="run").with_columns(share=1.0)
    else:
        ends = [(way.origin, way.to)]
        ends += [(way.to, way.origin)] if isinstance(way, Tracks) and way.both_directions else []
        runs = pl.concat(_one_way(events, *pair, way.via) for pair in ends)
    words = f" from {way.origin} to {way.to}" if way.to else ""
    words += f" via {way.via}" if way.via else ""
    if isinstance(way, Tracks) and way.track:
        runs = runs.filter(among("track", way.track) | among("previous_track", way.track))
        words += f" on track {' or '.join(way.track)}"
    if runs.is_empty():
        raise Unmatched(f"no train runs{words}")
    return runs.unique("id", keep="first").sort("id")
