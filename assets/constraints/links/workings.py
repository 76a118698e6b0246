"""Which arriving train forms which departing one: by their block, or else by the rule of the terminus."""

from typing import NamedTuple

import numpy as np
import polars as pl

from assets.base.frames import numbered
from assets.constraints.movements import DAY_SPACING_S
from propagation.base.arrays import Array
from propagation.base.cache import cached_njit
from quality_checks.tables.constraints import WORKING_RULES

SHARED = ("line", "category", "nothing", "track")
STABLED_AFTER_S = (7200.0, 1800.0)  # beyond the shortest layover
_END = ["service_date", "train", "location", "event", "track", "line", "category", "planned_s"]


class Rule(NamedTuple):
    """The columns of `working_rules`."""

    same: str | None
    first_in: bool
    shortest_s: float
    longest_s: float

    @classmethod
    def assumed(cls, rules: pl.DataFrame, turnaround_s: float) -> "Rule":
        """For a terminus without records: the railway's commonest rule, if it has any."""
        known = rules.drop_nulls("same")
        if known.is_empty():
            return cls(SHARED[0], True, turnaround_s, turnaround_s + STABLED_AFTER_S[-1])
        families = known.group_by("same", "first_in").agg(
            pl.col("shortest_s", "longest_s").median(), pl.len()
        )
        return cls(*families.sort("len", "same", "first_in").drop("len").row(-1))


def ends_of(events: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Each train's last event and its first, with their `id`. Both have the trains in the same order."""
    timed = [pl.when("timed").then("delay_s").alias("delay_s")] if "timed" in events.columns else []
    block = pl.col("block") if "block" in events.columns else pl.lit(None, pl.String)
    ends = events.with_row_index("id").select("id", *_END, *timed, block=block)
    is_first = events["kind"] == "entry"
    return ends.filter(is_first.shift(-1, fill_value=True)), ends.filter(is_first)


def by_block(lasts: pl.DataFrame, firsts: pl.DataFrame) -> Array:
    """For each train, the one before it in its block, or -1."""
    before = (
        firsts.with_row_index("train_id")
        .with_columns(end_s=lasts["planned_s"])
        .drop_nulls("block")
        .sort("planned_s", "end_s", "train")
        .select("train_id", before=pl.col("train_id").shift().over("service_date", "block"))
        .drop_nulls()
    )
    formed_by = np.full(len(firsts), -1)
    formed_by[before["train_id"]] = before["before"]
    return formed_by


@cached_njit(nogil=True)
def _paired(came_s: Array, leaves_s: Array, first_in: bool, shortest_s: float, longest_s: float) -> Array:
    """Both times are in order. For each departure, the arrival that it takes, or -1."""
    taken, standing = np.full(len(leaves_s), -1), np.empty(len(came_s), np.int64)
    front = back = n_come = 0
    for departure, time_s in enumerate(leaves_s):
        while n_come < len(came_s) and came_s[n_come] + shortest_s <= time_s:
            standing[back], back, n_come = n_come, back + 1, n_come + 1
        while front < back and came_s[standing[front]] + longest_s < time_s:
            front += 1
        if front < back and first_in:
            taken[departure], front = standing[front], front + 1
        elif front < back:
            taken[departure], back = standing[back - 1], back - 1
    return taken


class Terminus:
    """The trains that end and start at one location, ready to be paired by one rule after another."""

    def __init__(self, arrivals: pl.DataFrame, departures: pl.DataFrame) -> None:
        self.arrivals, self.departures = arrivals, departures
        self._queues: dict[str, tuple[Array, ...]] = {}

    def _queue(self, same: str) -> tuple[Array, ...]:
        if same not in self._queues:
            both = pl.concat([self.arrivals, self.departures]).with_columns(nothing=0)
            # Times on an axis that keeps days apart, and trains that do not share what they must.
            time_s = (
                numbered(both, ["service_date", same])[1] * float(DAY_SPACING_S)
                + both["planned_s"].to_numpy()
            )
            came_s, leaves_s = np.split(time_s, [len(self.arrivals)])
            came, leaves = np.argsort(came_s, kind="stable"), np.argsort(leaves_s, kind="stable")
            self._queues[same] = np.append(came, -1), np.argsort(leaves), came_s[came], leaves_s[leaves]
        return self._queues[same]

    def paired(self, rule: Rule) -> Array:
        """For each departure, the row of its arrival, or -1."""
        if rule.same is None:
            return np.full(len(self.departures), -1)
        came, place, came_s, leaves_s = self._queue(rule.same)
        return came[_paired(came_s, leaves_s, rule.first_in, float(rule.shortest_s), float(rule.longest_s))][
            place
        ]


def termini(lasts: pl.DataFrame, firsts: pl.DataFrame) -> dict[str, Terminus]:
    """Where trains arrive for good and depart anew."""
    arrivals, departures = (
        ends.filter(event=event).partition_by("location", as_dict=True)
        for ends, event in ((lasts, "arrival"), (firsts, "departure"))
    )
    return {
        key[0]: Terminus(arrivals[key], departures[key])
        for key in sorted(arrivals.keys() & departures.keys())
    }


def workings(lasts: pl.DataFrame, firsts: pl.DataFrame, rules: pl.DataFrame, otherwise: Rule | None) -> Array:
    """For each train, the one that brings its vehicle, or -1. `rules` serve the trains without a block."""
    formed_by = by_block(lasts, firsts)
    known = {
        location: Rule(*rule) for location, *rule in rules.select(WORKING_RULES.column_names).iter_rows()
    }
    unnamed = (ends.with_row_index("train_id").filter(firsts["block"].is_null()) for ends in (lasts, firsts))
    for location, terminus in termini(*unnamed).items():
        if rule := known.get(location, otherwise):
            arrival = terminus.paired(rule)
            formed_by[terminus.departures["train_id"].filter(arrival >= 0)] = terminus.arrivals[
                "train_id"
            ].gather(arrival[arrival >= 0])
    return formed_by
