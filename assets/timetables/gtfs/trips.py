"""Reads a feed's rail trips, with their days and calls."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

import polars as pl

from assets.base.errors import KnockonError
from assets.base.progress import log
from assets.base.wording import counted
from assets.records.options import ReadOptions
from assets.records.reading import limits
from assets.records.reading.archives import File
from assets.timetables.gtfs.feed import Feed
from assets.timetables.gtfs.stations import located, read_stops
from assets.timetables.gtfs.transfers import read_transfers
from assets.timetables.plan import Plan, limit_days, no_trains, spellings_of, weekly_days

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
# Metro, rail and monorail, and the extended types for railways and urban railways.
_RAIL_TYPES = (1, 2, 12, *range(100, 200), 300, *range(400, 406), 500, 600)
_OTHER_TYPES = "Pick others with --route-types, as in --route-types 0,1,2 to have trams too."


def _calendars(feed: Feed) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The weekly periods, and their exceptions."""
    if not feed.has("calendar") and not feed.has("calendar_dates"):
        raise KnockonError(f"{feed.name}: the feed has neither calendar.txt nor calendar_dates.txt.")
    weekly = feed.table(
        "calendar",
        service_id="text",
        start_date="date",
        end_date="date",
        **dict.fromkeys(_WEEKDAYS, "number"),
    )
    weekdays = pl.concat_str((pl.col(name) == 1).cast(pl.Int8) for name in _WEEKDAYS)
    periods = weekly.select("service_id", start="start_date", end="end_date", weekdays=weekdays)
    exceptions = feed.table("calendar_dates", service_id="text", date="date", exception_type="number")
    fault = pl.format("exception_type is {}, not 1 or 2", "exception_type")
    return periods, feed.sound("calendar_dates", exceptions, ~pl.col("exception_type").is_in([1, 2]), fault)


def _service_days(
    feed: Feed, periods: pl.DataFrame, exceptions: pl.DataFrame, day: date | None
) -> pl.DataFrame:
    """A row for each service_id and service_date."""
    exceptions = (exceptions.filter(date=day) if day else exceptions).rename({"date": "service_date"})
    key = ["service_id", "service_date"]
    days = pl.concat(
        [weekly_days(feed.name, periods, day).select(key), exceptions.filter(exception_type=1).select(key)]
    )
    return days.unique().join(exceptions.filter(exception_type=2), on=key, how="anti")


def _trips(feed: Feed) -> pl.DataFrame:
    routes = feed.table(
        "routes", ["route_short_name", "route_long_name"], route_id="key", route_type="number"
    )
    optional = ["trip_short_name", "block_id", "trip_route_type"]
    trips = feed.table("trips", optional, trip_id="key", route_id="text", service_id="text")
    trips = feed.referring("trips", trips, "route_id", routes["route_id"], "routes")
    own_type = pl.col("trip_route_type").cast(pl.Int64, strict=False)
    fault = pl.format("trip_route_type is '{}', not a whole number", "trip_route_type")
    trips = feed.sound("trips", trips, own_type.is_null() & pl.col("trip_route_type").is_not_null(), fault)
    line = pl.coalesce("route_short_name", "route_long_name", "route_id")
    return trips.join(routes, on="route_id").select(
        "row",
        "service_id",
        "route_id",
        pattern="trip_id",
        route_type=pl.coalesce(own_type, "route_type"),
        train=pl.coalesce("trip_short_name", "trip_id"),
        line=line,
        category=line.str.extract(r"^(\p{L}+) ?\d+$"),
        block="block_id",
    )


def _types_of(trips: pl.DataFrame) -> str:
    return ", ".join(map(str, trips["route_type"].unique().sort())) or "none"


def _chosen(feeds: list[Feed], types: Sequence[int] | None) -> tuple[Feed, pl.DataFrame, pl.Series]:
    """The one feed that has trips of those types, those trips, and the ids of all its trips."""
    is_wanted = pl.col("route_type").is_in(types or _RAIL_TYPES)
    every = {feed: _trips(feed) for feed in feeds}
    fitting = [feed for feed, trips in every.items() if trips.select(is_wanted.any()).item()]
    wanted = "trips of the types asked for" if types else "rail trips"
    if not fitting:
        raise KnockonError(
            f"{' and '.join(feed.name for feed in feeds)}: the feed has no {wanted}; its route types are"
            f" {_types_of(pl.concat(every.values()))}. {_OTHER_TYPES}"
        )
    if len(fitting) > 1:
        raise KnockonError(
            f"More than one feed has {wanted}: {fitting[0].name} and {fitting[1].name}."
            " Unpack them and give one."
        )
    for feed, trips in every.items():
        if n_others := len(others := trips.filter(~is_wanted)):
            log.warning(
                "%s: left out %s %s (route type %s). %s",
                feed.name,
                counted(n_others, "trip"),
                "not asked for" if types else "not by rail",
                _types_of(others),
                _OTHER_TYPES,
            )
    trips = every[fitting[0]]
    return fitting[0], trips.filter(is_wanted), trips["pattern"]


