"""Turns local times into instants: across midnight, and across both changes of the clocks."""

from datetime import UTC, datetime, timedelta
from itertools import pairwise

import polars as pl

from assets.records.reading.times import DAY_US, INSTANT, NAIVE
from quality_checks.row_rules import Reason, first_broken, unusable_actual

_RUN = ("table", "service_date", "train")
_DAY, _HALF_DAY = timedelta(days=1), timedelta(hours=12)
_QUARTER_US = DAY_US // 96
_NIGHT_GAP = timedelta(hours=4)
_LOOSE_PLAN = timedelta(minutes=2)  # by so much, planned times are sometimes out of order
_USUAL_EARLINESS = timedelta(minutes=15)

Readings = tuple[datetime, datetime]  # the first and the second time that the clock showed something


def noted(condition: pl.Expr, reason: Reason) -> pl.Expr:
    """The column `note`, which keeps the last reason that applied."""
    return pl.when(condition).then(pl.lit(reason.value)).otherwise("note").alias("note")


def _place_in_run() -> pl.Expr:
    """By the file's numbers, or by its rows where numbers are missing or are shared by two trains."""
    kind = pl.col("event").to_physical().cast(pl.Int64)
    numbered = 3 * pl.col("order") + kind
    usable = ((numbered.null_count() == 0) & (numbered.n_unique() == pl.len())).over(_RUN)
    return pl.when(usable).then(numbered).otherwise(3 * pl.col("row") + kind)


def _carry_over_midnight(rows: pl.DataFrame) -> pl.DataFrame:
    """A planned time of day that falls back by half a day or more along the run is on the next day."""
    planned, place = pl.col("planned_wall"), pl.col("place")
    step = planned.diff()
    turns = ((step < -_HALF_DAY).cast(pl.Int32) - (step > _HALF_DAY).cast(pl.Int32)).fill_null(0)
    rows = rows.with_columns(place=_place_in_run()).with_columns(
        days=turns.cum_sum().clip(lower_bound=0).over(_RUN, order_by=place)
    )
    # Unnumbered rows may be sorted by the clock. The run's evening and night then lie a day apart.
    latest = planned.max().over(_RUN)
    within_the_day = latest.dt.date() == pl.col("service_date")
    spans_midnight = within_the_day & (latest - planned.min().over(_RUN) > _DAY - _NIGHT_GAP)
    is_night = (
        spans_midnight & (latest - planned > _HALF_DAY) & pl.col("order").is_null() & ~pl.col("in_order")
    )
    days = pl.when(is_night).then(1).otherwise("days")
    next_day = pl.col("planned_is_clock") & (planned.dt.date() == pl.col("service_date"))
    return rows.with_columns(
        planned_wall=pl.when(next_day).then(planned + pl.duration(days=days)).otherwise(planned)
    ).drop("place", "days")


