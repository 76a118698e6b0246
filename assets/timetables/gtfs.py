"""Reads a GTFS feed's rail trips as planned events (gtfs.org/documentation/schedule/reference)."""

from datetime import date

import polars as pl

from assets.base.errors import KnockonError
from assets.base.progress import log
from assets.base.wording import counted
from assets.records.reading import limits
from assets.records.reading.times import day_start
from assets.timetables.gtfs_feed import Feed

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
# Metro, rail and monorail, and the extended types for railways and urban railways.
_RAIL_TYPES = [1, 2, 12, *range(100, 200), 300, *range(400, 406), 500, 600]


def _service_days(feed: Feed, day: date | None) -> pl.DataFrame:
    """A row for each service_id and service_date. With `day`, a calendar that never ends costs nothing."""
    if not feed.has("calendar") and not feed.has("calendar_dates"):
        raise KnockonError(f"{feed.path}: the feed has neither calendar.txt nor calendar_dates.txt.")
    weekly = feed.table(
        "calendar",
        service_id="text",
        start_date="date",
        end_date="date",
        **dict.fromkeys(_WEEKDAYS, "number"),
    )
    exceptions = feed.table("calendar_dates", service_id="text", date="date", exception_type="number")
    exceptions = exceptions.rename({"date": "service_date"})
    if day:
        weekly = weekly.with_columns(
            pl.col("start_date").clip(lower_bound=day), pl.col("end_date").clip(upper_bound=day)
        )
        exceptions = exceptions.filter(service_date=day)
    n_days = weekly.select(
        (pl.col("end_date") - pl.col("start_date")).dt.total_days().clip(lower_bound=0).sum()
    ).item()
    limits.enforce(
        str(feed.path), n_days, limits.TIMETABLE_EVENTS, "days of service", "Pick a day with --date."
    )
    runs_then = pl.any_horizontal(
        (pl.col(name) == 1) & (pl.col("service_date").dt.weekday() == number)
        for number, name in enumerate(_WEEKDAYS, 1)
    )
    regular = (
        weekly.with_columns(service_date=pl.date_ranges("start_date", "end_date"))
        .explode("service_date")
        .filter(runs_then)
    )
    key = ["service_id", "service_date"]
    days = pl.concat([regular.select(key), exceptions.filter(exception_type=1).select(key)]).unique()
    return days.join(exceptions.filter(exception_type=2), on=key, how="anti")


def _rail_trips(feed: Feed) -> pl.DataFrame:
    routes = feed.table(
        "routes", ["route_short_name", "route_long_name"], route_id="key", route_type="number"
    )
    trips = feed.table(
        "trips", ["trip_short_name", "block_id"], trip_id="key", route_id="text", service_id="text"
    )
    feed.require_known(trips, "trips", routes, "routes", "route_id")
    rail = trips.join(routes.filter(pl.col("route_type").is_in(_RAIL_TYPES)), on="route_id")
    if rail.is_empty():
        kinds = ", ".join(map(str, routes["route_type"].unique().sort()))
        raise KnockonError(f"{feed.path}: the feed has no rail trips; its route types are {kinds or 'none'}.")
    if rail.height < trips.height:
        log.warning("%s: left out %s not by rail.", feed.path, counted(trips.height - rail.height, "trip"))
    line = pl.coalesce("route_short_name", "route_long_name", "route_id")
    return rail.select(
        "trip_id",
        "service_id",
        train=pl.coalesce("trip_short_name", "trip_id"),
        line=line,
        category=line.str.extract(r"^(\p{L}+) ?\d+$"),
        block="block_id",
    )


def _stops(feed: Feed) -> pl.DataFrame:
    """A platform's location is its station."""
    stops = feed.table("stops", ["stop_name", "parent_station", "platform_code"], stop_id="key")
    stations = stops.select(parent_station="stop_id", station="stop_name")
    return stops.join(stations, on="parent_station", how="left").select(
        "stop_id", location=pl.coalesce("station", "stop_name", "stop_id"), track="platform_code"
    )


