"""Finds single track: where opposing trains do not meet, although independent delays would make them."""

from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl
from scipy import sparse

from assets.base.frames import frame_of, lookup, numbered
from assets.constraints.chance import TOLERATED, is_refuted, is_shown, of_another
from assets.constraints.lanes import STRETCH
from assets.constraints.settings import SingleTrack
from assets.constraints.single_track.legs import crossings_among, legs_of
from assets.constraints.single_track.meetings import (
    ENDS,
    IS_BARE_RUN,
    STARTS,
    count_meetings,
    ends_in_order,
)
from assets.warehouse.days import EVENTS_PER_BATCH
from propagation.base.arrays import Array
from quality_checks.tables.constraints import SINGLE_TRACKS

_ENDS = ["one", "other"]
_LEAST_RUNS = 20
# A stretch that the timetable keeps so empty says nothing by being free of meetings.
_LEAST_IF_SPREAD_EVENLY = 10
_SERVICE_DAY_S = 18 * 3600
# A way through other locations that is at most this much slower is the same way, with events missing.
_DETOUR = 1.6
_WRONG_TIMES = 0.01
_SHARED_S = 60


def measured_runs(runs: pl.DataFrame) -> pl.DataFrame:
    """The little that is needed of runs with their lateness."""
    is_entry = pl.col("kind") == "entry"
    turns = STARTS * is_entry.shift(fill_value=False) + ENDS * is_entry.shift(-1, fill_value=True)
    return (
        runs.with_columns(turns=turns.cast(pl.Int8))
        .filter("measured", IS_BARE_RUN)
        .select(
            "service_date",
            "run",
            "turns",
            pl.col(STRETCH).cast(pl.Categorical),
            pl.col("previous_planned_s", "planned_s", "previous_delay_s", "delay_s").cast(pl.Float32),
            fast_s=(pl.col("planned_time_s") - pl.col("supplement_s").fill_null(0)).cast(pl.Float32),
        )
    )


def _timed(runs: pl.DataFrame) -> pl.DataFrame:
    begin_s, end_s = (
        pl.col("previous_planned_s") + pl.col("previous_delay_s"),
        pl.col("planned_s") + pl.col("delay_s"),
    )
    return runs.with_columns(begin_s=begin_s.cast(pl.Float64), end_s=end_s.cast(pl.Float64))


def _whole(parts: Sequence[pl.DataFrame], wanted: pl.Expr) -> pl.DataFrame:
    runs = pl.concat(part.filter(wanted) for part in parts).cast({pl.Categorical: pl.String})
    return _timed(runs).with_columns(ends_in_order(*STRETCH))


def _evidence(runs: pl.DataFrame) -> pl.DataFrame:
    """By pair of locations that trains run between in both directions."""
    up = pl.col("up")
    runs = runs.filter(pl.min_horizontal(up.sum(), (~up).sum()).over(_ENDS) >= _LEAST_RUNS)
    pairs, pair = numbered(runs, _ENDS)
    runs = runs.with_columns(id=pair)
    shuffled = runs.with_columns(
        pl.when(up)
        .then(of_another(pl.col(name), "id", "up", "previous_planned_s"))
        .otherwise(name)
        .alias(name)
        for name in ("previous_delay_s", "delay_s")
    )
    run_s = (pl.col("end_s") - pl.col("begin_s")).median()
    following = (pl.col("end_s").shift() - pl.col("begin_s")).over("id", "up", "service_date") > _SHARED_S
    sizes = (
        runs.sort("begin_s")
        .with_columns(following=following)
        .group_by("id")
        .agg(
            n=pl.len(),
            run_s=run_s,
            n_following=pl.col("following").sum(),
            n_evenly=2 * run_s * up.sum() * (~up).sum() / pl.col("service_date").n_unique() / _SERVICE_DAY_S,
        )
        .sort("id")
    )
    return pairs.with_columns(
        *sizes.drop("id"),
        n_met=count_meetings(runs, pair, len(pairs)),
        n_by_chance=count_meetings(_timed(shuffled), pair, len(pairs)),
    ).drop("id")


