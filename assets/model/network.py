"""Builds one day's network from a timetable and the model.

`describe` gives each event its parameters as columns, `build_network` turns those into arrays. A scenario can
edit the timetable before the first and the columns before the second.
"""

from dataclasses import replace

import numpy as np
import polars as pl
from scipy.special import ndtri

from assets.base.frames import first_that_applies, ids_in
from assets.constraints.headways.fallbacks import timetable_headways
from assets.constraints.movements import in_context
from assets.constraints.processes import with_processes, with_supplements
from assets.constraints.rules import rules_among
from assets.constraints.single_track.loops import with_loops
from assets.model.effects import member, summed_effects
from assets.model.model import Constants, Model
from assets.model.observations import thinness
from assets.model.predecessors import with_former_names, with_like_lines
from assets.model.settings import Defaults, ForecastSettings
from assets.model.stated import drawing_as_one, floored_sources, stated_supplement_s
from assets.timetables.context import WEEKEND
from assets.timetables.recorded import with_usual_events
from propagation.base.arrays import Array
from propagation.base.random_numbers import keys_for
from propagation.delays.primary import Scores
from propagation.network.network import Network
from quality_checks.tables.forecasts import BASES

_DEFAULT_RUN_S = 600
_UNDECLARED_RANK = 2.0


def with_sources(events: pl.DataFrame, model: Model) -> pl.DataFrame:
    """Add the row of `delay_model` that each event draws from, and the scores to draw with."""
    known = model.sources.select("process", "line", "train").with_row_index("id")
    nobody = pl.lit(None, pl.String)
    choices = [
        events.select("process", line=nobody, train=member("train")),
        events.select("process", "line", train=nobody),
        events.select("process", line=nobody, train=nobody),
        events.select(process="kind", line=nobody, train=nobody),
    ]
    found = np.array([ids_in(known, choice) for choice in choices])
    source = found[(found >= 0).argmax(axis=0), np.arange(len(events))]
    parameters = model.sources.select(
        "earliest_s",
        "carry",
        "day_loading",
        "^built_in_.*$",
        is_default=pl.col("basis") == "default",
        # A train's own table blends its record with the shared one, so it follows no family.
        distribution=pl.when(pl.col("train").is_null()).then("basis").otherwise(pl.lit("empirical")),
    )
    return events.with_columns(
        *parameters[source],
        *summed_effects(events, model.keyed_effects),
        source=source,
        place_known=found[2] >= 0,
    ).with_columns(
        mean=(pl.col("mean") - pl.col("built_in_mean")) / pl.col("built_in_spread"),
        spread=pl.col("spread") / pl.col("built_in_spread"),
        day_loading=pl.col("day_loading") / pl.col("built_in_spread"),
    )


def _default_run_shift(events: pl.DataFrame, defaults: Defaults) -> pl.Expr:
    """The default chance of a running delay is for ten minutes; this adapts it to the run's length."""
    stated = np.clip(defaults.run.probability, 1e-9, 1 - 1e-9)
    own = 1 - (1 - stated) ** (events["planned_time_s"].clip(1).to_numpy() / _DEFAULT_RUN_S)
    shift = pl.Series(ndtri(own.clip(1e-9, 1 - 1e-9)) - ndtri(stated))
    return pl.when("is_default", kind="run").then(shift).otherwise(0)


def _with_day_effects(events: pl.DataFrame, constants: Constants, thin_days: bool) -> pl.DataFrame:
    """Apply what is known of a day in advance, and the level from the replay."""
    by_day = {
        day: constants.day_level
        + thin_days
        * constants.thin_day_effect
        * (thinness(day, n_events, constants.usual_events) - constants.usual_thinness)
        for day, n_events in events["service_date"].value_counts().iter_rows()
    }
    by_date = pl.col("service_date").replace_strict(by_day, return_dtype=pl.Float64)
    return events.with_columns(
        mean=pl.col("mean") + constants.level / pl.col("built_in_spread") + pl.col("day_loading") * by_date
    )


def with_wider_days(scores: Scores, scale: float) -> Scores:
    """Wider day effects take their variance from each event's own, which keeps its distribution."""
    variance = scores.spread**2 - (scale**2 - 1) * scores.day_loading**2
    return replace(
        scores, day_loading=scores.day_loading * scale, spread=np.sqrt(variance.clip(scores.spread**2 / 4))
    )


def _pooled_supplement_s(model: Model) -> pl.Expr:
    """For a process with no fast pace of its own: what is usual for its kind."""
    defaults = model.settings.model.defaults
    timed = model.times.filter(pl.col("line").is_null() & (pl.col("planned_s") > 0))
    spare = timed.filter(kind="run").select((1 - pl.col("fast_s") / pl.col("planned_s")).median()).item()
    fast_dwell_s = timed.filter(kind="dwell")["fast_s"].median()
    planned_s = pl.col("planned_time_s")
    return (
        pl.when(pl.col("kind") == "run")
        .then(planned_s.clip(0) * (defaults.run_supplement if spare is None else spare))
        .otherwise((planned_s - (defaults.fast_dwell_s if fast_dwell_s is None else fast_dwell_s)).clip(0))
    )


