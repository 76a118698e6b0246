"""Why each train is late: the parts of its delay, the trains that hold it, and its links."""

import numpy as np
import polars as pl

from assets.base.frames import lookup
from assets.diagnosis.trace import Trace
from assets.scenarios.planning import DayPlan
from assets.timetables.hidden import shown_events
from propagation.base.arrays import Array
from propagation.base.result import CAUSES, carried_knock_on


def by_event(holds: pl.DataFrame, n_events: int) -> Array:
    return np.bincount(holds["row"].to_numpy(), holds["held_s"].to_numpy(), n_events).astype(float)


def delay_parts(plan: DayPlan, traced: Trace, rows: pl.DataFrame) -> pl.DataFrame:
    """Of `forecast_delay_parts`, for the timetable's `rows`."""
    mean_s, is_first = traced.mean_delay_s, plan.network.is_first
    held_s = by_event(traced.holds, len(mean_s))
    arising_s = {"entry_s": (mean_s - held_s).clip(0) * is_first} | {
        f"{cause}_s": by_event(traced.holds.filter(cause=cause), len(mean_s)) for cause in CAUSES
    }
    parts = {name: carried_knock_on(mean_s, held_s, is_first, part_s) for name, part_s in arising_s.items()}
    parts |= {"own_s": (mean_s - sum(parts.values())).clip(0), "mean_delay_s": mean_s}
    return rows.with_columns(*pl.DataFrame(parts)[rows["shows"]])


def _share_left_at_end(events: pl.DataFrame, traced: Trace) -> pl.Series:
    """Of a second of delay at each event, as `carried_knock_on` sheds it."""
    mean_s = pl.col("mean_s")
    kept = ((mean_s - pl.col("held_s")) / mean_s.shift()).fill_nan(0).clip(0, 1)
    return (
        events.select("run", mean_s=traced.mean_delay_s, held_s=by_event(traced.holds, len(events)))
        .select(kept.shift(-1).fill_null(1).cum_prod(reverse=True).over("run"))
        .to_series()
    )


def holds_between_trains(plan: DayPlan, traced: Trace) -> pl.DataFrame:
    """The traced holds with both trains' names. A coupled portion's are those of the train that leads it."""
    events = plan.events.with_columns(shown=shown_events(plan.events))
    shown_as = pl.when("shown").then("sequence")
    events = events.with_columns(
        sequence=pl.coalesce(shown_as.backward_fill(), shown_as.forward_fill()).over("run").cast(pl.Int64),
        share_left=_share_left_at_end(events, traced),
    )
    own = ("train", "sequence", "location", "planned", "run_probability", "coupled_to", "share_left")
    return (
        traced.holds.with_columns(
            *events.select(own)[traced.holds["row"]], causing_train=events["train"].gather(traced.holds["by"])
        )
        .filter(pl.col("sequence").is_not_null(), pl.col("coupled_to").is_null())
        .with_columns(left_s=pl.col("held_s") * pl.col("share_left"))
    )


def hold_rows(holds: pl.DataFrame) -> pl.DataFrame:
    """Of `forecast_holds`."""
    key = ["train", "sequence", "planned", "location", "cause", "causing_train"]
    sums = holds.group_by(key).agg(pl.col("held_s", "left_s", "probability").sum())
    return sums.with_columns(pl.col("probability").clip(0, 1)).sort(key)


def link_rows(plan: DayPlan, traced: Trace) -> pl.DataFrame:
    """Of `forecast_links`. What only ties coupled portions together is left out."""
    links = plan.network.links
    events = plan.events.with_columns(runs=shown_events(plan.events) & (pl.col("run_probability") > 0))
    first, second = events[links.first], events[links.second]
    is_connection = pl.col("longest_wait_s").is_finite()
    rows = second.select(
        "location",
        "planned",
        row=links.second.astype(np.int64),
        by=links.first.astype(np.int64),
        to_train="train",
        to_line="line",
        from_train=first["train"],
        from_line=first["line"],
        planned_s=second["planned_s"] - first["planned_s"],
        minimum_s=links.minimum_s,
        longest_wait_s=links.longest_wait_s,
        p_in_time=traced.p_in_time,
        p_made=traced.p_made,
        counts=first["runs"] & second["runs"] & second["coupled_to"].is_null(),
    ).with_columns(
        cause=pl.when(is_connection).then(pl.lit("connection")).otherwise(pl.lit("turnaround")),
        p_holds=pl.when(is_connection).then("p_made").otherwise("p_in_time"),
        longest_wait_s=pl.when(is_connection).then("longest_wait_s"),
    )
    key = ["row", "by", "cause"]
    rows = rows.filter("counts").sort("minimum_s").unique(key, keep="last")
    return (
        lookup(rows, traced.holds, key)
        .with_columns(
            kind="cause",
            p_waits=pl.col("probability").fill_null(0),
            passed_on_s=pl.col("held_s").fill_null(0),
        )
        .sort("planned", "to_train", "from_train")
    )
