"""What trains usually do, from the records before a day."""

from datetime import date

import polars as pl

from assets.timetables.context import in_running_order
from assets.warehouse.database import Warehouse
from assets.warehouse.days import EVENTS_PER_BATCH
from assets.warehouse.remembered import remembered
from quality_checks.tables.bookkeeping import SERVICE_DAYS
from quality_checks.tables.records import EVENTS

_RECENT_DAYS = 28
# Saturdays and Sundays each have a timetable of their own, under the same train numbers.
_KIND_OF_DAY = pl.col("service_date").dt.weekday().clip(5)
CALL = ["train", "kind_of_day", "location", "event", "visit"]
_SAME_CALL = ["run", "location", "event"]


def as_calls(events: pl.DataFrame) -> pl.DataFrame:
    """The events in context, with the columns of CALL."""
    calls = in_running_order(events)
    # Few trains come to a place twice, and counting within groups is slow.
    again = calls.select(pl.struct(_SAME_CALL).hash().is_duplicated().arg_true()).to_series()
    visits = calls.select(_SAME_CALL)[again].select(pl.int_range(pl.len()).over(_SAME_CALL)).to_series()
    return calls.with_columns(
        kind_of_day=_KIND_OF_DAY, visit=pl.zeros(len(calls), pl.Int64, eager=True).scatter(again, visits)
    )


def commonest(name: str) -> pl.Expr:
    return pl.col(name).drop_nulls().mode().sort().first()


def usual_calls(warehouse: Warehouse, before: date) -> pl.DataFrame:
    """One row for each call that a train made on most of its recent days, in running order.

    `ran` is the share of like days on which the train ran, and `weekdays` those on which it mostly did.
    """
    days = (
        warehouse.read(SERVICE_DAYS)
        .filter(pl.col("service_date") < before)
        .sort("service_date")
        .tail(_RECENT_DAYS)
    )
    # A national history would not fit in memory, and a week of it shows every train.
    few = days.filter(pl.col("n_events").cum_sum(reverse=True) <= 4 * EVENTS_PER_BATCH)
    return _calls_on(warehouse, (few if len(few) >= 7 else days.tail(7))["service_date"].to_list())


@remembered
def _calls_on(warehouse: Warehouse, recent: list[date]) -> pl.DataFrame:
    weekday = pl.col("service_date").dt.weekday()
    days = pl.DataFrame({"service_date": recent}, {"service_date": pl.Date}).with_columns(
        n_like=pl.len().over(_KIND_OF_DAY), n_weekdays=pl.len().over(weekday)
    )
    events = as_calls(warehouse.read(EVENTS, service_date=recent).drop("actual", "delay_s"))
    trains = (
        events.unique("run")
        .join(days, on="service_date")
        .with_columns(mostly=2 * pl.len().over("train", weekday) > pl.col("n_weekdays"))
        .group_by("train", "kind_of_day")
        .agg(
            n_days=pl.len(),
            ran=pl.len() / pl.col("n_like").first(),
            weekdays=weekday.filter("mostly").unique(),
        )
    )
    return (
        events.with_columns(
            track=pl.coalesce("planned_track", "track"), place=pl.int_range(pl.len()).over("run")
        )
        .group_by(CALL)
        .agg(
            *map(commonest, ("track", "line", "category", "block", "direction")),
            pl.col("planned_s").quantile(0.5, "lower"),
            pl.col("place").mean(),
            n=pl.len(),
        )
        .join(trains, on=["train", "kind_of_day"])
        .filter(2 * pl.col("n") > pl.col("n_days"))
        .sort("train", "kind_of_day", "planned_s", "place", "location", "event")
    )
