"""Coupled portions are one train: the leading one stands for it, and the others take part in no conflict."""

import numpy as np
import polars as pl

from assets.base.frames import ids_in
from assets.timetables.links import resolved_waits
from assets.timetables.portions import shared_events
from propagation.base.arrays import Array
from propagation.network.links import HOLDS, Links

_EVENT = ["service_date", "train", "sequence"]


def _joining_and_dividing(events: pl.DataFrame) -> pl.Series:
    """The arrival of a portion that a train under way waits for, and the departure of one that leaves it."""
    if "waits_for" not in events or not events["waits_for"].count():
        return pl.Series(dtype=pl.UInt32)
    turns = resolved_waits(events).filter(kind="turnaround")
    is_first, is_last = events["run"].is_first_distinct(), events["run"].is_last_distinct()
    return pl.concat(
        [
            turns["from_row"].filter(~is_first.gather(turns["row"])),
            turns["row"].filter(~is_last.gather(turns["from_row"])),
        ]
    )


def with_portions(events: pl.DataFrame) -> pl.DataFrame:
    """To events sorted into runs, adds the train that each is `coupled_to` and its `coupled_sequence`.

    `attached` also marks a portion's arrival to join and its departure after dividing: they share a track.
    """
    shared = shared_events(events)
    leaders = events.select("train", "sequence")[shared["leader_row"]]
    events = events.with_columns(
        events[name].clear(len(events)).scatter(shared["row"], leaders[name]).alias(alias)
        for name, alias in (("train", "coupled_to"), ("sequence", "coupled_sequence"))
    )
    attached = events["coupled_to"].is_not_null()
    if shared.height:
        visit = pl.struct("run", "location").rle_id()
        attached = events.select(pl.col("coupled_to").is_not_null().any().over(visit)).to_series()
    return events.with_columns(attached=attached.scatter(_joining_and_dividing(events), True))


def leading_rows(events: pl.DataFrame) -> Array:
    """For each event, the row of the one that stands for it: its own, unless it is coupled."""
    rows = np.arange(len(events))
    if not events["coupled_to"].count():
        return rows
    named = events.select("service_date", train="coupled_to", sequence="coupled_sequence")
    found = ids_in(events.select(_EVENT).with_row_index("id"), named)
    found = np.where(found < 0, rows, found)
    # At a place where it changes partners, a leading portion may itself be led.
    return found[found]


def with_couplings(links: Links, events: pl.DataFrame, longest_s: float, *, recorded: bool) -> Links:
    """A train waits for a portion that joins it, and for whatever its portions wait for.

    In a forecast, a portion also takes on the train's delay at the last event that they share.
    """
    leader, own = leading_rows(events), np.arange(len(events))
    shares, run, planned_s = leader != own, events["run"].to_numpy(), events["planned_s"].to_numpy()
    if not shares.any():
        return links
    goes_on = np.append(False, run[1:] == run[:-1])
    together = goes_on & shares & np.roll(shares, 1) & (np.roll(leader, 1) + 1 == leader)
    joins = np.flatnonzero(shares & goes_on & ~together)
    parts = np.flatnonzero(shares & ~np.roll(together, -1) & np.roll(goes_on, -1) & (not recorded))
    to_join_s = (planned_s[joins] - planned_s[joins - 1]).clip(0, longest_s)
    first = np.concatenate([leader[links.first], leader[joins - 1], leader[parts]])
    second = np.concatenate([leader[links.second], leader[joins], parts])
    n_new = len(joins) + len(parts)
    columns = (
        first,
        second,
        np.concatenate([links.minimum_s, to_join_s, np.zeros(len(parts))]),
        np.append(links.longest_wait_s, np.full(n_new, np.inf)),
        np.append(np.where(shares[links.second], HOLDS, links.manner), np.full(n_new, HOLDS)),
    )
    order = np.argsort(second, kind="stable")
    order = order[(run[first] != run[second])[order]]
    return Links(*(column[order] for column in columns))