def _date_actuals(rows: pl.DataFrame) -> pl.DataFrame:
    planned, actual = pl.col("planned_wall"), pl.col("actual_wall")
    if rows["actual_is_clock"].any():
        ahead_us = (actual.dt.epoch("us") - planned.dt.epoch("us") + DAY_US // 2) % DAY_US - DAY_US // 2
        nearest = (planned.dt.epoch("us") + ahead_us).cast(NAIVE)
        rows = rows.with_columns(actual_wall=pl.when("actual_is_clock").then(nearest).otherwise(actual))
    # Exports with one date column put that date on both times.
    same_date = pl.col("actual").is_null() & (actual.dt.date() == planned.dt.date())
    late = same_date & (planned - actual > timedelta(hours=18))
    early = same_date & (actual - planned > timedelta(hours=23))
    if not rows.select((late | early).any()).item():
        return rows
    return rows.with_columns(
        noted(late | early, Reason.ACROSS_MIDNIGHT),
        actual_wall=pl.when(late).then(actual + _DAY).when(early).then(actual - _DAY).otherwise(actual),
    )


def _localised(wall: pl.Expr, zone: str, ambiguous: str) -> pl.Expr:
    local = wall.dt.replace_time_zone(zone, ambiguous=pl.lit(ambiguous), non_existent="null")
    return local.dt.convert_time_zone("UTC")


def _choose_planned(readings: list[Readings]) -> tuple[list[datetime], list[bool]]:
    """The times that keep the run in order and shortest, and which of them could as well be the other."""

    def length(times: list[datetime]) -> timedelta:
        steps = [later - earlier for earlier, later in pairwise(times)]
        return sum((abs(step) * (100 if step < -_LOOSE_PLAN else 1) for step in steps), timedelta())

    turns = [len(readings), *(place for place, (first, second) in enumerate(readings) if first != second)][
        :200
    ]
    choices = [
        [pair[place >= turn] for place, pair in enumerate(readings)] for turn in sorted(turns, reverse=True)
    ]
    shortest = min(map(length, choices))
    best = [times for times in choices if length(times) == shortest]
    return best[0], [first != last for first, last in zip(best[0], best[-1], strict=True)]


def _choose_actual(planned: list[datetime], readings: list[Readings | None]) -> list[datetime | None]:
    """The times that change the train's delay least."""
    known = (
        pair[0] - plan for plan, pair in zip(planned, readings, strict=True) if pair and pair[0] == pair[1]
    )
    delay = next(known, timedelta())
    chosen: list[datetime | None] = []
    for plan, pair in zip(planned, readings, strict=True):
        if pair is None:
            chosen.append(None)
            continue
        first, second = (time - plan for time in pair)
        too_early = first < min(delay, timedelta()) - _USUAL_EARLINESS
        delay = second if too_early or abs(second - delay) < abs(first - delay) else first
        chosen.append(plan + delay)
    return chosen


def _settle_clock_change(rows: pl.DataFrame, zone: str) -> pl.DataFrame:
    """For the few runs with a local time that happened twice or not at all."""
    for name in ("planned", "actual"):
        wall, known = pl.col(f"{name}_wall"), pl.col(name)
        first, second = (known.fill_null(_localised(wall, zone, which)) for which in ("earliest", "latest"))
        on_winter_time = _localised(wall - _DAY, zone, "earliest") + _DAY
        rows = rows.with_columns(
            noted(wall.is_not_null() & first.is_null(), Reason.SKIPPED_HOUR),
            first.fill_null(on_winter_time).alias(name),
            second.fill_null(on_winter_time).alias(f"second_{name}"),
        )
    rows = rows.sort(*_RUN, _place_in_run())
    planned, actual, guessed = [], [], []
    for run in rows.partition_by(_RUN):
        times, doubts = _choose_planned(run.select("planned", "second_planned").rows())
        pairs = [pair if pair[0] else None for pair in run.select("actual", "second_actual").rows()]
        planned += times
        guessed += doubts
        actual += _choose_actual(times, pairs)
    return rows.drop("second_planned", "second_actual").with_columns(
        noted(pl.lit(pl.Series(guessed)), Reason.REPEATED_HOUR),
        planned=pl.Series(planned, dtype=INSTANT),
        actual=pl.Series(actual, dtype=INSTANT),
    )


def _where_certain(wall: pl.Series, zone: str) -> pl.Series:
    """Instants, or null in a change of the clocks. Each quarter of an hour is looked up only once."""
    quarter = wall.dt.epoch("us") // _QUARTER_US
    first, last = quarter.min(), quarter.max()
    if not isinstance(first, int) or not isinstance(last, int) or last - first > len(wall):
        return pl.select(_localised(pl.lit(wall), zone, "null")).to_series()
    starts = (pl.int_range(first, last + 1) * _QUARTER_US).cast(NAIVE)
    offsets_us = pl.select(
        starts.dt.epoch("us") - _localised(starts, zone, "null").dt.epoch("us")
    ).to_series()
    return (wall.dt.epoch("us") - offsets_us.gather(quarter - first)).cast(INSTANT)


def _in_zone(rows: pl.DataFrame, zone: str) -> pl.DataFrame:
    rows = rows.with_columns(
        pl.col(name).fill_null(_where_certain(rows[f"{name}_wall"], zone)) for name in ("planned", "actual")
    )
    unsettled = pl.col("planned").is_null() | (
        pl.col("actual").is_null() & pl.col("actual_wall").is_not_null()
    )
    if not rows.select(unsettled.any()).item():
        return rows
    affected = rows.select(unsettled.any().over(_RUN)).to_series()
    return pl.concat([rows.filter(~affected), _settle_clock_change(rows.filter(affected), zone)])


def resolve_times(rows: pl.DataFrame) -> pl.DataFrame:
    """Whole runs of parsed events, with `planned` and `actual` as instants and a `note` on any change."""
    rows = rows.with_columns(note=pl.lit(None, pl.String))
    if rows["planned_is_clock"].any():
        rows = _carry_over_midnight(rows)
    rows = _date_actuals(rows)
    zones = rows["zone"].unique().to_list()
    rows = pl.concat(_in_zone(rows.filter(zone=zone) if len(zones) > 1 else rows, zone) for zone in zones)

    delay = pl.duration(microseconds=(1e6 * pl.col("delay_s").clip(-1e9, 1e9)).round().cast(pl.Int64))
    rules = unusable_actual(datetime.now(UTC))
    rows = rows.with_columns(pl.col("actual").fill_null(pl.col("planned") + delay))
    broken = rows.select(first_broken(rules)).to_series()
    if broken.is_not_null().any():
        reasons = pl.Series([rule.reason.value for rule in rules]).gather(broken)
        rows = rows.with_columns(
            actual=pl.when(broken.is_null()).then("actual"), note=pl.coalesce(reasons, "note")
        )
    return rows.drop("^.*_(wall|is_clock)$", "delay_s", "zone")
