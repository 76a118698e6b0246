"""What every planning format is read into, and how that becomes a timetable's events."""

from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any

import polars as pl

from assets.base.errors import KnockonError
from assets.base.progress import log
from assets.base.wording import counted
from assets.records.reading import limits
from assets.records.reading.times import NAIVE, day_start
from assets.timetables.links import LINK, with_chained_blocks, with_links

DAY_S = 86_400
# A timetable without dates is read for one of these, a week with no change of the clocks, Wednesday first.
ANY_WEEK = [date(2025, 1, 13) + timedelta(weekday) for weekday in (2, 1, 3, 0, 4, 5, 6)]
_CALL: dict[str, Any] = {
    "location_code": pl.String,
    "track": pl.String,
    "run_s": pl.Float64,  # the least time from the call before
    "dwell_s": pl.Float64,
    "single_track": pl.Boolean,  # from the call before
    "keeps_both": pl.Boolean,  # an arrival at the first call, or a departure from the last, is an event
}
_RUN: dict[str, Any] = {
    **dict.fromkeys(("line", "category", "block"), pl.String),
    "shift_s": pl.Float64,
    "in_utc": pl.Boolean,
}


@dataclass(frozen=True, eq=False)
class Plan:
    """`calls` has pattern, location, arrival_s, departure_s and passes, each pattern in order and together.
    Its times count from the start of the day. `runs` has a row for each service_date and `run`, with its
    pattern and train. Both may have the further columns above. `links` are between runs; see links.py.
    """

    calls: pl.DataFrame
    runs: pl.DataFrame
    links: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema=LINK))
    spellings: dict[str, list[str]] = field(default_factory=dict)  # each location's other names and codes
    positions: pl.DataFrame = field(default_factory=pl.DataFrame)  # rows of `location_positions`
    links_make_blocks: bool = True
    counts_from_noon: bool = False  # as GTFS does; else a run starts when the clocks show its first time


def no_trains(source: object, day: date | None, days: pl.Series) -> KnockonError:
    if days.is_empty() or not day:
        return KnockonError(f"{source}: has no trains on any day.")
    first, last = days.sort().gather([0, -1])
    return KnockonError(
        f"{source}: has no trains on {day}. It has {counted(days.n_unique(), 'day')} from {first} to {last}."
    )


def note_assumed_day(source: object, day: date) -> None:
    log.warning(
        "%s has no dates, so it is read for %s, a %s. Pick another with --date.", source, day, f"{day:%A}"
    )


def limit_days(source: object, amount: int, unit: str) -> None:
    limits.enforce(str(source), amount, limits.TIMETABLE_EVENTS, unit, "Pick a day with --date.")


def weekly_days(source: object, periods: pl.DataFrame, day: date | None) -> pl.DataFrame:
    """A row for each service_date from `start` to `end` that `weekdays`, such as 1111100, has.

    With `day`, a period that never ends costs nothing.
    """
    start, end = pl.col("start").clip(lower_bound=day), pl.col("end").clip(upper_bound=day)
    periods = periods.with_columns(start, end) if day else periods
    periods = periods.filter(pl.col("start") <= pl.col("end"))
    limit_days(source, int((periods["end"] - periods["start"]).dt.total_days().sum()), "days of service")
    return (
        periods.with_columns(service_date=pl.date_ranges("start", "end"))
        .explode("service_date")
        .filter(pl.col("weekdays").str.slice(pl.col("service_date").dt.weekday() - 1, 1) == "1")
    )


def told_apart(name: pl.Expr, *marks: pl.Expr) -> pl.Expr:
    """For a frame with a row per place. Those that share a name get the first mark that differs added."""
    fits = [mark.is_not_null() & pl.struct(name.alias("a"), mark.alias("b")).is_unique() for mark in marks]
    mark = pl.coalesce(pl.when(fit).then(mark) for fit, mark in zip(fits, marks, strict=True))
    return pl.when(name.is_duplicated()).then(pl.format("{} ({})", name, mark)).otherwise(name)


def spellings_of(places: pl.DataFrame, *columns: str) -> dict[str, list[str]]:
    others = pl.concat_list(columns).list.drop_nulls()
    gathered = places.select("location", others=others).explode("others").drop_nulls()
    return dict(gathered.group_by("location").agg(pl.col("others").unique().sort()).rows())


def _with_defaults(rows: pl.DataFrame, kinds: dict[str, Any]) -> pl.DataFrame:
    return rows.with_columns(
        pl.col(name).cast(kind) if name in rows else pl.lit(None, kind).alias(name)
        for name, kind in kinds.items()
    )


def _timed(calls: pl.DataFrame) -> pl.DataFrame:
    """What is stated of the way through points without a time goes to the next point that has one."""
    has_time = pl.col("arrival_s").is_not_null() | pl.col("departure_s").is_not_null()
    if calls.select(has_time.all()).item():
        return calls
    begins = has_time.shift(fill_value=True) | (pl.col("pattern") != pl.col("pattern").shift())
    run_s = pl.col("run_s") + pl.when(~has_time).then("dwell_s").fill_null(0)
    return (
        calls.with_columns(leg=begins.cum_sum())
        .with_columns(
            run_s=pl.when(run_s.null_count().over("leg") == 0).then(run_s.sum().over("leg")),
            single_track=pl.col("single_track").fill_null(False).all().over("leg"),
        )
        .filter(has_time)
    )


