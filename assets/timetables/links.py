"""Ties the turnarounds and connections that a file states to the events that they join."""

from typing import Any

import polars as pl

from assets.base.progress import log
from assets.base.wording import counted
from assets.timetables.stated import completed, waits, with_waits
from quality_checks.tables.records import EVENTS

LINK: dict[str, Any] = {
    "service_date": pl.Date,
    "kind": pl.String,
    "from_run": pl.String,
    "to_run": pl.String,
    "from_location": pl.String,  # empty for where that run ends
    "to_location": pl.String,  # empty for where that run begins
    "minimum_s": pl.Float64,
    "longest_wait_s": pl.Float64,
    "longest_gap_s": pl.Float64,  # the same, counted from the planned arrival
    "choice": pl.String,  # of the links that share this on a day, the first that fits holds
    "tentative": pl.Boolean,  # holds only if the arrival is planned before the departure
}
_TRAIN = ["service_date", "train"]
_GAP_S = (pl.col("planned") - pl.col("arrival")).dt.total_microseconds() / 1e6
# Of a train's several calls at one place, those that make the shortest real connection are meant.
_BY_FIT = (pl.col("gap_s") < 0, pl.col("gap_s").abs())


def as_links(*parts: pl.DataFrame) -> pl.DataFrame:
    rows = pl.concat([pl.DataFrame(schema=LINK), *parts], how="diagonal_relaxed")
    return rows.select(list(LINK)).cast(pl.Schema(LINK))


def _ends(events: pl.DataFrame, links: pl.DataFrame, side: str) -> pl.DataFrame:
    """The events that each link's `side` may stand for."""
    run, location = f"{side}_run", f"{side}_location"
    own = events.select("service_date", "train", "sequence", "planned", "location", "event", "run")
    wanted = links.select("link", "service_date", run=run, location=location)
    own = own.join(wanted, on=["service_date", "run"], how="semi", maintain_order="left")
    train = pl.struct(_TRAIN)
    is_end = train.is_last_distinct() if side == "from" else train.is_first_distinct()
    fits = pl.col("event") == ("arrival" if side == "from" else "departure")
    at_place = own.filter(fits | is_end).join(wanted, on=["service_date", "run", "location"])
    at_end = own.filter(is_end).join(
        wanted.filter(pl.col("location").is_null()).drop("location"), on=["service_date", "run"]
    )
    return pl.concat([at_place, at_end]).select("link", "train", "sequence", "planned", "location")


def with_links(events: pl.DataFrame, links: pl.DataFrame, source: object) -> pl.DataFrame:
    """Adds `waits_for` to events that are in order and have their `run`."""
    if links.is_empty():
        return events.drop("run")
    runs = events.select("service_date", "run").unique()
    for side in ("from_run", "to_run"):
        links = links.join(
            runs.rename({"run": side}), on=["service_date", side], how="semi", maintain_order="left"
        )
    links = links.filter(pl.col("from_run") != pl.col("to_run")).with_row_index("link")
    links = links.with_columns(pl.col("choice").fill_null(pl.format("link {}", "link")))
    feeders = _ends(events, links, "from").select(
        "link", from_train="train", from_location="location", arrival="planned"
    )
    pairs = (
        links.drop("from_location")
        .join(feeders, on="link")
        .join(_ends(events, links, "to"), on="link")
        .with_columns(gap_s=_GAP_S)
    )
    choice = ["service_date", "choice"]
    if n_lost := links.select(choice).n_unique() - pairs.select(choice).n_unique():
        log.warning(
            "%s: left out %s at a place where one of the two trains does not stop.",
            source,
            counted(n_lost, "link"),
        )
    best = (
        pairs.filter(~pl.col("tentative").fill_null(False) | (pl.col("gap_s") >= 0))
        .sort(_BY_FIT[0], "link", _BY_FIT[1])
        .unique(choice, keep="first")
    )
    slack_s = (pl.col("longest_gap_s") - pl.col("gap_s")).clip(lower_bound=0).round(3)
    return with_waits(events.drop("run"), best.with_columns(pl.col("longest_wait_s").fill_null(slack_s)))


def with_chained_blocks(timetable: pl.DataFrame) -> pl.DataFrame:
    """Trains that one vehicle works in turn get one block, named after the first.

    A turnaround stays in `waits_for` only if it says more than that block does.
    """
    stated = waits(timetable, *EVENTS.key, "planned")
    if "turnaround" not in stated["kind"]:
        return timetable
    ends = timetable.group_by(_TRAIN).agg(
        pl.col("block").first(),
        pl.col("sequence").first(),
        end=pl.col("location").last(),
        arrival=pl.col("planned").last(),
    )
    feeders = ends.select("service_date", "arrival", from_train="train", from_location="end")
    feeder = ["service_date", "from_train", "from_location"]
    plain = (
        stated.filter(kind="turnaround")
        .join(ends.select(EVENTS.key), on=EVENTS.key)
        .join(feeders, on=feeder)
        .filter(pl.col("arrival") <= pl.col("planned"))
        .sort("planned", "arrival", "train", "from_train")
        .unique(feeder, keep="first", maintain_order=True)
        .unique(_TRAIN, keep="first", maintain_order=True)
    )
    blocks = {(day, train): block for day, train, block in ends.select(*_TRAIN, "block").rows()}
    taken = set(blocks.values())
    is_said = []
    for day, before, train in plain.select("service_date", "from_train", "train").rows():
        is_said.append(blocks[day, train] is None)
        if is_said[-1]:
            name = before
            while name in taken:
                name += "'"
            blocks[day, train] = blocks[day, before] = blocks[day, before] or name
    said = plain.filter(pl.Series(is_said, dtype=pl.Boolean) & plain["minimum_s"].is_null())
    named = ends.select(*_TRAIN, block=pl.Series(list(blocks.values()), dtype=pl.String))
    return with_waits(
        timetable.drop("block").join(named, on=_TRAIN, maintain_order="left"),
        stated.join(said, on=[*EVENTS.key, "kind", "from_train"], how="anti"),
    )


def resolved_waits(events: pl.DataFrame) -> pl.DataFrame:
    """`waits` of events sorted into runs, with the `row` that waits, the `from_row` that it waits for and the
    planned `gap_s`. One for a train that does not come there is left out.
    """
    events = completed(events).with_row_index("row")
    stated = waits(events, "row", *EVENTS.key, "planned").with_row_index("wait")
    comes = (pl.col("event") == "arrival") | pl.struct(_TRAIN).is_last_distinct()
    feeders = events.filter(comes).select(
        "service_date", from_train="train", from_location="location", from_row="row", arrival="planned"
    )
    return (
        stated.join(feeders, on=["service_date", "from_train", "from_location"])
        .with_columns(gap_s=_GAP_S)
        .sort("wait", *_BY_FIT)
        .unique("wait", keep="first", maintain_order=True)
        .drop("wait", "arrival")
    )
