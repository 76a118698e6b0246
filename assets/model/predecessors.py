"""Recognises the history's trains and lines in a timetable that has renamed them.

A new timetable renumbers trains and rebrands lines, while what makes them late stays as it was.
"""

import polars as pl

from assets.base.frames import lookup
from assets.timetables.context import WEEKEND
from assets.timetables.usual import commonest
from quality_checks.tables.model import KNOWN_TRAINS

# A train that enters the same way within this long of one that is gone has taken over its path.
_SAME_PATH_S, _SAME_TRAIN_S = 300, 1800
# A new line is like a known one that has this share of its runs and dwells.
_ALIKE = 0.8
# A train is known once it has run this share as often as the commonest, or on this many days.
_ESTABLISHED, _ESTABLISHED_DAYS = 0.25, 10
_NAMES = ("train", "line", "category")


def known_trains(runs: pl.DataFrame) -> pl.DataFrame:
    """Rows of `known_trains`: how each train of some recent days usually entered.

    Just after a timetable change a new name has next to no record, and is better off with its predecessor's.
    """
    n_days = pl.col("n_days")
    return (
        runs.filter(kind="entry")
        .group_by("train", weekend=WEEKEND)
        .agg(
            *map(commonest, ("process", "line", "category")),
            pl.col("planned_s").quantile(0.5, "lower"),
            n_days=pl.len(),
        )
        .filter(n_days >= (_ESTABLISHED * n_days.max().over("weekend")).clip(upper_bound=_ESTABLISHED_DAYS))
        .drop("n_days")
        .sort(KNOWN_TRAINS.key)
    )


def _predecessors(entries: pl.DataFrame, known: pl.DataFrame) -> pl.DataFrame:
    """Entries, with `was_train`, `was_line` and `was_category` where the history has that train."""
    past = known.select("weekend", "process", pl.col(*_NAMES, "planned_s").name.prefix("was_"))
    apart_s = (pl.col("planned_s") - pl.col("was_planned_s")).abs()
    same = entries.join(past.drop("process").with_columns(train="was_train"), on=["train", "weekend"]).filter(
        apart_s <= _SAME_TRAIN_S
    )
    new = entries.join(same, on=["service_date", "train"], how="anti").sort("planned_s")
    gone = past.join(same, on=["was_train", "weekend"], how="anti").sort("was_planned_s", "was_train")
    heirs = new.join_asof(
        gone,
        left_on="planned_s",
        right_on="was_planned_s",
        by=["weekend", "process"],
        strategy="nearest",
        tolerance=_SAME_PATH_S,
        check_sortedness=False,
    )
    heirs = (
        heirs.drop_nulls("was_train")
        .sort(apart_s, "train")
        .unique(["service_date", "was_train"], keep="first")
    )
    return pl.concat([same, heirs.select(same.columns)])


def with_former_names(events: pl.DataFrame, known: pl.DataFrame) -> pl.DataFrame:
    """Events with their processes, under the names by which the model knows their trains."""
    entries = events.filter(kind="entry").select("service_date", "weekend", "process", "planned_s", *_NAMES)
    found = _predecessors(entries, known)
    former = {
        "train": lookup(events.select("service_date", "train"), found, ["service_date", "train"])["was_train"]
    }
    for name in _NAMES[1:]:
        if entries[name].is_in(known[name].implode()).all():
            continue
        # A name that the history knows keeps its meaning. A new one takes that of most of its trains.
        renamed = (
            lookup(entries, found.select("service_date", "train", f"was_{name}"), ["service_date", "train"])
            .filter(~pl.col(name).is_in(known[name].implode()))
            .group_by(name)
            .agg(commonest(f"was_{name}"), mostly=pl.col(f"was_{name}").is_not_null().mean() > 0.5)
            .filter("mostly")
        )
        former[name] = lookup(events.select(name), renamed, [name])[f"was_{name}"]
    return events.with_columns(was.fill_null(events[name]).alias(name) for name, was in former.items())


def with_like_lines(events: pl.DataFrame, known: pl.DataFrame, times: pl.DataFrame) -> pl.DataFrame:
    """A new line is named for the one of its category that runs most like it, and `is_new_line`.

    What is pooled over a place mixes in fast trains and freight, whose pace and losses are not its own.
    """
    if events["line"].is_in(known["line"].implode()).all():
        return events.with_columns(is_new_line=False)
    timed = times.drop_nulls("line").join(known.select("line", "category").unique(), on="line")
    own = (
        events.filter(~pl.col("line").is_in(known["line"].implode()), pl.col("kind") != "entry")
        .group_by("line", "category", "process")
        .agg(pl.col("planned_time_s").median())
        .with_columns(n_own=pl.len().over("line", "category"))
    )
    apart_s = (pl.col("planned_time_s") - pl.col("planned_s")).abs()
    like = (
        own.join(timed.rename({"line": "like"}), on=["process", "category"], nulls_equal=True)
        .group_by("line", "category", "like")
        .agg(shared=pl.len() / pl.col("n_own").first(), apart_s=apart_s.mean().round())
        .filter(pl.col("shared") >= _ALIKE)
        .sort(-pl.col("shared"), "apart_s", "like")
        .unique(["line", "category"], keep="first")
    )
    found = lookup(events.select("line", "category"), like, ["line", "category"])["like"]
    return events.with_columns(line=found.fill_null(events["line"]), is_new_line=found.is_not_null())
