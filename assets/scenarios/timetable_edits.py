"""Entries that change which trains run, when, and with what rank or trigger delay.

They edit events that the model has already described. A train that is moved or copied therefore behaves as
it did before, even in another hour, and only its meetings with other trains change.
"""

import numpy as np
import polars as pl

from assets.scenarios.format import (
    AddedTrain,
    Cancellation,
    Delay,
    Priority,
    Retime,
    RunProbability,
    Shift,
    Supplement,
)
from assets.scenarios.selection import (
    VISIT,
    Impossible,
    Unmatched,
    at_location,
    matching,
    of_trains,
    runs_on,
)


def _later(time: pl.Expr, by_s: pl.Expr) -> pl.Expr:
    return time + pl.duration(milliseconds=(1000 * by_s).round().cast(pl.Int64))


def retimed(events: pl.DataFrame, by_s: pl.Expr | pl.Series) -> pl.DataFrame:
    """Move each event. A run or dwell whose ends move apart gains that much supplement."""
    moved_s = pl.col("moved_s")
    longer_s = moved_s.diff().over("train").fill_null(0)
    return (
        events.with_columns(moved_s=by_s)
        .with_columns(
            planned=_later(pl.col("planned"), moved_s).cast(events.schema["planned"]),
            planned_s=pl.col("planned_s") + moved_s,
            previous_planned_s=pl.col("previous_planned_s") + moved_s - longer_s,
            planned_time_s=pl.col("planned_time_s") + longer_s,
            supplement_s=pl.col("supplement_s") + longer_s,
        )
        .with_columns(hour=pl.col("planned").dt.hour())
        .drop("moved_s")
    )


def timetable_of_calls(events: pl.DataFrame, train: AddedTrain) -> pl.DataFrame:
    """The rows of a timetable for a train that is given by its calls."""
    rows = [
        (call.location, event, call.track, time_s)
        for call in train.calls or ()
        for event, time_s in call.times_s.items()
    ]
    schema = {"location": pl.String, "event": pl.String, "track": pl.String, "time_s": pl.Float64}
    calls = pl.DataFrame(rows, schema, orient="row").with_columns(
        onward=pl.when(pl.col("event") == "arrival")
        .then(pl.col("location").shift())
        .otherwise(pl.col("location").shift(-1))
    )
    # Without a track the train would meet nobody, so it takes the one that is usual for its direction.
    usual = events.group_by("location", onward="direction", leaves=pl.col("event") != "arrival").agg(
        usual=pl.col("track").mode().sort().first()
    )
    usual_here = pl.col("usual").drop_nulls().last().over(pl.col("location").rle_id())
    return (
        calls.with_columns(leaves=pl.col("event") != "arrival")
        .join(usual, on=["location", "onward", "leaves"], how="left", maintain_order="left")
        .join(events.select("service_date", "planned", "planned_s").head(1), how="cross")
        .select(
            "service_date",
            "location",
            "event",
            track=pl.coalesce("track", "usual", usual_here),
            train=pl.lit(train.name),
            sequence=pl.int_range(1, pl.len() + 1),
            line=pl.lit(train.as_line, pl.String),
            category=pl.lit(train.as_category, pl.String),
            planned=_later(pl.col("planned"), pl.col("time_s") - pl.col("planned_s")),
        )
    )


def run_of(events: pl.DataFrame, train: str) -> pl.DataFrame:
    return events.filter(matching(events, pl.col("train") == train, f"train {train} does not run"))


def added(events: pl.DataFrame, train: AddedTrain, run: pl.DataFrame) -> pl.DataFrame:
    """Add a described run under the train's name. It has a vehicle of its own."""
    if train.name in events["train"]:
        raise Impossible(f"there is a train {train.name!r} already; give the new one another name")
    run = retimed(run, pl.lit(train.shift_s)).with_columns(
        train=pl.lit(train.name),
        line=pl.coalesce(pl.lit(train.as_line, pl.String), "line"),
        category=pl.coalesce(pl.lit(train.as_category, pl.String), "category"),
    )
    both = pl.concat(
        [events, run.drop("block", "waits_for", "timetabled_s", "entry_delay_s", "ran", strict=False)],
        how="diagonal_relaxed",
    )
    return both.sort("train", "sequence").with_columns(run=pl.col("train").rle_id())


