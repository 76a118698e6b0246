"""Finds what might be mended: waits and tight runs, each with its repeats through the day."""

import polars as pl

from assets.diagnosis.reasons import by_event
from assets.diagnosis.trace import NOTICEABLE_S, Trace

_MOST_WAITS, _MOST_RUNS = 48, 16
# Two trains that meet only on a bad day are no part of the pattern of those that are planned close.
_OF_THE_WORST = 0.1


def _with_services(events: pl.DataFrame) -> pl.DataFrame:
    """A `service` is a line, or else a category between two ends; a `route` is that between the same ends."""
    ends = [pl.col("location").first().over("run"), pl.col("location").last().over("run")]
    route = pl.concat_str("line", "category", *ends, separator="\t", ignore_nulls=True)
    return events.with_columns(
        route=route,
        service=pl.concat_str(pl.coalesce("line", route), "direction", separator="\t", ignore_nulls=True),
        start_min=(pl.col("planned_s").first().over("run") / 60).round(),
        n_left=pl.int_range(pl.len(), 0, -1).over("run"),
    )


def _best(cases: pl.DataFrame, key: list[str], most: int) -> pl.DataFrame:
    """Numbers the patterns as `mend`, and keeps those whose losses have the furthest to go."""
    reach = pl.col("lost_s") * pl.col("n_left")
    patterns = cases.group_by(key).agg(reach=reach.sum()).sort(-pl.col("reach"), *key).head(most)
    return cases.join(patterns.with_row_index("mend").drop("reach"), on=key, nulls_equal=True)


def waiting_pairs(events: pl.DataFrame, holds: pl.DataFrame) -> pl.DataFrame:
    """A row for each pair of trains in a pattern, with the `keys` of all its holds.

    A wait that is removed at one place comes back at the next, so a pair's conflicts are mended together,
    whichever of the two waits.
    """
    events = _with_services(events)
    holds = holds.drop_nulls("by").filter(pl.col("run_probability") > 0)
    facts = events.select("line", "route", "service", "start_min", "planned_s", "n_left", "run")
    holds = holds.with_columns(
        *facts[holds["row"]],
        *facts[holds["by"]].select(pl.all().name.prefix("first_")),
        lost_s=pl.col("held_s") * pl.col("run_probability"),
        link=pl.when(pl.col("cause").is_in(["turnaround", "connection"])).then("cause"),
    )
    # Chance must not give the repeats of one meeting different main places.
    main = ["first_route", "route", pl.col("start_min") - pl.col("first_start_min"), "location", "cause"]
    runs = ("run", "first_run")
    pairs = (
        holds.with_columns(here_s=pl.col("lost_s").sum().over(main))
        .sort("here_s", "lost_s", "key", descending=True)
        .group_by("link", one=pl.min_horizontal(runs), other=pl.max_horizontal(runs), maintain_order=True)
        .agg(pl.exclude("lost_s").first(), pl.col("lost_s").sum(), keys="key")
    )
    key = ["cause", "location", "first_service", "service"]
    pairs = pairs.filter(pl.col("lost_s") >= _OF_THE_WORST * pl.col("lost_s").max().over(key))
    return _best(pairs, key, _MOST_WAITS).select(
        *("mend", "location", "planned", "lost_s", "keys", "first_line"),
        kind="cause",
        first_train="causing_train",
        second_train="train",
        second_line="line",
        planned_gap_s=pl.col("planned_s") - pl.col("first_planned_s"),
    )


def losing_runs(events: pl.DataFrame, traced: Trace) -> pl.DataFrame:
    """A row for each train whose own delay grows from leaving one location to leaving the next.

    The stop counts, as it often makes up for a tight run. So does what the next run gives back, as rounding
    moves time between the two. Pooled or assumed delays say nothing about a place.
    """
    held_s = pl.lit(pl.Series(by_event(traced.holds, len(events))))
    own_s = pl.lit(pl.Series(traced.mean_delay_s))
    leaves = pl.col("location").ne_missing(pl.col("location").shift(-1).over("run"))
    runs = (
        _with_services(events)
        .with_row_index("row")
        .with_columns(own_s=own_s, held_s=held_s)
        .with_columns(own_s=pl.col("own_s") - pl.col("held_s").cum_sum().over("run"))
        .filter(leaves)
        .with_columns(
            from_location=pl.col("location").shift().over("run"), loss_s=pl.col("own_s").diff().over("run")
        )
        .with_columns(pl.col("loss_s") + pl.col("loss_s").shift(-1).over("run").fill_null(0).clip(None, 0))
        .filter(
            pl.col("loss_s") >= NOTICEABLE_S,
            pl.col("run_probability") > 0,
            pl.col("coupled_to").is_null(),
            ~pl.col("basis").is_in(["pooled", "default"]),
        )
        .with_columns(lost_s=pl.col("loss_s") * pl.col("run_probability"))
    )
    return _best(runs, ["from_location", "location"], _MOST_RUNS).select(
        *("mend", "row", "from_location", "location", "planned", "loss_s", "lost_s"),
        kind=pl.lit("run"),
        second_train="train",
        second_line="line",
    )
