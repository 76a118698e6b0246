"""Which of a feed's stops are one place, and what each place is called."""

import math
from collections import defaultdict

import polars as pl

from assets.timetables.gtfs.feed import Feed
from assets.timetables.plan import told_apart

# Stops with one name and no parent station are platforms of one place if they are as near as this.
_SAME_PLACE_M = 500
_DEGREE_M = 111_200

Position = tuple[float | None, float | None]


def _are_near(one: Position, other: Position) -> bool:
    (north, east), (other_north, other_east) = one, other
    if north is None or east is None or other_north is None or other_east is None:
        return True
    across = (east - other_east) * math.cos(math.radians(north))
    return _DEGREE_M * math.hypot(north - other_north, across) <= _SAME_PLACE_M


def _places(stations: pl.DataFrame) -> list[str]:
    """The station that stands for each. Those that the feed declares come first, and are never merged."""
    by_name: dict[str, list[tuple[str, Position]]] = defaultdict(list)
    places = []
    for station, name, is_declared, north, east in stations.select(
        "station", "name", "is_declared", "north", "east"
    ).rows():
        near = (place for place, position in by_name[name] if _are_near(position, (north, east)))
        places.append(station if is_declared else next(near, station))
        by_name[name].append((places[-1], (north, east)))
    return places


def read_stops(feed: Feed) -> pl.DataFrame:
    optional = ["stop_name", "stop_code", "parent_station", "platform_code", "stop_lat", "stop_lon"]
    return feed.table("stops", optional, stop_id="key")


def located(stops: pl.DataFrame, used: pl.Series) -> pl.DataFrame:
    """The `used` stops, with their station, its name and code, their location and their track."""
    degrees = pl.col("stop_lat", "stop_lon").str.replace(",", ".").cast(pl.Float64, strict=False)
    known = stops.with_columns(pl.when(degrees.is_finite()).then(degrees)).select(
        station="stop_id",
        name=pl.coalesce("stop_name", "stop_id"),
        code="stop_code",
        north="stop_lat",
        east="stop_lon",
    )
    has_parent = pl.col("parent_station").is_in(stops["stop_id"].implode()).fill_null(False)
    stops = stops.filter(pl.col("stop_id").is_in(used.implode())).with_columns(
        station=pl.when(has_parent).then("parent_station").otherwise("stop_id"), is_declared=has_parent
    )
    stations = (
        stops.group_by("station")
        .agg(pl.col("is_declared").any())
        .join(known, on="station")
        .sort(~pl.col("is_declared"), "station")
    )
    stations = stations.with_columns(place=pl.Series(_places(stations), dtype=pl.String))
    places = stations.filter(pl.col("place") == pl.col("station")).select(
        "place",
        pl.col("north", "east").name.prefix("place_"),
        location=told_apart(pl.col("name"), pl.col("place")),
        location_code=pl.coalesce("code", "place"),
    )
    return stops.join(stations.join(places, on="place"), on="station").select(
        *("stop_id", "stop_code", "station", "name", "code", "location", "location_code"),
        track="platform_code",
        east="place_east",
        north="place_north",
    )