def describe(timetable: pl.DataFrame, model: Model, settings: ForecastSettings) -> pl.DataFrame:
    """The timetable's events in running order, with the columns that `build_network` reads."""
    named = with_processes(in_context(timetable)).with_columns(weekend=WEEKEND)
    former = with_former_names(named, model.trains)
    events = with_supplements(with_like_lines(former, model.trains, model.times), model.times)
    # A new line borrows another's pace, but not its vehicles or its connections.
    events = _with_day_effects(with_sources(events, model), model.constants, settings.thin_days).with_columns(
        *named.select("train", "line", "category"), former_line=former["line"], former_category="category"
    )
    ranks = settings.ranks or dict(model.priorities.select("category", "rank").iter_rows())
    usual_rank = _UNDECLARED_RANK if settings.ranks else float(np.median([*ranks.values()] or 1))
    is_pooled = ~pl.col("place_known")
    basis = [
        pl.col("train_known") & ~is_pooled,
        pl.col("line_known") & ~pl.col("is_new_line") & ~is_pooled,
        ~is_pooled,
        ~pl.col("is_default"),
        pl.lit(True),
    ]
    return events.with_columns(
        # A process that is never timed was learned as one that simply keeps its delay.
        supplement_s=pl.coalesce(
            "supplement_s",
            stated_supplement_s(events),
            pl.when(is_pooled).then(_pooled_supplement_s(model)),
            0.0,
        ),
        # Where nothing is known of early running, a train does not leave early.
        earliest_s=pl.when(is_pooled & (pl.col("event") == "departure")).then(0.0).otherwise("earliest_s"),
        mean=pl.col("mean") + _default_run_shift(events, model.settings.model.defaults),
        resolution_s=model.constants.resolution_s,
        trigger_s=0.0,
        rank=pl.col("category" if settings.ranks else "former_category").replace_strict(
            ranks, default=usual_rank, return_dtype=pl.Float64
        ),
        run_probability=1.0,
        basis=first_that_applies(dict(zip(BASES, basis, strict=True))),
    )


def expected_day(
    timetable: pl.DataFrame, model: Model, settings: ForecastSettings, usual: pl.DataFrame | None
) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
    """One day's timetable with its hidden events, those events described, and their minimum headways.

    `usual` are the calls that a recorded day was expected to have.
    """
    timetable = timetable if usual is None else with_usual_events(timetable, usual)
    timetable = with_loops(timetable, model.constraints.single_tracks)
    events = describe(timetable, model, settings)
    return timetable, events, timetable_headways(events, model.constraints)


def build_network(
    events: pl.DataFrame, headways: pl.DataFrame, model: Model, settings: ForecastSettings
) -> Network:
    """The network of one service day's described events."""
    events = drawing_as_one(events)

    def column(name: str) -> Array:
        return events[name].cast(pl.Float64).to_numpy(writable=True)

    # That a recorded train would run was not known beforehand, so it hinders others as often as it used to.
    expected = pl.col("ran").max().over("run").fill_null(1) if "ran" in events else pl.lit(1.0)
    visit = pl.int_range(pl.len()).over("train", "location", "event")
    names = events.select(
        key=pl.concat_str(
            "service_date", pl.coalesce("coupled_to", "train"), "location", "event", visit, separator="\t"
        ),
        label=pl.format("{} of {} at {}", "event", "train", "location"),
    )
    source, sources = floored_sources(events, model.delays)
    as_known = events.with_columns(line="former_line", category="former_category")
    rules = rules_among(as_known, replace(model.constraints, headways=headways), settings)
    day_effects = np.array(model.constants.day_effects)
    scores = Scores(column("mean"), column("spread"), column("carry"), column("day_loading"), day_effects)
    return Network(
        planned_s=column("planned_s"),
        supplement_s=column("supplement_s"),
        earliest_s=column("earliest_s"),
        trigger_s=column("trigger_s"),
        rank=column("rank"),
        run_probability=column("run_probability") * events.select(expected).to_series().to_numpy(),
        train=events["run"].rle_id().cast(pl.Int64).to_numpy(),
        source=source,
        sources=sources,
        scores=with_wider_days(scores, model.constants.day_scale),
        key=keys_for(names["key"].to_list()),
        movement=rules.movement,
        conflicts=rules.conflicts,
        lane=rules.lane,
        claims=rules.claims,
        links=rules.links,
        notes=tuple(rules.notes),
        offset_s=settings.offset_s,
        # Learned ranks show what dispatchers do at the load that they have, so they have faded already.
        fading_priorities=bool(settings.ranks),
        labels=names["label"].to_numpy(),
    )


def with_given_entries(network: Network, delay_s: Array) -> Network:
    """Where it is not NaN, a train's first event has exactly that delay, besides what a scenario adds."""
    given = ~np.isnan(delay_s) & network.is_first
    return replace(
        network,
        source=np.where(given, -1, network.source),
        earliest_s=np.where(given, 0, network.earliest_s),
        trigger_s=network.trigger_s + np.where(given, delay_s, 0),
        pinned=np.flatnonzero(given),
    )
