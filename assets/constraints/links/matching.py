"""The links among a timetable's trains: from its blocks, from what was learned, and as declared."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from assets.base.frames import lookup
from assets.base.wording import duration
from assets.constraints.links.connections import LONGEST_CHANGE_S
from assets.constraints.links.declared import declared_among
from assets.constraints.links.stated import beside_stated, stated_among
from assets.constraints.links.workings import Rule, ends_of, workings
from assets.constraints.settings import Link
from propagation.network.links import COMES_BEFORE_ENTRY, HOLDS, WAITS_IN_VAIN, Links

_LINK = {
    "first": pl.Int64,
    "second": pl.Int64,
    "minimum_s": pl.Float64,
    "longest_wait_s": pl.Float64,
    "manner": pl.Int64,
}
_NAMED = 3


def _turnarounds(
    events: pl.DataFrame, kinds: pl.DataFrame, rules: pl.DataFrame, default_s: float, assume: bool
) -> pl.DataFrame:
    lasts, firsts = ends_of(events)
    formed_by = workings(lasts, firsts, rules, Rule.assumed(rules, default_s) if assume else None)
    arrivals, departures = lasts[formed_by[formed_by >= 0]], firsts.filter(formed_by >= 0)
    pairs = departures.select(
        "location",
        "block",
        first=arrivals["id"],
        second="id",
        from_line=arrivals["line"],
        to_line="line",
        from_location=arrivals["location"],
        layover_s=pl.col("planned_s") - arrivals["planned_s"],
    )
    is_measured = pl.col("evidence").is_in(["own", "location"])
    by_place = kinds.sort(is_measured, "n").group_by("location").agg(pl.col("minimum_s", "evidence").last())
    key = ["location", "from_line", "to_line"]
    own, here = (
        lookup(pairs.select(key), kinds, key),
        lookup(pairs.select("location"), by_place, ["location"]),
    )
    minimum_s = own["minimum_s"].fill_null(here["minimum_s"])
    elsewhere_s = kinds.filter(is_measured)["minimum_s"].median()
    assumed_s = minimum_s.fill_null(default_s if elsewhere_s is None else elsewhere_s)
    return pairs.with_columns(evidence=own["evidence"].fill_null(here["evidence"])).with_columns(
        # Unless the records say otherwise, a short layover is taken at its word: the vehicle may run on.
        minimum_s=pl.when(is_measured).then(minimum_s).otherwise(pl.min_horizontal(assumed_s, "layover_s")),
        longest_wait_s=np.inf,
        manner=pl.lit(HOLDS if kinds.is_empty() else COMES_BEFORE_ENTRY),
    )


def _connections(events: pl.DataFrame, kinds: pl.DataFrame) -> pl.DataFrame:
    """Each train waits for the last feeder that the timetable gives its passengers time to change from."""
    if kinds.is_empty():
        return pl.DataFrame(schema=_LINK)
    calls = events.select("service_date", "run", "location", "event", "line", "direction", "planned_s")
    calls, kinds = calls.with_row_index("id"), kinds.with_row_index("link")
    feeders, waiters = (
        calls.filter(event=event).join(
            kinds.rename({f"{end}_line": "line", f"{end}_direction": "direction"}),
            on=["location", "line", "direction"],
            nulls_equal=True,
        )
        for event, end in (("arrival", "from"), ("departure", "to"))
    )
    feeders = feeders.select("service_date", "link", first="id", feeder="run", came_s="planned_s").sort(
        "came_s"
    )
    return (
        waiters.with_columns(by_s=pl.col("planned_s") - pl.col("minimum_s"))
        .sort("by_s")
        .join_asof(
            feeders, left_on="by_s", right_on="came_s", by=["service_date", "link"], check_sortedness=False
        )
        .filter(pl.col("planned_s") - pl.col("came_s") <= LONGEST_CHANGE_S, pl.col("feeder") != pl.col("run"))
        .with_columns(second="id", manner=pl.when("waits_in_vain").then(WAITS_IN_VAIN).otherwise(HOLDS))
    )


def _contradictions(events: pl.DataFrame, turnarounds: pl.DataFrame) -> list[str]:
    overlaps, moves = pl.col("layover_s") < 0, pl.col("from_location") != pl.col("location")
    faults = {
        "Blocks have one vehicle on two trains at once. Those trains are not linked": overlaps,
        "Blocks have a vehicle start in another place than it ended. No time is allowed for the way": moves
        & ~overlaps,
    }
    notes = []
    for words, condition in faults.items():
        found = turnarounds.filter(condition)
        named = [
            f"in block {row['block']}, {events['train'][row['first']]} ends at {row['from_location']}"
            f" {duration(abs(row['layover_s']))} {'after' if row['layover_s'] < 0 else 'before'}"
            f" {events['train'][row['second']]} leaves {row['location']}"
            for row in found.head(_NAMED).iter_rows(named=True)
        ]
        if named:
            more = f"; and {len(found) - _NAMED:,} more" * (len(found) > _NAMED)
            notes.append(f"{words}: {'; '.join(named)}{more}.")
    return notes


def _with_stated(
    found: pl.DataFrame, events: pl.DataFrame, kinds: pl.DataFrame, declared: Sequence[Link], default_s: float
) -> pl.DataFrame:
    """With the links of the settings and of the timetable's file, in place of those that they overrule."""
    stated = declared_among(events, declared).with_columns(pl.col("first", "second").cast(pl.Int64))
    in_file = stated_among(events, default_s)
    found = beside_stated(found, in_file, events)
    # A declared turnaround takes the place of any other for either train.
    for same in (["first", "second", "turns"], ["first", "turns"], ["second", "turns"]):
        declaring = stated if len(same) > 2 else stated.filter("turns")
        found, in_file = (links.join(declaring, on=same, how="anti") for links in (found, in_file))
    stated = pl.concat([stated.select(in_file.columns), in_file])
    turning = kinds.filter(kind="turnaround")["location"].implode()
    starts = (events["kind"] == "entry").gather(stated["second"])
    # Of several vehicles that make up one train, only one can come before its entry.
    is_only = pl.struct("second", "turns").is_first_distinct() & ~pl.col("second").is_in(
        found.filter("turns")["second"].implode()
    )
    stated = stated.with_columns(
        manner=pl.when("turns", starts, is_only, pl.col("location").is_in(turning))
        .then(COMES_BEFORE_ENTRY)
        .otherwise(HOLDS)
    )
    return pl.concat(
        part.select(pl.col(name).cast(kind) for name, kind in _LINK.items()) for part in (found, stated)
    )


def links_among(
    events: pl.DataFrame,
    kinds: pl.DataFrame,
    rules: pl.DataFrame,
    declared: Sequence[Link],
    default_s: float,
    *,
    assume: bool,
) -> tuple[Links, list[str]]:
    """With notes on blocks that contradict the timetable. `kinds` and `rules` are the stored tables.

    If `assume`, trains without a block also turn at places of which the records say nothing.
    """
    kinds = kinds.filter(basis="learned")
    turnarounds = _turnarounds(events, kinds.filter(kind="turnaround"), rules, default_s, assume)
    found = pl.concat(
        part.select(pl.col(name).cast(kind) for name, kind in _LINK.items())
        for part in (
            turnarounds.filter(pl.col("layover_s") >= 0),
            _connections(events, kinds.filter(kind="connection")),
        )
    ).with_columns(turns=pl.col("longest_wait_s").is_infinite())
    links = found.select(*_LINK)
    if declared or ("waits_for" in events and events["waits_for"].count()):
        links = _with_stated(found, events, kinds, declared, default_s)
    in_order = links.sort("second", pl.col("manner") != COMES_BEFORE_ENTRY, "first", "minimum_s")
    return Links(*(column.to_numpy() for column in in_order)), _contradictions(events, turnarounds)
