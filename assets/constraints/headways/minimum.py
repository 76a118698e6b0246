"""The minimum headway of every kind of conflict: estimated, declared, or a stated fallback."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from assets.base.frames import lookup
from assets.constraints.headways.conflicts import declared_as
from assets.constraints.headways.estimators import (
    CLOSE_PAIR_S,
    STEP_S,
    envelope,
    floor,
    is_exclusive,
    is_limit,
)
from assets.constraints.headways.pressure import own_limit_s
from assets.constraints.settings import HeadwaySettings
from assets.constraints.single_track.ends import follows_onto_single_track
from assets.warehouse.database import Warehouse
from quality_checks.tables.constraints import SINGLE_TRACKS
from quality_checks.tables.headways import CONFLICTS, KIND, MINIMUM_HEADWAYS

MEASURED = ["estimated", "declared"]
_CATEGORIES = ["first_category", "second_category"]
_KEY = [*KIND, *_CATEGORIES]
_FIGURES = ("h_min_s", "h_min_low_s", "h_min_high_s", "h_min_envelope_s", "envelope_slope", "achieved_s")
_ESTIMATES = {"n_pairs": pl.Int64, "status": pl.String, "exclusive": pl.Boolean} | dict.fromkeys(
    _FIGURES, pl.Float64
)

# Each kind's pairs as four small histograms, so that a long history never leaves the database.
# Grouping by one hash is several times faster than by six names.
_HISTOGRAMS = """
    WITH pairs AS (
        SELECT hash({kind}) AS kind, {categories},
               round(planned_headway_s + delay_change_s)::INT AS realised_s,
               least(realised_s, $close) AS realised,
               least(round(planned_headway_s / 30) * 30, 3600)::INT AS planned,
               (least(greatest(planned_headway_s - first_delay_s, -$close), 2 * $close) / $step)::INT AS due,
               (least(greatest(first_delay_s + delay_change_s, -$close), 2 * $close) / $step)::INT AS late
        FROM planned_headways
        WHERE planned_headway_s + delay_change_s >= 0 AND hour BETWEEN $first_hour AND $last_hour
          AND service_date >= $since
          AND {passenger_filter}
    ), counts AS (
        SELECT {key}, grouping(realised, planned, due, late) AS histogram,
               coalesce(realised, planned, due, late) AS value, count(*) AS n, min(realised_s) AS least_s
        FROM pairs GROUP BY GROUPING SETS (({key}, realised), ({key}, planned), ({key}, due), ({key}, late))
    )
    SELECT {kind}, counts.* EXCLUDE (kind) FROM counts JOIN conflicts ON kind = hash({kind})
