"""Builds one day's network from a timetable and the model.

`describe` gives each event its parameters as columns, `build_network` turns those into arrays. A scenario can
edit the timetable before the first and the columns before the second.
"""

import numpy as np
import polars as pl

from assets.distributions.effects import summed_effects
from assets.distributions.lanes import DIVISIONS, STRETCH
from assets.distributions.model import Model
from assets.distributions.observations import WEEKEND
from assets.distributions.processes import with_processes, with_supplements
from assets.forecasts.links import links_of
from assets.forecasts.settings import ForecastSettings
from assets.headways.conflicts import presumed_conflicts
from assets.headways.minimum import binding, with_headways, without_estimates
from assets.headways.movements import (
    MOVEMENT,
    coded,
    first_that_applies,
    ids_in,
    in_context,
    lookup,
    numbered,
    pairs_by,
    side,
)
from assets.settings import Settings
from propagation.arrays import Array
from propagation.network import Network
from propagation.primary import Scores
from propagation.random_numbers import keys_for
from quality_checks.tables.forecasts import BASES


def _sources(events: pl.DataFrame, model: Model) -> pl.DataFrame:
    known = model.sources.select("process", "line").with_row_index("id")
    no_line = pl.lit(None, pl.String)
    choices = [
        events.select("process", "line"),
        events.select("process", line=no_line),
        events.select(process="kind", line=no_line),
    ]
    own, shared, pooled = (ids_in(known, choice) for choice in choices)
    source = np.where(own >= 0, own, np.where(shared >= 0, shared, pooled))
    parameters = model.sources.select(
        "earliest_s", "carry", "day_loading", is_default=pl.col("basis") == "default"
    )
    return parameters[source].with_columns(source=source, place_known=shared >= 0)


def _pooled_supplement_s(model: Model, settings: Settings) -> pl.Expr:
    """For a process with no fast pace of its own: what is usual for its kind."""
    defaults = settings.model.defaults
    timed = model.times.filter(pl.col("line").is_null() & (pl.col("planned_s") > 0))
    spare = timed.filter(kind="run").select((1 - pl.col("fast_s") / pl.col("planned_s")).median()).item()
    fast_dwell_s = timed.filter(kind="dwell")["fast_s"].median()
    planned_s = pl.col("planned_time_s")
    return (
        pl.when(pl.col("kind") == "run")
        .then(planned_s * (defaults.run_supplement if spare is None else spare))
        .otherwise((planned_s - (defaults.fast_dwell_s if fast_dwell_s is None else fast_dwell_s)).clip(0))
    )


def describe(timetable: pl.DataFrame, model: Model, settings: Settings) -> pl.DataFrame:
    """The timetable's events in running order, with the columns that `build_network` reads."""
    events = with_supplements(with_processes(in_context(timetable)), model.times).with_columns(
        weekend=WEEKEND
    )
    events = events.with_columns(*_sources(events, model), *summed_effects(events, model.effects))
    ranks = dict(model.priorities.select("category", "rank").iter_rows()) | settings.forecast.ranks
    usual_rank = float(np.median(list(ranks.values()))) if ranks else 1.0
    is_pooled = ~pl.col("place_known")
    basis = [
        pl.col("train_known") & ~is_pooled,
        pl.col("line_known") & ~is_pooled,
        ~is_pooled,
        ~pl.col("is_default"),
        pl.lit(True),
    ]
    return events.with_columns(
        supplement_s=pl.col("supplement_s").fill_null(_pooled_supplement_s(model, settings)),
        # Where nothing is known of early running, a train does not leave early.
        earliest_s=pl.when(is_pooled & (pl.col("event") == "departure"))
        .then(0.0)
        .otherwise("earliest_s")
        .fill_null(-np.inf),
        trigger_s=0.0,
        rank=pl.col("category").replace_strict(ranks, default=usual_rank, return_dtype=pl.Float64),
        run_probability=1.0,
        basis=first_that_applies(dict(zip(BASES, basis, strict=True))),
    )


def headways_for(events: pl.DataFrame, model: Model, settings: Settings) -> pl.DataFrame:
    """The model's minimum headways, and fallbacks for the movements that it has not seen."""
    seen = side(model.headways, "first").unique().with_row_index("id")
    movements = events.select(MOVEMENT).unique()
    if (ids_in(seen, movements) >= 0).all():
        return binding(model.headways)
    presumed = presumed_conflicts(movements, settings.headways.declarations)
    is_new = (ids_in(seen, side(presumed, "first")) < 0) | (ids_in(seen, side(presumed, "second")) < 0)
    pairs, new = pairs_by(events, pl.col("planned_s"), presumed.filter(is_new))
    planned_s = events["planned_s"].to_numpy()
    shortest_s = np.full(len(new), np.inf)
    np.minimum.at(shortest_s, pairs.conflict, planned_s[pairs.second] - planned_s[pairs.first])
    # Without tracks, trains planned close together are taken to be on different ones.
    new = without_estimates(new.drop("first", "second")).with_columns(
        achieved_s=pl.when(pl.col("first_track").is_null()).then(pl.Series(shortest_s).clip(0))
    )
    new = with_headways(new, model.headways.filter(status="estimated"), settings.headways)
    return pl.concat([binding(model.headways), new.select(model.headways.columns)], how="vertical_relaxed")


def _lanes(events: pl.DataFrame, model: Model) -> Array:
    runs = lookup(
        events.select(*STRETCH, *DIVISIONS["both"], "previous_planned_s", "planned_s"), model.lanes, STRETCH
    )
    divided_by = pl.col("divided_by")
    runs = runs.with_columns(
        pl.when(divided_by.is_in([name for name, tracks in DIVISIONS.items() if track in tracks]))
        .then(track)
        .alias(track)
        for track in DIVISIONS["both"]
    )
    return np.where(runs["divided_by"].is_null(), -1, numbered(runs, [*STRETCH, *DIVISIONS["both"]])[1])


def build_network(
    events: pl.DataFrame, headways: pl.DataFrame, model: Model, settings: ForecastSettings
) -> Network:
    """The network of one service day's described events."""

    def column(name: str) -> Array:
        return events[name].cast(pl.Float64).to_numpy(writable=True)

    visit = pl.int_range(pl.len()).over("train", "location", "event")
    names = events.select(
        key=pl.concat_str("service_date", "train", "location", "event", visit, separator="\t"),
        label=pl.format("{} of {} at {}", "event", "train", "location"),
    )
    used, source = np.unique(events["source"].to_numpy(), return_inverse=True)
    movement, conflicts, _ = coded(events, headways)
    return Network(
        planned_s=column("planned_s"),
        supplement_s=column("supplement_s"),
        earliest_s=column("earliest_s"),
        trigger_s=column("trigger_s"),
        rank=column("rank"),
        run_probability=column("run_probability"),
        train=events["run"].rle_id().cast(pl.Int64).to_numpy(),
        source=source,
        sources=tuple(model.delays[index] for index in used),
        scores=Scores(
            column("mean"),
            column("spread"),
            column("carry"),
            column("day_loading"),
            np.array(model.constants.day_effects),
        ),
        key=keys_for(names["key"].to_list()),
        movement=movement,
        conflicts=conflicts,
        lane=_lanes(events, model),
        links=links_of(events, settings),
        offset_s=model.constants.offset_s if settings.offset_s is None else settings.offset_s,
        # Learned ranks show what dispatchers do at the load that they have, so they have faded already.
        fading_priorities=bool(settings.ranks),
        labels=names["label"].to_numpy(),
    )
