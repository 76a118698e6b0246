"""Why a row is set aside or amended, and the rules that can be judged from one event alone.

A rule sees the parsed columns, and beside some of them `NAME_given`: whether the file had a value.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import StrEnum

import polars as pl

# Outside these years lie the stand-ins that programs write for "no date": 0001, 1900, 1970, 9999.
FIRST_YEAR, LAST_YEAR = 1971, 2099
MAX_RUN = timedelta(days=8)
MAX_EARLY = timedelta(hours=6)
MAX_LATE = timedelta(hours=18)


class Reason(StrEnum):
    # The event cannot be used.
    DAMAGED = "the row does not fit the columns"
    NO_TRAIN = "no train"
    NO_LOCATION = "no location"
    UNKNOWN_EVENT = "the event is not an arrival, a departure or a pass"
    UNREADABLE_DAY = "unreadable service date"
    UNREADABLE_SEQUENCE = "the sequence is not a whole number"
    UNREADABLE_CANCELLED = "cancelled is neither true nor false"
    NO_PLANNED = "no planned time"
    UNREADABLE_PLANNED = "unreadable planned time"
    NO_DAY = "a time of day without a date"
    ABSURD_DATE = "absurd date"
    FAR_FROM_DAY = "the planned time is far from the service date"
    SUPERSEDED = "a later row gives the same event differently"
    PASS_AT_STOP = "a pass where the train also stops"
    # The event is kept without its actual time.
    UNREADABLE_ACTUAL = "unreadable actual time or delay, left empty"
    CANCELLED_WITH_ACTUAL = "actual time of a cancelled event, left empty"
    IMPLAUSIBLE_DELAY = "actual time too far from the plan, left empty"
    FUTURE_ACTUAL = "actual time in the future, left empty"
    NEGATIVE_DWELL = "departure long before its arrival, both actual times left empty"
    # The event is kept as described.
    SHORT_ROW = "short row, missing fields left empty"
    DEPARTURE_MOVED = "departure just before its arrival, moved to the arrival"
    ACROSS_MIDNIGHT = "actual time dated on the wrong side of midnight, moved by a day"
    SKIPPED_HOUR = "time in the hour that the clocks skip, read as winter time"
    REPEATED_HOUR = "time in the hour that the clocks repeat, read as the first"
    SECOND_TRAIN = "another train has this number on the day, stored with a suffix such as #2"


@dataclass(frozen=True)
class Rule:
    reason: Reason
    broken: pl.Expr
    shows: str  # the field to quote in the report


def _unreadable(name: str, parsed: str | None = None) -> pl.Expr:
    return pl.col(f"{name}_given") & pl.col(parsed or name).is_null()


def is_absurd(time: pl.Expr) -> pl.Expr:
    return ~time.is_between(datetime(FIRST_YEAR, 1, 1), datetime(LAST_YEAR, 12, 31))


_PLANNED, _DAY = pl.col("planned_wall"), pl.col("service_date").cast(pl.Datetime("us"))

UNUSABLE_EVENT = (
    Rule(Reason.NO_TRAIN, pl.col("train").is_null(), "location"),
    Rule(Reason.NO_LOCATION, pl.col("location").is_null(), "train"),
    Rule(Reason.UNKNOWN_EVENT, pl.col("event").is_null(), "event"),
    Rule(Reason.UNREADABLE_DAY, _unreadable("service_date"), "service_date"),
    Rule(Reason.UNREADABLE_SEQUENCE, _unreadable("sequence"), "sequence"),
    Rule(Reason.UNREADABLE_CANCELLED, _unreadable("cancelled"), "cancelled"),
    Rule(Reason.NO_PLANNED, ~pl.col("planned_given"), "train"),
    Rule(Reason.NO_DAY, pl.col("planned_is_clock") & _DAY.is_null(), "planned"),
    Rule(Reason.UNREADABLE_PLANNED, _PLANNED.is_null(), "planned"),
    Rule(Reason.ABSURD_DATE, is_absurd(_DAY), "service_date"),
    Rule(Reason.ABSURD_DATE, is_absurd(_PLANNED), "planned"),
    Rule(Reason.FAR_FROM_DAY, ~(_PLANNED - _DAY).is_between(timedelta(days=-1), MAX_RUN), "planned"),
)


def unusable_actual(now: datetime) -> tuple[Rule, ...]:
    actual = pl.col("actual")
    return (
        Rule(Reason.CANCELLED_WITH_ACTUAL, pl.col("cancelled") & actual.is_not_null(), "actual"),
        Rule(
            Reason.IMPLAUSIBLE_DELAY, ~(actual - pl.col("planned")).is_between(-MAX_EARLY, MAX_LATE), "actual"
        ),
        # It can only be a forecast. A day's grace covers a wrong time zone or clock.
        Rule(Reason.FUTURE_ACTUAL, actual > now + timedelta(days=1), "actual"),
    )


def first_broken(rules: tuple[Rule, ...]) -> pl.Expr:
    """The place in `rules` of the first that a row breaks, or null."""
    return pl.coalesce(pl.when(rule.broken).then(pl.lit(place, pl.UInt8)) for place, rule in enumerate(rules))