"""
# `due` is how long after the first train the second was due, and `late` the second's delay, in steps.
_REALISED, _PLANNED, _DUE, _LATE = 0b0111, 0b1011, 0b1101, 0b1110


def is_passenger(category: str | None, settings: HeadwaySettings) -> bool:
    return not any(word.casefold() in (category or "").casefold() for word in settings.non_passenger)


def _histograms(warehouse: Warehouse, settings: HeadwaySettings, since: date, *, split: bool) -> pl.DataFrame:
    parameters: dict[str, Any] = {
        "first_hour": settings.first_hour,
        "last_hour": settings.last_hour,
        "since": since,
        "close": CLOSE_PAIR_S,
        "step": STEP_S,
    }
    if split:
        categories, test = ", ".join(_CATEGORIES), "{} IS NOT NULL"
    else:
        categories = ", ".join(f"NULL::VARCHAR AS {name}" for name in _CATEGORIES)
        test = "NOT list_contains($others::VARCHAR[], coalesce(planned_headways.{}, ''))"
        seen = warehouse.frame("SELECT DISTINCT category FROM events")["category"]
        parameters["others"] = [category for category in seen if not is_passenger(category, settings)]
    sql = _HISTOGRAMS.format(
        kind=", ".join(KIND),
        key=", ".join(["kind", *_CATEGORIES]),
        categories=categories,
        passenger_filter=" AND ".join(map(test.format, _CATEGORIES)),
    )
    return warehouse.frame(sql, parameters)


def _estimate(histograms: pl.DataFrame, settings: HeadwaySettings) -> dict[str, Any]:
    which, value, n, least_s = (
        histograms[name].to_numpy() for name in ("histogram", "value", "n", "least_s")
    )
    realised = np.bincount(value[which == _REALISED], n[which == _REALISED], CLOSE_PAIR_S + 1)[:-1]
    planned = which == _PLANNED
    row: dict[str, Any] = {"n_pairs": int(n[planned].sum()), "status": "too_few_pairs"}
    row["exclusive"] = is_exclusive(realised)
    found = floor(realised, settings.quantile) if realised.any() else None
    # The very shortest headways may be wrong timestamps.
    achieved_s = np.searchsorted(np.cumsum(realised), max(3, settings.quantile / 2 * realised.sum()))
    row["achieved_s"] = achieved_s if achieved_s < CLOSE_PAIR_S else None
    if row["n_pairs"] < settings.min_pairs:
        return row
    planned &= value <= CLOSE_PAIR_S
    if line := envelope(value[planned], (least_s - value)[planned], n[planned], settings.min_share):
        row["h_min_envelope_s"], row["envelope_slope"] = line
    due, late = (
        np.bincount(value[which == code] + CLOSE_PAIR_S // STEP_S, n[which == code]) for code in (_DUE, _LATE)
    )
    if not (found and found.is_sharp) or not is_limit(
        found.h_s, settings.quantile * realised.sum(), due, late
    ):
        return row | {"status": "too_loose"}
    return row | {
        "status": "estimated",
        "h_min_s": found.h_s,
        "h_min_low_s": found.low_s,
        "h_min_high_s": found.high_s,
    }


def _estimates(histograms: pl.DataFrame, settings: HeadwaySettings) -> pl.DataFrame:
    rows = [
        dict(zip(_KEY, key, strict=True)) | _estimate(group, settings)
        for key, group in histograms.group_by(_KEY)
    ]
    return pl.DataFrame(rows, dict.fromkeys(_KEY, pl.String) | _ESTIMATES)


def typical_headways(kinds: pl.DataFrame, stretches: pl.DataFrame) -> pl.DataFrame:
    """Those that like conflicts can borrow from. Following onto single track takes its whole running time."""
    return kinds.filter(pl.col("status") == "estimated", ~follows_onto_single_track(stretches))


def with_headways(kinds: pl.DataFrame, estimated: pl.DataFrame, settings: HeadwaySettings) -> pl.DataFrame:
    """Set `h_used_s` and `fallback`: the declared headway, the kind's own, or that of like ones."""
    for declared in settings.declarations:
        if declared.headway_s is not None:
            chosen = declared_as(declared)
            kinds = kinds.with_columns(
                pl.when(chosen).then(None).otherwise(pl.col("h_min_low_s", "h_min_high_s")).name.keep(),
                h_min_s=pl.when(chosen).then(declared.headway_s).otherwise("h_min_s"),
                status=pl.when(chosen).then(pl.lit("declared")).otherwise("status"),
            )
    for name, alike in {
        "here_s": ["location", "pattern", "basis"],
        "anywhere_s": ["pattern", "basis"],
        "following_s": ["basis"],
    }.items():
        kinds = lookup(kinds, estimated.group_by(alike).agg(pl.col("h_min_s").median().alias(name)), alike)
    same_track = pl.col("basis") == "same_track"
    # Signals keep following trains apart whether they stop or not.
    kinds = kinds.with_columns(anywhere_s=pl.coalesce("anywhere_s", pl.when(same_track).then("following_s")))
    default_s = pl.when(same_track).then(settings.default_same_track_s).otherwise(settings.default_other_s)
    assumed_s = pl.coalesce("here_s", "anywhere_s", default_s)
    apart = pl.col("status") == "not_exclusive"
    by_envelope = (
        (pl.col("h_min_envelope_s") > 0)
        & (pl.col("status") == "estimated")
        & (settings.estimator == "envelope")
    )
    choices = [
        (by_envelope, pl.col("h_min_envelope_s").round(), "the envelope, as the settings ask"),
        (pl.col("status").is_in(MEASURED), pl.col("h_min_s"), None),
        (apart, pl.lit(0.0), "none: trains run side by side"),
        (pl.col("achieved_s") < assumed_s, pl.col("achieved_s"), "the shortest achieved"),
        (pl.col("here_s").is_not_null(), assumed_s, "like conflicts at this location"),
        (pl.col("anywhere_s").is_not_null(), assumed_s, "like conflicts elsewhere"),
        (pl.lit(True), assumed_s, "the default in the settings"),
    ]
    chosen = pl.coalesce(
        pl.when(applies).then(pl.struct(h_used_s=value.cast(pl.Float64), fallback=pl.lit(words, pl.String)))
        for applies, value, words in choices
    )
    return kinds.with_columns(chosen.struct.unnest()).drop("here_s", "anywhere_s", "following_s")