def _events(calls: pl.DataFrame) -> pl.DataFrame:
    calls = _timed(_with_defaults(calls, _CALL)).with_row_index("call")
    arrival, departure, passes = pl.col("arrival_s"), pl.col("departure_s"), pl.col("passes")
    first, last = pl.col("pattern").is_first_distinct(), pl.col("pattern").is_last_distinct()
    both = pl.col("keeps_both").fill_null(False)
    calls = calls.with_columns(
        pl.when(~first).then("run_s").alias("run_s"),
        pl.when(~first & pl.col("single_track")).then(True).alias("single_track"),
        arrives=arrival.is_not_null() & ~passes & (~first | both | departure.is_null()),
        departs=departure.is_not_null() & ~passes & (~last | both | arrival.is_null() | first),
    )
    run_s, single, arrives = pl.col("run_s"), pl.col("single_track"), pl.col("arrives")
    leaving_s = pl.when(arrives).then("dwell_s").otherwise(run_s + pl.col("dwell_s").fill_null(0))
    kinds = {
        "arrival": (arrives, arrival, run_s, single),
        "pass": (passes, pl.coalesce(departure, arrival), run_s, single),
        "departure": (pl.col("departs"), departure, leaving_s, pl.when(~arrives).then(single)),
    }
    events = pl.concat(
        calls.filter(happens).select(
            "call",
            "pattern",
            "location",
            "location_code",
            "track",
            event=pl.lit(kind),
            clock_s=clock_s.cast(pl.Float64),
            minimum_s=minimum_s,
            single_track=single_track,
        )
        for kind, (happens, clock_s, minimum_s, single_track) in kinds.items()
    ).sort("call", maintain_order=True)
    return events.with_columns(
        across_midnight(pl.col("clock_s")), sequence=pl.int_range(1, pl.len() + 1).over("pattern")
    ).drop("call")


def across_midnight(clock_s: pl.Expr) -> pl.Expr:
    """For files that start the clock again at midnight."""
    return clock_s + DAY_S * (clock_s.diff() < -DAY_S / 2).fill_null(False).cum_sum().over("pattern")


def _with_unique_names(runs: pl.DataFrame) -> pl.DataFrame:
    key = ("service_date", "train")
    runs = runs.sort(*key, pl.col("first_s") + pl.col("shift_s"), "run")
    while runs.select(key).is_duplicated().any():
        number = pl.int_range(1, pl.len() + 1).over(key)
        runs = runs.with_columns(
            train=pl.when(number > 1).then(pl.format("{}#{}", "train", number)).otherwise("train")
        )
    return runs


def _span(seconds: pl.Expr) -> pl.Expr:
    return pl.duration(microseconds=(1e6 * seconds).round().cast(pl.Int64))


def _origin(plan: Plan, zone: str) -> pl.Expr:
    """The instant from which a run's times count. It keeps its running times when the clocks change."""
    if plan.counts_from_noon:
        return day_start(pl.col("service_date"), zone)
    midnight, start = pl.col("service_date").cast(NAIVE), _span(pl.col("first_s") + pl.col("shift_s"))

    def instant(wall: pl.Expr) -> pl.Expr:
        return wall.dt.replace_time_zone(
            zone, ambiguous="earliest", non_existent="null"
        ).dt.convert_time_zone("UTC")

    on_winter_time = instant(midnight + start - timedelta(1)) + timedelta(1)
    local = instant(midnight + start).fill_null(on_winter_time) - start
    return pl.when("in_utc").then(midnight.dt.replace_time_zone("UTC")).otherwise(local)


def timetable_of_plan(plan: Plan, zone: str, source: object) -> pl.DataFrame:
    events = _events(plan.calls)
    sizes = events.group_by("pattern").agg(
        first_s=pl.col("clock_s").first(), n_events=pl.len().cast(pl.Int64)
    )
    runs = (
        _with_defaults(plan.runs, _RUN).with_columns(pl.col("shift_s").fill_null(0)).join(sizes, on="pattern")
    )
    if runs.is_empty():
        raise KnockonError(f"{source}: none of its trains has a time.")
    if n_untimed := plan.runs["run"].n_unique() - runs["run"].n_unique():
        log.warning("%s: left out %s without any time.", source, counted(n_untimed, "train"))
    limit_days(source, int(runs["n_events"].sum()), "events")
    runs = (
        _with_unique_names(runs)
        .with_columns(origin=_origin(plan, zone))
        .drop("first_s", "n_events", "in_utc")
    )
    timetable = (
        runs.join(events, on="pattern", maintain_order="left_right")
        .with_columns(
            planned=pl.col("origin") + _span(pl.col("clock_s") + pl.col("shift_s")),
            cancelled=False,
            planned_track="track",
        )
        .drop("pattern", "origin", "clock_s", "shift_s")
    )
    timetable = with_links(timetable, plan.links, source)
    return with_chained_blocks(timetable) if plan.links_make_blocks else timetable
