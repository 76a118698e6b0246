"""Names the entry, run or dwell that leads to each event, and finds how fast it usually goes."""

from datetime import date

import polars as pl

from assets.base.frames import lookup
from assets.constraints.movements import in_context
from assets.warehouse.database import Warehouse
from assets.warehouse.days import batches
from assets.warehouse.remembered import recalled, remembered
from quality_checks.tables.records import EVENTS

# Low enough to be an unhindered pace, high enough to ignore wrong timestamps.
FAST_QUANTILE = 0.05
_MIN_TIMES = 20
_PROCESS = ["process", "kind", "location"]


def with_processes(events: pl.DataFrame) -> pl.DataFrame:
    """Add `kind`, `process` and `planned_time_s` to events in context."""
    planned_time_s = pl.col("planned_s") - pl.col("previous_planned_s")
    is_entry = pl.col("previous_location").is_null()
    is_dwell = pl.col("previous_location") == pl.col("location")
    way = pl.when(pl.col("event") == "arrival").then(pl.lit(" from ")).otherwise(pl.lit(" to ")) + pl.col(
        "direction"
    )
    here = pl.format("{} {}{}", "location", "event", way.fill_null(""))
    return events.with_columns(
        planned_time_s=planned_time_s.fill_null(0),
        kind=pl.when(is_entry)
        .then(pl.lit("entry"))
        .when(is_dwell)
        .then(pl.lit("dwell"))
        .otherwise(pl.lit("run")),
        process=pl.when(is_entry)
        .then(pl.format("entry: {}", here))
        .when(is_dwell & (planned_time_s > 0))
        .then(pl.format("dwell: {}", here))
        .when(is_dwell)
        .then(pl.format("no planned dwell: {}", here))
        .otherwise(
            pl.format("run: {} {} to {} {}", "previous_location", "previous_event", "location", "event")
        ),
    )


@remembered
def read_runs(warehouse: Warehouse, days: list[date]) -> pl.DataFrame:
    """The runs that have any actual time, with their processes.

    A missing time is bridged by the nearest delay before it (else after), so the whole change falls on the
    next measured event. `timed` marks the real times, `measured` the processes with one at both ends.
    """
    events = in_context(warehouse.read(EVENTS, service_date=days).drop("actual").filter(~pl.col("cancelled")))
    is_entry, delay_s = pl.col("previous_location").is_null(), pl.col("delay_s")
    events = events.with_columns(
        timed=delay_s.is_not_null(),
        measured=delay_s.is_not_null() & (is_entry | pl.col("previous_delay_s").is_not_null()),
    )
    if events["delay_s"].has_nulls():
        events = (
            events.with_columns(delay_s.forward_fill().backward_fill().over("run"))
            .drop_nulls("delay_s")
            .with_columns(previous_delay_s=pl.when(~is_entry).then(delay_s.shift()))
        )
    return with_processes(events)


def _summarised(counts: pl.DataFrame, key: list[str]) -> pl.DataFrame:
    """`counts` are in order of time."""

    def quantile(level: float) -> pl.Expr:
        return pl.col("time_s").filter(pl.col("n").cum_sum() >= level * pl.col("n").sum()).first()

    return (
        counts.group_by(key)
        .agg(
            pl.col("n").sum(),
            fast_s=quantile(FAST_QUANTILE),
            median_s=quantile(0.5),
            planned_s=(pl.col("planned_total_s").sum() / pl.col("n").sum()).round(1),
        )
        .filter(pl.col("n") >= _MIN_TIMES)
    )


def process_times(warehouse: Warehouse, days: list[date]) -> pl.DataFrame:
    """Rows of `process_times`, from histograms gathered a few days at a time."""
    names = [*_PROCESS, "line"]
    sums = {"n": pl.Int64, "planned_total_s": pl.Float64}
    parts = [pl.DataFrame(schema=dict.fromkeys(names, pl.Categorical) | {"time_s": pl.Float64} | sums)]
    for batch in batches(warehouse, days):
        time_s = pl.col("planned_time_s") + pl.col("delay_s") - pl.col("previous_delay_s")
        parts.append(
            read_runs(warehouse, batch)
            .select(*names, "measured", time_s=time_s.round(), planned_total_s="planned_time_s")
            .filter(pl.col("measured") & (pl.col("kind") != "entry"))
            .select(
                pl.col(names).cast(pl.Categorical),
                "time_s",
                pl.lit(1, pl.Int64).alias("n"),
                "planned_total_s",
            )
        )
        # Not after every batch, or a large railway's histograms would be gone through again for each day.
        if sum(map(len, parts[1:])) > len(parts[0]):
            parts = [pl.concat(parts).group_by(*names, "time_s").sum()]
    counts = pl.concat(parts).sort("time_s")
    summaries = [_summarised(counts.drop_nulls("line"), names), _summarised(counts, _PROCESS)]
    return pl.concat(summaries, how="diagonal").cast({pl.Categorical: pl.String}).sort("process", "line")


def with_supplements(events: pl.DataFrame, times: pl.DataFrame) -> pl.DataFrame:
    """Add `supplement_s`, from the line's own fast pace or that of all lines; null if neither is known."""
    own = lookup(events.select("process", "line"), times, ["process", "line"])["fast_s"]
    shared = lookup(events.select("process"), times.filter(pl.col("line").is_null()), ["process"])["fast_s"]
    supplement_s = pl.col("planned_time_s") - own.fill_null(shared)
    return events.with_columns(
        supplement_s=pl.when(pl.col("kind") == "entry").then(0.0).otherwise(supplement_s)
    )


def with_lateness(runs: pl.DataFrame, times: pl.DataFrame) -> pl.DataFrame:
    """Add the delay (`lateness_s`) and the time (`free_s`) at which each train could have come."""
    lateness_s = pl.col("previous_delay_s").fill_null(0) - pl.col("supplement_s").fill_null(0)
    no_sooner = pl.when(pl.col("event") == "departure").then(pl.col("delay_s").clip(upper_bound=0))
    return with_supplements(runs, times).with_columns(
        lateness_s=lateness_s, free_s=pl.col("planned_s") + pl.max_horizontal(lateness_s, no_sooner)
    )


def runs_with_lateness(warehouse: Warehouse, days: list[date], times: pl.DataFrame) -> pl.DataFrame:
    runs, paces = read_runs(warehouse, days), times.select("process", "line", "fast_s")
    name = "lateness", paces.hash_rows().sum()
    return runs.hstack(recalled(warehouse, days, name, lambda: with_lateness(runs, paces).drop(runs.columns)))