def without_estimates(conflicts: pl.DataFrame) -> pl.DataFrame:
    return _joined(conflicts, pl.DataFrame(schema=dict.fromkeys(_KEY, pl.String) | _ESTIMATES))


def _joined(conflicts: pl.DataFrame, estimates: pl.DataFrame) -> pl.DataFrame:
    # A train may leave a single track the moment that the opposing one is in, and still be excluded before.
    side_by_side = ~pl.col("exclusive") & ~pl.col("occupies") & (pl.col("basis") != "declared")
    return lookup(conflicts, estimates, list(KIND)).with_columns(
        pl.when(side_by_side).then(None).otherwise(pl.col(_FIGURES)).name.keep(),
        pl.col("n_pairs").fill_null(0),
        status=pl.when(side_by_side)
        .then(pl.lit("not_exclusive"))
        .otherwise("status")
        .fill_null("too_few_pairs"),
    )


def _without_inherited(kinds: pl.DataFrame, pressure: Sequence[pl.DataFrame]) -> pl.DataFrame:
    if not pressure:
        return kinds
    lists = pl.concat(pressure).group_by(KIND).agg(pl.col("due_s", "came_s").explode())
    rows = kinds.to_dicts()
    for row, (due_s, came_s) in zip(
        rows, lookup(kinds.select(KIND), lists, list(KIND)).drop(KIND).iter_rows(), strict=True
    ):
        if row["status"] != "estimated":
            continue
        limit_s, is_held = own_limit_s(row["h_min_s"], np.array(due_s or []), np.array(came_s or []))
        if is_held:
            lower_s = row["h_min_s"] - limit_s
            row |= {name: max(row[name] - lower_s, 0) for name in ("h_min_s", "h_min_low_s", "h_min_high_s")}
        else:
            achieved_s = max(min(limit_s, row["achieved_s"] or limit_s), 0)
            row |= {"status": "inherited", "achieved_s": achieved_s}
    return pl.DataFrame(rows, kinds.schema)


def minimum_headways(
    warehouse: Warehouse, settings: HeadwaySettings, since: date, pressure: Sequence[pl.DataFrame]
) -> pl.DataFrame:
    """Rows of `minimum_headways`: one for each conflict, and for each pair of categories with its own."""
    conflicts = warehouse.read(CONFLICTS)
    kinds = _joined(conflicts, _estimates(_histograms(warehouse, settings, since, split=False), settings))
    kinds = _without_inherited(kinds, pressure)
    is_estimated = pl.col("status") == "estimated"
    estimated = typical_headways(kinds, warehouse.read(SINGLE_TRACKS))
    if settings.by_category:
        split = _joined(conflicts, _estimates(_histograms(warehouse, settings, since, split=True), settings))
        kinds = pl.concat([kinds, split.filter(is_estimated)])
    return with_headways(kinds, estimated, settings).select(MINIMUM_HEADWAYS.column_names).sort(_KEY)


def read_headways(warehouse: Warehouse) -> pl.DataFrame:
    """`minimum_headways`, with each conflict's `basis` and `occupies`."""
    return (
        lookup(warehouse.read(MINIMUM_HEADWAYS), warehouse.read(CONFLICTS), list(KIND))
        .drop_nulls("basis")
        .sort(_KEY)
    )


def binding(headways: pl.DataFrame) -> pl.DataFrame:
    """Those that can hold a train."""
    return headways.filter(pl.col("status") != "not_exclusive")
