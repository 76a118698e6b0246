"""Connections and turnarounds: from the settings, from a file, and from the timetable's blocks."""

import csv
import io
from pathlib import Path

import numpy as np
import polars as pl

from assets.base.errors import KnockonError, suggestion
from assets.base.toml_files import read_text, validated
from assets.constraints.settings import Connection, Link
from assets.model.settings import ForecastSettings
from propagation.network.network import Links

_LINK = {"first": pl.Int64, "second": pl.Int64, "minimum_s": pl.Float64, "longest_wait_s": pl.Float64}


def with_links_from(path: Path, settings: ForecastSettings) -> ForecastSettings:
    """Add the rows of a CSV file. One without a `longest_wait_s` is a turnaround."""
    text = read_text(path)
    rows = csv.DictReader(io.StringIO(text), delimiter=max(",;\t", key=text.partition("\n")[0].count))
    connections, turnarounds = list(settings.connection), list(settings.turnaround)
    for row in rows:
        place = f"{path}: line {rows.line_num}"
        if None in row:
            raise KnockonError(f"{place}: more values than columns")
        values = {
            name.strip().lower(): value.strip() for name, value in row.items() if value and value.strip()
        }
        if "longest_wait_s" in values:
            connections.append(validated(Connection, values, place))
        elif values:
            turnarounds.append(validated(Link, values, place))
    return settings.changed(connection=connections, turnaround=turnarounds)


def check_links(timetable: pl.DataFrame, settings: ForecastSettings) -> list[str]:
    """A note for each declared link that the timetable cannot have, such as one for a train that is gone."""
    notes = []
    for link in (*settings.connection, *settings.turnaround):
        for train in (link.from_train, link.to_train):
            route = timetable.filter(train=train)["location"]
            if link.location not in route:
                hint = (
                    suggestion(link.location, route)
                    if len(route)
                    else suggestion(train, timetable["train"].unique())
                )
                notes.append(
                    f"The link from {link.from_train} to {link.to_train} is not used:"
                    f" the timetable has no train {train} at {link.location}.{hint}"
                )
    return notes


def _declared(events: pl.DataFrame, settings: ForecastSettings) -> pl.DataFrame:
    rows = [
        {"longest_wait_s": np.inf} | link.model_dump()
        for link in (*settings.connection, *settings.turnaround)
    ]
    if not rows:
        return pl.DataFrame(schema=_LINK)
    leaves = pl.col("event") == "departure"
    # The feeder's last arrival there and the other train's first departure, where they have one.
    feeders = events.sort(~leaves, "id").unique(["train", "location"], keep="last")
    waiters = events.sort(~leaves, "id").unique(["train", "location"], keep="first")
    return (
        pl.DataFrame(rows)
        .join(feeders.select("location", from_train="train", first="id"), on=["from_train", "location"])
        .join(waiters.select("location", to_train="train", second="id"), on=["to_train", "location"])
    )


def _of_blocks(events: pl.DataFrame, turnaround_s: float) -> pl.DataFrame:
    trips = (
        events.drop_nulls("block")
        .group_by("block", "train")
        .agg(
            second=pl.col("id").min(),
            last=pl.col("id").max(),
            start_s=pl.col("planned_s").first(),
            end_s=pl.col("planned_s").last(),
        )
        .sort("block", "start_s", "train")
    )
    layover_s = pl.col("start_s") - pl.col("end_s").shift().over("block")
    # A shorter planned layover is taken at its word: the vehicle may simply run through.
    return trips.with_columns(
        first=pl.col("last").shift().over("block"),
        minimum_s=layover_s.clip(upper_bound=turnaround_s),
        longest_wait_s=np.inf,
    ).filter(pl.col("minimum_s") >= 0)


def links_of(events: pl.DataFrame, settings: ForecastSettings) -> Links:
    """The links among one day's events."""
    events = events.with_row_index("id")
    parts = [_declared(events, settings)]
    if "block" in events.columns:
        parts.append(_of_blocks(events, settings.block_turnaround_s))
    links = pl.concat(part.select(pl.col(name).cast(kind) for name, kind in _LINK.items()) for part in parts)
    return Links(*(column.to_numpy() for column in links.sort(*_LINK)))
