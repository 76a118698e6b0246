"""Holds parsed events on disk until every file is read, and gives them back in batches of whole days."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import polars as pl

from assets.records import service_days
from assets.warehouse.database import Warehouse

EVENTS_PER_BATCH = 600_000
_ROW_GROUP = 25_000  # small enough that reading one day skips most of a piece


@dataclass
class _Piece:
    path: Path
    table: int
    n_events_by_day: dict[date | None, int]


def _stored_near(warehouse: Warehouse, events: pl.DataFrame) -> pl.DataFrame:
    """The stored events that the given ones may continue."""
    return warehouse.frame(
        """SELECT train, planned::TIMESTAMP AS planned_wall, service_date, location, event,
                  NULL::BIGINT AS "order"
           FROM events SEMI JOIN near USING (train, service_date)""",
        near=events.select("train", day=pl.col("planned_wall").dt.date())
        .unique()
        .select("train", service_date=pl.concat_list(pl.col("day"), pl.col("day") - pl.duration(days=1)))
        .explode("service_date"),
    )


class Spool:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._pieces: list[_Piece] = []
        self._n_written = 0

    def add(self, table: int, events: pl.DataFrame) -> None:
        if events.is_empty():
            return
        self._n_written += 1
        path = self._folder / f"{self._n_written}.parquet"
        if not events["service_date"].is_sorted():
            events = events.sort("service_date", maintain_order=True)
        events.with_columns(table=pl.lit(table, pl.Int32)).write_parquet(
            path, compression="lz4", row_group_size=_ROW_GROUP
        )
        self._pieces.append(_Piece(path, table, dict(events["service_date"].value_counts().rows())))

    def discard(self, first_table: int) -> None:
        """Forget the tables of a file that turned out to be bad."""
        self._pieces = [piece for piece in self._pieces if piece.table < first_table]

    def days(self, tables: range) -> set[date]:
        return {
            day for piece in self._pieces if piece.table in tables for day in piece.n_events_by_day if day
        }

    def _scan(self, pieces: list[_Piece]) -> pl.LazyFrame:
        return pl.scan_parquet([piece.path for piece in pieces], glob=False, hive_partitioning=False)

    def derive_service_dates(self, warehouse: Warehouse) -> None:
        undated = [piece for piece in self._pieces if None in piece.n_events_by_day]
        if not undated:
            return
        # Each train is judged alone, so a share of the trains at a time bounds the memory.
        n_shares = 1 + sum(sum(piece.n_events_by_day.values()) for piece in self._pieces) // (
            3 * EVENTS_PER_BATCH
        )
        found = []
        for share in range(n_shares):
            in_share = pl.col("train").hash() % n_shares == share
            events = self._scan(self._pieces).select(service_days.COLUMNS).filter(in_share).collect()
            stored = _stored_near(warehouse, events).select(service_days.COLUMNS).cast(events.schema)
            found.append(service_days.run_starts(pl.concat([events, stored])))
        starts = pl.concat(found).sort("start")
        for piece in undated:
            self._pieces.remove(piece)
            self.add(piece.table, service_days.with_service_dates(self._scan([piece]).collect(), starts))
            piece.path.unlink()

    def batches(self, wanted: Callable[[int, date], bool]) -> Iterator[tuple[list[date], pl.DataFrame]]:
        """The days and their events, of each table only on the days `wanted`."""
        sizes: dict[date, int] = {}
        for piece in self._pieces:
            piece.n_events_by_day = {
                day: n_events
                for day, n_events in piece.n_events_by_day.items()
                if day and wanted(piece.table, day)
            }
            for day, n_events in piece.n_events_by_day.items():
                assert day
                sizes[day] = sizes.get(day, 0) + n_events
        days: list[date] = []
        for day in sorted(sizes):
            if days and sum(sizes[earlier] for earlier in days) + sizes[day] > EVENTS_PER_BATCH:
                yield days, self._read(days)
                days = []
            days.append(day)
        if days:
            yield days, self._read(days)

    def _read(self, days: list[date]) -> pl.DataFrame:
        scans, day = [], pl.col("service_date")
        for piece in self._pieces:
            if own := [wanted for wanted in days if wanted in piece.n_events_by_day]:
                scans.append(self._scan([piece]).filter(day.is_between(own[0], own[-1]), day.is_in(own)))
        return pl.concat(scans).collect().rechunk()