def _stop_times(feed: Feed, trips: pl.DataFrame, trip_ids: pl.Series, stops: pl.DataFrame) -> pl.DataFrame:
    calls = feed.table(
        "stop_times",
        ["pickup_type", "drop_off_type"],
        trip_ids.filter(~trip_ids.is_in(trips["pattern"].implode())).alias("trip_id"),
        trip_id="text",
        stop_id="text",
        stop_sequence="number",
        arrival_time="clock or nothing",
        departure_time="clock or nothing",
    )
    calls = feed.referring("stop_times", calls, "trip_id", trip_ids, "trips")
    calls = feed.referring("stop_times", calls, "stop_id", stops["stop_id"], "stops")
    return feed.distinct("stop_times", calls, ["trip_id", "stop_sequence"])


def _calls(feed: Feed, times: pl.DataFrame, stops: pl.DataFrame) -> pl.DataFrame:
    arrival, departure = (
        pl.coalesce("arrival_time", "departure_time"),
        pl.coalesce("departure_time", "arrival_time"),
    )
    if n_untimed := times.filter(arrival.is_null()).height:
        log.warning("%s: left out %s without a time.", feed.name, counted(n_untimed, "stop"))
    times = times.filter(arrival.is_not_null()).join(stops, on="stop_id").sort("trip_id", "stop_sequence")
    is_end = pl.col("trip_id").is_first_distinct() | pl.col("trip_id").is_last_distinct()
    closed = pl.col("pickup_type").eq_missing("1") & pl.col("drop_off_type").eq_missing("1")
    return times.select(
        "stop_id",
        "station",
        "location",
        "location_code",
        "track",
        pattern="trip_id",
        arrival_s=arrival,
        departure_s=departure,
        passes=closed & (arrival == departure) & ~is_end,
    )


def _departures(feed: Feed, trips: pl.DataFrame, calls: pl.DataFrame) -> pl.DataFrame:
    """A row for each time that a trip is run in a day, with its `shift_s` from the times in stop_times."""
    periods = feed.table(
        "frequencies", trip_id="text", start_time="clock", end_time="clock", headway_secs="positive"
    )
    n_starts = periods.select(
        ((pl.col("end_time") - pl.col("start_time")).clip(0) // pl.col("headway_secs")).sum()
    ).item()
    limits.enforce(feed.name, n_starts, limits.TIMETABLE_EVENTS, "departures in frequencies.txt")
    starts = periods.select(
        pattern="trip_id", start_s=pl.int_ranges("start_time", "end_time", "headway_secs")
    )
    firsts = calls.group_by("pattern").agg(first_s=pl.col("departure_s").first())
    runs = trips.join(firsts, on="pattern", how="left").join(
        starts.explode("start_s").unique(), on="pattern", how="left"
    )
    start_s = pl.col("start_s")
    hour, minute = (part.cast(pl.String).str.zfill(2) for part in (start_s // 3600, start_s // 60 % 60))
    return runs.with_columns(
        run=pl.format("{}\t{}", "pattern", start_s.fill_null(-1)),
        train=pl.format("{} {}:{}", "train", hour, minute).fill_null(pl.col("train")),
        # One vehicle cannot work every repeat of a trip.
        block=pl.when(start_s.is_null()).then("block"),
        shift_s=(start_s - pl.col("first_s")).fill_null(0),
    ).drop("row", "first_s", "start_s", "route_type")


def read_gtfs(
    feeds: dict[str, dict[str, File]], options: ReadOptions, day: date | None, scratch: Path
) -> tuple[Plan, str]:
    """With the feed's time zone."""
    feed, trips, trip_ids = _chosen(
        [Feed(name, files, options, scratch) for name, files in feeds.items()],
        getattr(options, "route_types", None),
    )
    calendars = _calendars(feed)
    services = pl.concat([rows["service_id"] for rows in calendars])
    trips = feed.referring("trips", trips, "service_id", services, "calendar.txt or calendar_dates")
    days = _service_days(feed, *calendars, day).join(trips, on="service_id", how="semi")
    if days.is_empty():
        every_day = _service_days(feed, *calendars, None).join(trips, on="service_id", how="semi")
        raise no_trains(feed.name, day, every_day["service_date"])
    all_stops = read_stops(feed)
    times = _stop_times(feed, trips, trip_ids, all_stops)
    # The trips of all days name the places, so that a place is called the same whichever day is picked.
    stops = located(all_stops, times["stop_id"].unique())
    trips = trips.join(days, on="service_id", how="semi")
    calls = _calls(feed, times.filter(pl.col("trip_id").is_in(trips["pattern"].implode())), stops)
    departures = _departures(feed, trips, calls)
    limit_days(
        feed.name,
        int(departures.join(days.group_by("service_id").len(), on="service_id")["len"].cast(pl.Int64).sum()),
        "trains",
    )
    runs = departures.join(days, on="service_id")
    links = read_transfers(feed, calls, runs, trip_ids, all_stops["stop_id"])
    spellings = spellings_of(stops, "name", "code", "station", "stop_code", "stop_id")
    positions = stops.select("location", "east", "north", system=pl.lit("degrees"))
    return Plan(
        calls, runs.drop("service_id", "route_id"), links, spellings, positions, counts_from_noon=True
    ), feed.zone
