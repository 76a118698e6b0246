"""Writes advice as a scenario, change by change, so that a planner can cut it short."""

from collections import defaultdict
from datetime import date

import polars as pl

from assets.scenarios.format import Onwards, Retime, Scenario, Shift
from assets.scenarios.selection import VISIT
from propagation.base.arrays import Array


def moves_of(events: pl.DataFrame, shifts_s: Array) -> pl.DataFrame:
    """Each train that moves, with its first `shift_s` and `then` the events at which that changes."""
    shift_s = pl.col("shift_s")
    return (
        events.select("train", "location", "event", visit=VISIT, shift_s=shifts_s)
        .group_by("train", maintain_order=True)
        .agg(
            shift_s.first(),
            then=pl.struct("location", "event", "visit", "shift_s").filter(shift_s.diff() != 0),
        )
        .filter((shift_s != 0) | (pl.col("then").list.len() > 0))
    )


def as_scenario(moves: pl.DataFrame, only_on: date | None) -> Scenario:
    """Trains that move alike share an entry."""
    alike = defaultdict(list)
    for train, shift_s, then in moves.select("train", "shift_s", "then").iter_rows():
        alike[shift_s, tuple(Onwards(**call) for call in then)].append(train)
    return Scenario(
        shift=tuple(
            Shift(date=only_on, train=tuple(trains), shift_s=shift_s)
            for (shift_s, then), trains in alike.items()
            if not then
        ),
        retime=tuple(
            Retime(date=only_on, train=tuple(trains), shift_s=shift_s, then=then)
            for (shift_s, then), trains in alike.items()
            if then
        ),
    )


def _comment(text: str) -> str:
    return f"# {''.join(letter if letter.isprintable() else ' ' for letter in text)}\n"


def scenario_text(own: Scenario, changes: list[tuple[dict, Scenario]]) -> str:
    """Each change comes with its row of `advice_changes`."""
    parts = [
        _comment(f"Change {row['change']}. {row['move']}") + _comment(row["reason"]) + entries.as_toml()
        for row, entries in changes
    ]
    return "\n".join(filter(None, [own.as_toml(), *parts]))
