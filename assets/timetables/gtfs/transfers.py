"""Reads transfers.txt: trips that one vehicle works in turn, and trains that wait for each other."""

import polars as pl

from assets.timetables.gtfs.feed import Feed
from assets.timetables.links import as_links

_TIMED, _NEEDS_TIME, _LINKED = 1, 2, (4, 5)
_SIDES = ("from", "to")
# Where a rule does not name both trips, it is about trains planned at most this far apart.
_WINDOW_S = 1200


def _rules(feed: Feed, trip_ids: pl.Series, stop_ids: pl.Series) -> pl.DataFrame:
    names = [f"{side}_{what}_id" for side in _SIDES for what in ("stop", "route", "trip")]
    rules = feed.table("transfers", [*names, "transfer_type", "min_transfer_time"])
    for name in ("transfer_type", "min_transfer_time"):
        number = pl.col(name).cast(pl.UInt32, strict=False)
        fault = pl.format(f"{name} is '{{}}', not a whole number", name)
        rules = feed.sound("transfers", rules, number.is_null() & pl.col(name).is_not_null(), fault)
        rules = rules.with_columns(number)
    for side in _SIDES:
        rules = feed.referring("transfers", rules, f"{side}_trip_id", trip_ids, "trips")
        rules = feed.referring("transfers", rules, f"{side}_stop_id", stop_ids, "stops")
    lacks_trip = pl.col("transfer_type").is_in(_LINKED) & pl.any_horizontal(pl.col("^.*_trip_id$").is_null())
    rules = feed.sound("transfers", rules, lacks_trip, pl.lit("a linked trip is not named"))
    return rules.with_columns(
        pl.col("transfer_type").fill_null(0), minimum_s=pl.col("min_transfer_time").cast(pl.Float64)
    )


def _linked(rules: pl.DataFrame, runs: pl.DataFrame) -> pl.DataFrame:
    """The second trip may be that of the next day, so the order of the two decides."""
    first = runs.select("service_date", from_trip_id="pattern", from_run="run", from_shift_s="shift_s")
    second = runs.select("service_date", to_trip_id="pattern", to_run="run", to_shift_s="shift_s")
    pairs = (
        rules.filter(pl.col("transfer_type").is_in(_LINKED))
        .join(first, on="from_trip_id")
        .join(second, on=["service_date", "to_trip_id"])
    )
    return pairs.sort("to_shift_s").select(
        "service_date",
        "from_run",
        "to_run",
        "minimum_s",
        kind=pl.lit("turnaround"),
        choice=pl.format("{} {}", "row", "from_run"),
        tentative=True,
    )


def _matching(rules: pl.DataFrame, calls: pl.DataFrame, runs: pl.DataFrame, side: str) -> pl.DataFrame:
    """Each rule's arrivals ("from") or departures ("to"), with the place that they come from or go to."""
    step, time = (1, "arrival_s") if side == "from" else (-1, "departure_s")
    calls = calls.with_row_index("call").with_columns(way=pl.col("location").shift(step).over("pattern"))
    calls = calls.filter(pl.col("way").is_not_null() & ~pl.col("passes"))
    rules = rules.select(
        "row", "names_both", at=f"{side}_stop_id", route=f"{side}_route_id", trip=f"{side}_trip_id"
    )
    calls = calls.with_columns(at=pl.concat_list("stop_id", "station").list.unique()).explode("at")
    by_trip = rules.join(calls, left_on="trip", right_on="pattern", coalesce=False, suffix="_here")
    found = pl.concat(
        [
            by_trip.filter(pl.col("at").is_null() | (pl.col("at") == pl.col("at_here"))),
            rules.filter(pl.col("trip").is_null()).join(calls, on="at"),
        ],
        how="diagonal",
    )
    return (
        found.unique(["row", "call"])
        .join(runs, on="pattern")
        .filter(
            pl.col("route").is_null() | pl.col("trip").is_not_null() | (pl.col("route") == pl.col("route_id"))
        )
        .with_columns(time_s=pl.col(time) + pl.col("shift_s"))
        .select(
            "row",
            "service_date",
            pl.col("call", "run", "route_id", "location", "way", "time_s").name.prefix(f"{side}_"),
            period=pl.when("names_both").then(0).otherwise(pl.col("time_s") // _WINDOW_S).cast(pl.Int64),
        )
    )


def _timed(rules: pl.DataFrame, calls: pl.DataFrame, runs: pl.DataFrame) -> pl.DataFrame:
    """For a pair of trains the most specific rule holds. Of a line's trains, only the last is waited for."""
    kind = pl.col("transfer_type")
    n_trips, n_routes = (
        sum(pl.col(f"{side}_{what}_id").is_not_null().cast(pl.Int8) for side in _SIDES)
        for what in ("trip", "route")
    )
    rules = rules.filter(~kind.is_in(_LINKED)).with_columns(
        rank=3 * n_trips + n_routes, names_both=n_trips == 2
    )
    arrivals, departures = (_matching(rules, calls, runs, side) for side in _SIDES)
    arrivals = pl.concat([arrivals, arrivals.with_columns(pl.col("period") + 1)])
    gap_s, pair = (
        pl.col("to_time_s") - pl.col("from_time_s"),
        ("service_date", "from_run", "from_call", "to_run", "to_call"),
    )
    needed_s = pl.col("minimum_s").filter(kind == _NEEDS_TIME).max().over(pair)
    is_plausible = (
        (gap_s <= _WINDOW_S)
        & (gap_s >= pl.col("minimum_s").fill_null(0))
        & (pl.col("from_way") != pl.col("to_way"))
    )
    return (
        arrivals.join(departures, on=["row", "service_date", "period"])
        .join(rules.select("row", "rank", "names_both", "transfer_type", "minimum_s"), on="row")
        .with_columns(pl.col("minimum_s").fill_null(needed_s))
        .filter(
            pl.col("rank") == pl.col("rank").max().over(pair),
            kind == _TIMED,
            pl.col("from_run") != pl.col("to_run"),
        )
        .filter(pl.col("names_both") | is_plausible)
        .filter(
            pl.col("names_both")
            | (gap_s == gap_s.min().over("service_date", "to_run", "to_call", "from_route_id", "from_way"))
        )
        .select(
            "service_date",
            "from_run",
            "to_run",
            "from_location",
            "to_location",
            "minimum_s",
            kind=pl.lit("connection"),
            tentative=True,
        )
    )


def read_transfers(
    feed: Feed, calls: pl.DataFrame, runs: pl.DataFrame, trip_ids: pl.Series, stop_ids: pl.Series
) -> pl.DataFrame:
    if not feed.has("transfers"):
        return as_links()
    rules = _rules(feed, trip_ids, stop_ids)
    timed = [_timed(rules, calls, runs)] if _TIMED in rules["transfer_type"] else []
    return as_links(_linked(rules, runs), *timed)
