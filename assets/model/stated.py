"""What a timetable's single track, minimum times and coupled portions make of the model."""

from dataclasses import replace

import numpy as np
import polars as pl

from assets.constraints.movements import in_context
from assets.constraints.portions import leading_rows
from assets.constraints.processes import with_processes
from assets.constraints.single_track.stated import with_stated
from assets.model.model import Model
from assets.timetables.hidden import shown_events
from propagation.base.arrays import Array
from propagation.delays.primary import ConditionalDelay

_DRAWN_WITH = ("source", "mean", "spread", "carry", "day_loading", "earliest_s", "rank")


def with_stated_tracks(model: Model, timetable: pl.DataFrame) -> Model:
    if "single_track" not in timetable or not timetable["single_track"].any():
        return model
    stretches = with_stated(model.constraints.single_tracks, with_processes(in_context(timetable)))
    return replace(model, constraints=replace(model.constraints, single_tracks=stretches))


def stated_supplement_s(events: pl.DataFrame) -> pl.Expr:
    """Null where no minimum time is stated."""
    if "minimum_s" not in events or not events["minimum_s"].count():
        return pl.lit(None, pl.Float64)
    # A hidden event within a run takes its share of what is stated for the whole.
    run = (shown_events(events) | events["minimum_s"].is_not_null()).shift(fill_value=True).cum_sum()
    planned_s = pl.col("planned_time_s")
    spare_s = (planned_s.sum() - pl.col("minimum_s").last()) * (planned_s / planned_s.sum()).fill_nan(1)
    return pl.when(pl.col("kind") != "entry").then(spare_s.over(pl.lit(run)))


def floored_sources(
    events: pl.DataFrame, delays: list[ConditionalDelay]
) -> tuple[Array, tuple[ConditionalDelay, ...]]:
    """Each event's source, and the sources. No draw takes a run or dwell below its stated minimum."""
    floor_s = (
        events.select(floor_s=pl.col("supplement_s") - stated_supplement_s(events))["floor_s"]
        .round()
        .to_numpy()
    )
    used, source = np.unique(events["source"].to_numpy(), return_inverse=True)
    least_s = np.array([delays[index].quantiles_s.min() for index in used])[source]
    binds = floor_s > least_s
    floors, own = np.unique(np.stack([source[binds], floor_s[binds]], axis=1), axis=0, return_inverse=True)
    source[binds] = len(used) + own
    plain = [delays[index] for index in used]
    floored = [
        replace(plain[int(index)], quantiles_s=np.maximum(plain[int(index)].quantiles_s, least))
        for index, least in floors
    ]
    return source, (*plain, *floored)


def drawing_as_one(events: pl.DataFrame) -> pl.DataFrame:
    """A coupled portion draws what the leading one does, and a delay given to either is given to both."""
    if not events["coupled_to"].count():
        return events
    leader = pl.lit(pl.Series(leading_rows(events)))
    same_process = pl.col("process") == pl.col("process").gather(leader)
    return (
        events.with_columns(
            pl.col(_DRAWN_WITH).gather(leader),
            supplement_s=pl.when(same_process)
            .then(pl.col("supplement_s").gather(leader))
            .otherwise("supplement_s"),
            leader=leader,
        )
        .with_columns(pl.col("trigger_s").max().over("leader"))
        .drop("leader")
    )
