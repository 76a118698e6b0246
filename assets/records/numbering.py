"""Puts each run's events in order, and mends what only shows once they are."""

from datetime import timedelta

import polars as pl

from assets.records.clocks import noted
from quality_checks.row_rules import Reason

# Separate detectors, or times rounded in opposite directions, disagree by up to this.
_JUST_BEFORE = timedelta(minutes=2)
_RUN = ("train_id", "run")


def _follows(first: str, second: str) -> pl.Expr:
    """True on a `second` event that comes straight after a `first` at the same place."""
    same_stop = [pl.col(name) == pl.col(name).shift() for name in (*_RUN, "location")]
    return pl.all_horizontal(
        pl.col("event") == second, pl.col("event").shift() == first, *same_stop
    ).fill_null(False)


def _by_plan(events: pl.DataFrame) -> pl.DataFrame:
    """Times in whole minutes often tie. The train then leaves one place before it reaches the next.

    Where that leaves the order open, the actual times settle it if each place has one, else the rows do.
    """
    moment = (*_RUN, "planned", "location")
    event = pl.col("event").to_physical().cast(pl.Int8)
    # Negative where the train only departs in this minute, positive where it only arrives.
    lean = (2 - event.min() - event.max()).over(moment)
    tied = events.with_columns(lean=lean, seen=pl.col("actual").min().over(moment))
    seen = pl.when(pl.col("seen").null_count().over(*_RUN, "planned", "lean") == 0).then("seen")
    order = (*_RUN, "planned", "lean", seen, pl.col("row").min().over(moment), "location", "event")
    events = tied.sort(order).drop("lean", "seen")
    swapped = _follows("departure", "arrival") & (pl.col("planned").diff() <= _JUST_BEFORE)
    shift = swapped.shift(-1, fill_value=False).cast(pl.Int64) - swapped.cast(pl.Int64)
    return events.select(pl.all().gather(pl.int_range(pl.len()) + shift))


def numbered(events: pl.DataFrame) -> pl.DataFrame:
    """Sorted by run and sequence. A run keeps the sequence given if it is whole, or is numbered from 1."""
    in_turn = (pl.col("train_id").diff() > 0) | (pl.col("sequence").diff() > 0)
    if (
        not events["sequence"].has_nulls()
        and events.select(in_turn.all() & (pl.col("run").max() == 1)).item()
    ):
        return events
    events = events.with_columns(
        is_given=((pl.col("sequence").null_count() == 0) & (pl.col("sequence").n_unique() == pl.len())).over(
            _RUN
        ),
        order=pl.when("in_order").then("row").otherwise("order"),
    ).with_columns(has_order=(pl.col("order").null_count() == 0).over(_RUN))
    ordered = events.filter("has_order").sort(*_RUN, "order", "event")
    events = pl.concat([ordered, _by_plan(events.filter(~pl.col("has_order")))])
    if 0 < ordered.height < events.height:
        events = events.sort(_RUN, maintain_order=True)
    counted = pl.int_range(1, pl.len() + 1).over(_RUN)
    return events.with_columns(sequence=pl.when("is_given").then("sequence").otherwise(counted))


def amend_dwells(events: pl.DataFrame) -> pl.DataFrame:
    """No train leaves before it has come. Where the two times are far apart, either may be the wrong one."""
    actual = pl.col("actual")
    backwards = events.select(
        _follows("arrival", "departure") & (actual.diff() < timedelta()).fill_null(False)
    )
    if not backwards.to_series().any():
        return events
    slightly = (pl.lit(backwards.to_series()) & (actual.diff() >= -_JUST_BEFORE)).fill_null(False)
    badly = pl.lit(backwards.to_series()) & ~slightly
    return events.with_columns(noted(slightly, Reason.DEPARTURE_MOVED)).with_columns(
        noted(badly, Reason.NEGATIVE_DWELL),
        actual=pl.when(slightly)
        .then(actual.shift())
        .when(~badly & ~badly.shift(-1, fill_value=False))
        .then(actual),
    )


def name_second_trains(events: pl.DataFrame) -> pl.DataFrame:
    """The second run under a number becomes NUMBER#2, or the next such name that no train has."""
    is_second = pl.col("run") > 1
    seconds = events.filter(is_second).select("service_date", "train", *_RUN).unique(maintain_order=True)
    if seconds.is_empty():
        return events
    taken, names = set(events.select("service_date", "train").unique().rows()), []
    for day, train, _, number in seconds.rows():
        while (day, f"{train}#{number}") in taken:
            number += 1
        names.append(f"{train}#{number}")
        taken.add((day, names[-1]))
    named = events.join(
        seconds.select(*_RUN, name=pl.Series(names)), on=_RUN, how="left", maintain_order="left"
    )
    is_first_event = pl.struct(_RUN).is_first_distinct()
    return named.with_columns(
        noted(is_second & is_first_event, Reason.SECOND_TRAIN), train=pl.coalesce("name", "train")
    )