def cancelled(events: pl.DataFrame, cancellation: Cancellation) -> pl.DataFrame:
    gone = of_trains(events, cancellation)
    if cancellation.beyond:
        there = events.with_columns(there=at_location(events, gone, cancellation.beyond))
        after = pl.col("there").cum_max().shift(fill_value=False).over("train")
        gone = matching(there, after, f"none of its trains goes beyond {cancellation.beyond}")
    if gone.all():
        raise Impossible("it cancels every train of the day")
    return events.filter(~gone)


def shifted(events: pl.DataFrame, shift: Shift) -> pl.DataFrame:
    return retimed(events, of_trains(events, shift).cast(pl.Float64) * shift.shift_s)


def _require_time(events: pl.DataFrame, added_s: pl.Series) -> None:
    backwards = events.filter((added_s < 0) & (events["planned_time_s"] + added_s < -1e-6))
    for event in backwards.head(1).iter_rows(named=True):
        raise Impossible(
            f"train {event['train']} has only {event['planned_time_s']:g} s for its {event['kind']}"
            f" that ends at {event['location']}"
        )


def with_supplement(events: pl.DataFrame, supplement: Supplement) -> pl.DataFrame:
    """Every later time of the train moves too."""
    chosen, share = of_trains(events, supplement), np.zeros(len(events))
    if supplement.location:
        dwells = at_location(events, chosen, supplement.location) & (events["kind"] == "dwell")
        share[dwells.to_numpy()] = 1
    else:
        runs = runs_on(events, supplement)
        share[runs["id"]] = runs["share"]
    added_s = pl.Series(share) * chosen * supplement.add_s
    if not (pl.Series(share > 0) & chosen).any():
        place = f"stops at {supplement.location}" if supplement.location else f"runs to {supplement.to}"
        raise Unmatched(f"none of its trains {place}")
    _require_time(events, added_s)
    by_s = events.with_columns(added_s=added_s).select(pl.col("added_s").cum_sum().over("train"))
    return retimed(events, by_s.to_series())


def with_times(events: pl.DataFrame, retime: Retime) -> pl.DataFrame:
    """Each event moves as the last one named before it does."""
    rows = of_trains(events, retime).arg_true()
    own = events.select("train", "location", "event", "kind", "planned_time_s")[rows].with_columns(
        visit=VISIT
    )
    calls, by_s = own.select("location", "event", "visit").rows(), np.full(len(own), np.nan)
    for call in retime.then:
        if not any(here := [one == (call.location, call.event, call.visit) for one in calls]):
            again = f" on visit {call.visit}" * (call.visit > 1)
            raise Unmatched(f"none of its trains has the event {call.event} at {call.location}{again}")
        by_s[here] = call.shift_s
    moved_s = pl.col("by_s").fill_nan(None).forward_fill().over("train").fill_null(retime.shift_s)
    own = own.with_columns(by_s=by_s).with_columns(by_s=moved_s)
    _require_time(own, own.select(pl.col("by_s").diff().over("train")).to_series())
    return retimed(events, pl.zeros(len(events), eager=True).scatter(rows, own["by_s"]))


def delayed(events: pl.DataFrame, delay: Delay) -> pl.DataFrame:
    """At a location the train is delayed as it leaves; without one, at its first event."""
    chosen = of_trains(events, delay)
    chosen = at_location(events, chosen, delay.location) if delay.location else chosen
    if delay.event:
        chosen = matching(events, (pl.col("event") == delay.event) & chosen, f"it finds no {delay.event}")
    candidates = pl.col("sequence").filter("chosen")
    sequence = (candidates.last() if delay.location else candidates.first()).over("train")
    extra_s = pl.when(pl.col("sequence") == sequence).then(delay.delay_s).otherwise(0.0)
    marked = events.with_columns(chosen=chosen)
    return marked.with_columns(trigger_s=pl.col("trigger_s") + extra_s).drop("chosen")


def _set(events: pl.DataFrame, chosen: pl.Series, column: str, value: float) -> pl.DataFrame:
    return events.with_columns(pl.when(chosen).then(value).otherwise(column).alias(column))


def ranked(events: pl.DataFrame, priority: Priority) -> pl.DataFrame:
    return _set(events, of_trains(events, priority), "rank", priority.rank)


def with_run_probability(events: pl.DataFrame, chance: RunProbability) -> pl.DataFrame:
    return _set(events, of_trains(events, chance), "run_probability", chance.probability)
