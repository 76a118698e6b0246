"""A day's trains on each section, with how closely any of them can follow any other."""

from collections.abc import Iterator
from dataclasses import astuple, dataclass
from datetime import date

import numpy as np
import polars as pl

from assets.capacity.routes import passages
from assets.constraints.headways.minimum import MEASURED, binding, read_headways
from assets.constraints.movements import coded, read_days
from assets.constraints.processes import with_processes, with_supplements
from assets.constraints.single_track.claims import claims_among
from assets.warehouse.database import Warehouse
from propagation.base.arrays import Array
from propagation.capacity import entry_headways
from propagation.network.claims import Claims
from propagation.network.conflicts import Conflicts
from quality_checks.tables.constraints import SINGLE_TRACKS
from quality_checks.tables.model import LANES
from quality_checks.tables.primary_delays import PROCESS_TIMES


@dataclass(frozen=True, eq=False)
class Layout:
    """What is known of the tracks: rows of `minimum_headways` that bind, `single_tracks` and `lanes`."""

    headways: pl.DataFrame
    single_tracks: pl.DataFrame
    lanes: pl.DataFrame

    @classmethod
    def recorded(cls, warehouse: Warehouse) -> "Layout":
        stretches = warehouse.read(SINGLE_TRACKS).sort(SINGLE_TRACKS.key)
        return cls(binding(read_headways(warehouse)), stretches, warehouse.read(LANES))


@dataclass(frozen=True, eq=False)
class LineSection:
    name: str
    trains: pl.DataFrame  # its rows of `passages`, with the `hour` of entry
    headway_s: Array  # (first train, second train), between their entries
    conflict: Array  # likewise: the row of `kinds` that decides it, or -1
    kinds: pl.DataFrame  # the rows of `minimum_headways` that apply on it

    @property
    def buffers_s(self) -> Array:
        """The least buffer anywhere on the section between each train and the next."""
        return np.diff(self.trains["entry_s"].to_numpy()) - self.headway_s.diagonal(1)


def read_timetable(warehouse: Warehouse, day: date) -> pl.DataFrame:
    """The day's events in context, with their supplements. Cancelled trains count: they had a path."""
    return with_supplements(with_processes(read_days(warehouse, [day])), warehouse.read(PROCESS_TIMES))


def _clearing_s(trains: pl.DataFrame, claims: Claims, planned_s: Array) -> Array:
    """On single track a train waits, at its last loop, until the other has given the stretch back."""
    last, entry_s = trains["last"].to_numpy(), trains["entry_s"].to_numpy()
    ends, claim = np.unique(claims.leave, return_index=True)
    if not (trains["single_track"][0] and np.isin(last, ends).any()):
        backwards = trains["backwards"].to_numpy()
        return (backwards[:, None] != backwards) * (trains["exit_s"].to_numpy() - entry_s)[:, None]
    own, claimed = (
        claims.take(claim[np.searchsorted(ends, last).clip(max=len(ends) - 1)]),
        np.isin(last, ends),
    )
    blocked_s = (planned_s[own.leave] + own.clearance_s - entry_s)[:, None] + entry_s - planned_s[own.enter]
    return blocked_s * ((np.outer(own.side, own.side) <= 0) & np.outer(claimed, claimed))


def line_sections(events: pl.DataFrame, layout: Layout) -> Iterator[LineSection]:
    """One at a time, since each holds a matrix of all its trains."""
    headways, stretches = layout.headways, layout.single_tracks
    # Fallbacks lean on measured headways; with none of those, every figure would be a guess.
    if not headways["status"].is_in(MEASURED).any():
        return
    movement, conflicts, kinds = coded(events, headways)
    planned_s, columns = events["planned_s"].to_numpy(), astuple(conflicts)
    claims = claims_among(events, stretches, headways, 0)
    # A declared conflict can describe single track too, without making claims.
    opposed = headways.filter("occupies", pl.col("pattern").str.starts_with("arrival"))
    single = pl.concat(
        [stretches.select("one", "other"), opposed.select(one="location", other="first_direction")]
    )
    found = passages(events, layout.lanes, single)
    found = found.with_columns(events["hour"].gather(found["first"]))
    for (name,), trains in found.group_by("section", maintain_order=True):
        event = trains.select(pl.int_ranges("first", pl.col("last") + 1)).to_series()
        train = np.repeat(np.arange(len(trains)), event.list.len())
        rows = event.explode().to_numpy()
        used, column = np.unique(movement[rows], return_inverse=True)
        offset_s = np.full((len(trains), len(used)), np.nan)
        offset_s[train, column] = planned_s[rows] - trains["entry_s"].to_numpy()[train]
        here = np.flatnonzero(np.isin(conflicts.first, used) & np.isin(conflicts.second, used))
        first, second, headway_s, occupies = (values[here] for values in columns)
        own = Conflicts(np.searchsorted(used, first), np.searchsorted(used, second), headway_s, occupies)
        entry = entry_headways(offset_s, own)
        section = LineSection(
            name,
            trains,
            np.maximum(entry.headway_s, _clearing_s(trains, claims, planned_s)),
            entry.conflict,
            kinds[here],
        )
        if (section.conflict.diagonal(1) >= 0).any():
            yield section
