"""Indicators that need no simulation: occupancy, critical chains, thin buffers and critical points."""

import numpy as np
import polars as pl

from assets.capacity.sections import LineSection
from assets.capacity.study import Rows
from assets.constraints.headways.minimum import MEASURED
from propagation.capacity import compress

# Further behind than this, a train is not following the one ahead.
_CRITICAL_HEADWAY_S = 900


def thin_buffers(pairs: pl.DataFrame, thin_s: float) -> pl.DataFrame:
    """`pairs` are planned headways with their `h_used_s`, its `status`, and the second train's `planned`."""
    trains = ["first_train", "second_train"]
    return (
        pairs.with_columns(h_min_s="h_used_s", buffer_s=pl.col("planned_headway_s") - pl.col("h_used_s"))
        .filter(pl.col("buffer_s") < thin_s, pl.col("status").is_in(MEASURED))
        .with_columns(
            infeasible=pl.col("buffer_s") < 0, n_locations=pl.col("location").n_unique().over(trains)
        )
        .sort("buffer_s", "second_sequence", "first_sequence")
        .unique(trains, keep="first")
        .sort("buffer_s", "planned", *trains)
    )


def compressed(section: LineSection) -> tuple[Rows, Rows]:
    """The section's rows of `occupancy` and of `critical_chains`."""
    hours, names = section.trains["hour"].to_numpy(), section.trains["train"].to_list()
    kinds = section.kinds.select("location", "pattern", "status").to_dicts()
    kinds.append(dict.fromkeys(kinds[0]))  # for conflict -1
    occupancy, links = [], []
    for hour in np.unique(hours).tolist():
        trains = np.flatnonzero(hours == hour)
        occupied_s, chain = compress(section.headway_s[np.ix_(trains, trains)])
        where = {"section": section.name, "hour": hour}
        occupancy.append(
            where | {"n_trains": len(trains), "occupied_s": occupied_s, "occupancy": occupied_s / 3600}
        )
        for position, (first, second) in enumerate(trains[chain], 1):
            link = {"position": position, "first_train": names[first], "second_train": names[second]}
            link["headway_s"] = float(section.headway_s[first, second])
            links.append(where | link | kinds[section.conflict[first, second]])
    return occupancy, links


def with_running_margins(events: pl.DataFrame) -> pl.DataFrame:
    """Add the running supplement since the train's last stop, and that from here to its next."""
    stops = (pl.col("kind") == "dwell") & (pl.col("planned_time_s") > 0)
    # A leg ends with the departure from a stop.
    leg = ((pl.col("kind") == "entry") | stops.shift(fill_value=False)).cum_sum()
    margin_s = pl.when(stops).then(0.0).otherwise("supplement_s").fill_null(0)
    events = events.with_columns(leg=leg, margin_s=margin_s)
    return events.with_columns(
        margin_before_s=pl.col("margin_s").cum_sum().over("leg").clip(0),
        margin_after_s=pl.col("margin_s").cum_sum(reverse=True).over("leg").shift(-1).clip(0),
    )


def successive_trains(section: LineSection) -> pl.DataFrame:
    """Each train with the one ahead, as `critical_points` needs them."""
    trains = section.trains.select("section", "train", "first", "entry_s", "came_from", "came_s")
    ahead = trains.head(-1).drop("section").select(pl.all().name.prefix("ahead_"))
    return trains.tail(-1).with_columns(*ahead, headway_margin_s=section.buffers_s)


def critical_points(pairs: pl.DataFrame, events: pl.DataFrame) -> pl.DataFrame:
    """Robustness in critical points, after Andersson, Peterson and Törnquist Krasemann; the weakest first."""
    events = with_running_margins(events)
    ahead, behind = events[pairs["ahead_first"]], events[pairs["first"]]
    joins = pl.col("came_from").ne_missing(pl.col("ahead_came_from"))
    return (
        pairs.with_columns(
            *behind.select("location", "planned", second_train="train", second_margin_s="margin_after_s"),
            *ahead.select(first_train="train", first_margin_s="margin_before_s", ahead_location="location"),
            kind=pl.when(joins).then(pl.lit("join")).otherwise(pl.lit("overtake")),
        )
        .filter(
            pl.col("ahead_came_from").is_not_null(),
            pl.col("ahead_location") == pl.col("location"),
            joins | (pl.col("came_s") < pl.col("ahead_came_s")),
            pl.col("entry_s") - pl.col("ahead_entry_s") <= _CRITICAL_HEADWAY_S,
        )
        .with_columns(robustness_s=pl.sum_horizontal("headway_margin_s", "first_margin_s", "second_margin_s"))
        .sort("robustness_s", "planned", "section")
    )