def _graph(pairs: pl.DataFrame) -> tuple[sparse.csr_array, Array]:
    """Of running times between numbered locations, and the (2, pairs) numbers."""
    places, ends = numbered(pl.concat([pairs.select(place=end) for end in _ENDS]), ["place"])
    ends = ends.reshape(2, -1)
    return sparse.csr_array((pairs["run_s"].clip(1).to_numpy(), tuple(ends)), (len(places),) * 2), ends


def _skips_a_location(pairs: pl.DataFrame, asked: Array) -> Array:
    graph, (one, other) = _graph(pairs)
    skips = np.zeros(len(pairs), bool)
    for pair in np.flatnonzero(asked):
        run_s = graph[one[pair], other[pair]]
        shorter = graph - graph.multiply(graph >= run_s)
        skips[pair] = (
            sparse.csgraph.dijkstra(shorter, False, one[pair], limit=_DETOUR * run_s)[other[pair]] < np.inf
        )
    return skips


def _single(pairs: pl.DataFrame) -> pl.DataFrame:
    """Trains press on a stretch only near where they cross, so a whole line pools its evidence."""
    met, by_chance = pl.col("n_met"), pl.col("n_by_chance")
    busy = (pl.col("n_evenly") >= _LEAST_IF_SPREAD_EVENLY) | is_shown(met, by_chance)
    possible = pairs.select(busy & (met <= TOLERATED * by_chance)).to_series().to_numpy()
    if not possible.any():
        return pairs.clear()
    pairs = pairs.filter(possible & ~_skips_a_location(pairs, possible))
    graph, (one, _) = _graph(pairs)
    line = pl.Series(sparse.csgraph.connected_components(graph, directed=False)[1][one])
    return pairs.filter(is_shown(met.sum(), by_chance.sum()).over(line))


def _with_declared(
    learned: pl.DataFrame, evidence: pl.DataFrame, declared: Iterable[SingleTrack]
) -> pl.DataFrame:
    ends = pl.DataFrame(
        [sorted(one.between) for one in declared], dict.fromkeys(_ENDS, pl.String), orient="row"
    )
    stated = lookup(ends.unique(), evidence, _ENDS).with_columns(
        pl.col("^n.*$").fill_null(0), basis=pl.lit("declared")
    )
    learned = learned.join(ends, on=_ENDS, how="anti").with_columns(basis=pl.lit("learned"))
    return pl.concat([learned, stated], how="vertical_relaxed").sort(_ENDS)


def declared_single_tracks(declared: Iterable[SingleTrack]) -> pl.DataFrame:
    """Rows of `single_tracks` where there are no records."""
    rows = [
        dict(zip(_ENDS, ends, strict=True))
        | {"basis": "declared", "one_has_loop": True, "other_has_loop": True, "one_at_a_time": False}
        | dict.fromkeys(("n", "n_met", "n_by_chance"), 0)
        for ends in sorted({tuple(sorted(one.between)) for one in declared})
    ]
    return frame_of(SINGLE_TRACKS, rows)


def find_single_tracks(parts: Sequence[pl.DataFrame], declared: Iterable[SingleTrack]) -> pl.DataFrame:
    """Rows of `single_tracks`, from the `measured_runs` of each batch of days."""
    # Each pair of locations is judged alone, so a share of the pairs at a time bounds the memory.
    n_shares = 1 + sum(map(len, parts)) // EVENTS_PER_BATCH
    share = pl.sum_horizontal(pl.col(STRETCH).to_physical().hash() % n_shares) % n_shares
    evidence = pl.concat(_evidence(_whole(parts, share == one)) for one in range(n_shares)).sort(_ENDS)
    stretches = _with_declared(_single(evidence), evidence, declared)
    on_them = pl.all_horizontal(pl.col(STRETCH).is_in([*stretches["one"], *stretches["other"]]))
    legs = legs_of(_whole(parts, on_them).with_row_index("id"), stretches)
    through, crossings = pl.col("n"), pl.col("n_crossings")
    halts = crossings_among(legs, "begin_s", "end_s").filter(
        through >= _LEAST_RUNS, ~is_refuted(crossings, through, _WRONG_TIMES)
    )
    return stretches.with_columns(
        *((~pl.col(end).is_in(halts["location"].implode())).alias(f"{end}_has_loop") for end in _ENDS),
        one_at_a_time=(through > 0) & ~is_refuted(pl.col("n_following"), through, _WRONG_TIMES),
    ).select(SINGLE_TRACKS.column_names)
