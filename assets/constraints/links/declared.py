"""The connections and turnarounds that users declare, by train."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from assets.base.errors import suggestion
from assets.base.frames import frame_of
from assets.constraints.settings import Connection, Link
from quality_checks.tables.constraints import LINKS


def check_links(timetable: pl.DataFrame, declared: Sequence[Link]) -> list[str]:
    """A note for each declared link that the timetable cannot have, such as one for a train that is gone."""
    notes = []
    for link in declared:
        for train in (link.from_train, link.to_train):
            route = timetable.filter(train=train)["location"]
            if link.location not in route:
                hint = (
                    suggestion(link.location, route)
                    if len(route)
                    else suggestion(train, timetable["train"].unique())
                )
                notes.append(
                    f"The link from {link.from_train} to {link.to_train} is not used:"
                    f" the timetable has no train {train} at {link.location}.{hint}"
                )
    return notes


def declared_among(events: pl.DataFrame, declared: Sequence[Link]) -> pl.DataFrame:
    """On each day, with the `first` and the `second` event. Of two about the same trains, the later holds."""
    names = ["from_train", "to_train", "location"]
    schema = dict.fromkeys(names, pl.String) | dict.fromkeys(("minimum_s", "longest_wait_s"), pl.Float64)
    links = pl.DataFrame([{"longest_wait_s": np.inf} | link.model_dump() for link in declared], schema)
    links = links.with_columns(turns=pl.col("longest_wait_s").is_infinite())
    calls = (
        events.select("service_date", "train", "location", "event")
        .with_row_index("id")
        .filter(pl.col("location").is_in(links["location"].implode()))
        .sort(pl.col("event") != "departure", "id")
    )
    # The feeder's last arrival there and the other train's first departure, where they have one.
    feeders, waiters = (
        calls.unique(["service_date", "train", "location"], keep=end) for end in ("last", "first")
    )
    return (
        links.unique([*names, "turns"], keep="last")
        .join(
            feeders.select("service_date", "location", from_train="train", first="id"),
            on=["from_train", "location"],
        )
        .join(
            waiters.select("service_date", "location", to_train="train", second="id"),
            on=["service_date", "to_train", "location"],
        )
    )


def declared_rows(declared: Sequence[Link], seen: pl.DataFrame) -> pl.DataFrame:
    """Rows of `links`. `seen` has the `train`, `location`, `line` and number `n` of days in the records."""
    known = {(row["train"], row["location"]): row for row in seen.iter_rows(named=True)}
    rows = []
    for link in declared:
        feeder, waiter = (known.get((train, link.location), {}) for train in (link.from_train, link.to_train))
        rows.append(
            link.model_dump()
            | {"kind": "connection" if isinstance(link, Connection) else "turnaround"}
            | {"from_line": feeder.get("line"), "to_line": waiter.get("line")}
            | {"n": min(feeder.get("n", 0), waiter.get("n", 0)), "basis": "declared", "evidence": "settings"}
            | {"n_pressed": 0, "n_broken": 0, "n_by_chance": 0, "waits_in_vain": False, "from_blocks": False}
        )
    return frame_of(LINKS, rows).unique(LINKS.key, keep="last", maintain_order=True)