def _trip_events(feed: Feed, trips: pl.DataFrame) -> pl.DataFrame:
    """Each trip's events, at `clock_s` from the start of its service day."""
    calls = feed.table(
        "stop_times",
        ["pickup_type", "drop_off_type"],
        trips.select("trip_id"),
        trip_id="text",
        stop_id="text",
        stop_sequence="number",
        arrival_time="clock or nothing",
        departure_time="clock or nothing",
    )
    stops = _stops(feed)
    feed.require_known(calls, "stop_times", stops, "stops", "stop_id")
    calls = calls.unique(pl.exclude("row"), keep="first", maintain_order=True)
    feed.require_unique(calls, "stop_times", ["trip_id", "stop_sequence"])
    arrival, departure = (
        pl.coalesce("arrival_time", "departure_time"),
        pl.coalesce("departure_time", "arrival_time"),
    )
    if n_untimed := calls.filter(arrival.is_null()).height:
        log.warning("%s: left out %s without a time.", feed.path, counted(n_untimed, "stop"))
    calls = calls.filter(arrival.is_not_null()).join(stops, on="stop_id").sort("trip_id", "stop_sequence")
    if n_idle := trips.height - calls["trip_id"].n_unique():
        log.warning("%s: left out %s without stop times.", feed.path, counted(n_idle, "trip"))
    first, last = pl.col("trip_id").is_first_distinct(), pl.col("trip_id").is_last_distinct()
    closed = pl.col("pickup_type").eq_missing("1") & pl.col("drop_off_type").eq_missing("1")
    passes = closed & (arrival == departure) & ~first & ~last
    kinds = {
        "arrival": (arrival, ~first & ~passes),
        "pass": (arrival, passes),
        "departure": (departure, (first | ~last) & ~passes),
    }
    events = pl.concat(
        calls.filter(happens).select(
            "trip_id", "stop_sequence", "location", "track", event=pl.lit(kind), clock_s=clock_s
        )
        for kind, (clock_s, happens) in kinds.items()
    ).sort("trip_id", "stop_sequence", maintain_order=True)
    # Some feeds start the clock again at midnight.
    midnights = (pl.col("clock_s").diff() < -43_200).fill_null(False).cum_sum().over("trip_id")
    return events.with_columns(
        pl.col("clock_s") + 86_400 * midnights, sequence=pl.int_range(1, pl.len() + 1).over("trip_id")
    )


def _departures(feed: Feed, trips: pl.DataFrame, events: pl.DataFrame) -> pl.DataFrame:
    """A row for each time that a trip is run in a day, with its `shift_s` from the times in stop_times."""
    periods = feed.table(
        "frequencies", trip_id="text", start_time="clock", end_time="clock", headway_secs="positive"
    )
    n_starts = periods.select(
        ((pl.col("end_time") - pl.col("start_time")) // pl.col("headway_secs")).sum()
    ).item()
    limits.enforce(str(feed.path), n_starts, limits.TIMETABLE_EVENTS, "departures in frequencies.txt")
    starts = periods.select("trip_id", start_s=pl.int_ranges("start_time", "end_time", "headway_secs"))
    sizes = events.group_by("trip_id").agg(
        first_s=pl.col("clock_s").first(), n_events=pl.len().cast(pl.Int64)
    )
    runs = trips.join(sizes, on="trip_id").join(starts.explode("start_s").unique(), on="trip_id", how="left")
    start_s = pl.col("start_s")
    hour, minute = ((part).cast(pl.String).str.zfill(2) for part in (start_s // 3600, start_s // 60 % 60))
    return runs.with_columns(
        train=pl.format("{} {}:{}", "train", hour, minute).fill_null(pl.col("train")),
        # One vehicle cannot work every repeat of a trip.
        block=pl.when(start_s.is_null()).then("block"),
        shift_s=(start_s - pl.col("first_s")).fill_null(0),
    )


def _with_unique_names(runs: pl.DataFrame) -> pl.DataFrame:
    key = ("service_date", "train")
    runs = runs.sort(*key, pl.col("first_s") + pl.col("shift_s"), "trip_id")
    while runs.select(key).is_duplicated().any():
        number = pl.int_range(1, pl.len() + 1).over(key)
        runs = runs.with_columns(
            train=pl.when(number > 1).then(pl.format("{}#{}", "train", number)).otherwise("train")
        )
    return runs


def read_gtfs(feed: Feed, day: date | None) -> tuple[pl.DataFrame, pl.Series]:
    """The events on `day`, or on every day. If there are none, also the days that have some."""
    trips = _rail_trips(feed)
    days = _service_days(feed, day).join(trips, on="service_id", how="semi")
    if days.is_empty():
        return pl.DataFrame(), _service_days(feed, None).join(trips, on="service_id", how="semi")[
            "service_date"
        ]
    trips = trips.join(days, on="service_id", how="semi")
    events = _trip_events(feed, trips)
    departures = _departures(feed, trips, events)
    n_events = departures.join(days.group_by("service_id").len(), on="service_id").select(
        (pl.col("n_events") * pl.col("len")).sum()
    )
    limits.enforce(
        str(feed.path), n_events.item(), limits.TIMETABLE_EVENTS, "events", "Pick a day with --date."
    )
    runs = _with_unique_names(departures.join(days, on="service_id"))
    runs = runs.with_columns(start=day_start(pl.col("service_date"), feed.zone))
    timetable = runs.join(events, on="trip_id").with_columns(
        planned=pl.col("start") + pl.duration(seconds=pl.col("clock_s") + pl.col("shift_s")),
        cancelled=False,
        planned_track="track",
    )
    return timetable, days["service_date"]
