"""Works out the service day where a file gives none: the day on which the train's run begins."""

from datetime import timedelta

import polars as pl

COLUMNS = ("train", "planned_wall", "service_date", "location", "event", "order")

_NEVER_ONE_RUN = timedelta(hours=12)
_LAYOVER = timedelta(hours=2)
# Anything longer that repeats daily would never end, so it is taken for several days' runs.
_LONGEST_RUN = timedelta(hours=23)


def _chained(events: pl.DataFrame) -> pl.DataFrame:
    """Numbers the unbroken stretches of each train's events as `chain`."""
    time, event = pl.col("planned_wall"), pl.col("event")
    gap = time.diff()
    begins_elsewhere = (
        (event == "departure")
        & (event.shift() == "arrival")
        & (pl.col("location") != pl.col("location").shift())
    )
    restarts = (pl.col("order").diff() < 0).fill_null(False) | begins_elsewhere
    begins = (
        (pl.col("train") != pl.col("train").shift()) | (gap > _NEVER_ONE_RUN) | ((gap >= _LAYOVER) & restarts)
    )
    events = events.sort("train", time, "order", event).with_columns(begins=begins.fill_null(True))
    while True:
        events = events.with_columns(
            chain=pl.col("begins").cum_sum(), gap=pl.when(~pl.col("begins")).then(gap)
        )
        too_long = (time.max() - time.min()).over("chain") > _LONGEST_RUN
        cut = events.select(
            too_long & (pl.col("gap") >= pl.col("gap").max().over("chain") * 0.75)
        ).to_series()
        if not cut.any():
            return events
        events = events.with_columns(pl.col("begins") | cut.fill_null(False))


def run_starts(events: pl.DataFrame) -> pl.DataFrame:
    """From when on each train is on which `day`. Events that have a service date lend it to their run."""
    known = pl.col("service_date").forward_fill().backward_fill().over("chain")
    days = _chained(events).with_columns(
        day=known.fill_null(pl.col("planned_wall").min().over("chain").dt.date())
    )
    changes = pl.col("begins") | (pl.col("day") != pl.col("day").shift())
    return days.filter(changes).select("train", "day", start="planned_wall")


def with_service_dates(events: pl.DataFrame, starts: pl.DataFrame) -> pl.DataFrame:
    found = events.sort("planned_wall").join_asof(
        starts.sort("start"), left_on="planned_wall", right_on="start", by="train", check_sortedness=False
    )
    return found.with_columns(pl.col("service_date").fill_null(pl.col("day"))).drop("day", "start")


def dated(events: pl.DataFrame) -> pl.DataFrame:
    """For events that are all at hand, and continue no others."""
    if not events["service_date"].has_nulls():
        return events
    return with_service_dates(events, run_starts(events.select(COLUMNS)))
