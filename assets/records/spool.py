"""Holds parsed events until every file is read, and gives them back in batches of whole days."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import polars as pl

from assets.records import service_days
from assets.warehouse.database import Warehouse

EVENTS_PER_BATCH = 600_000
# An event takes about 60. What does not fit waits on disk.
_BYTES_IN_MEMORY = 10**9
_ROW_GROUP = 12_500  # small enough that reading one day skips most of a piece


@dataclass(eq=False)
class _Piece:
    stored: pl.DataFrame | Path
    table: int
    varying: list[str]  # the columns that are stored
    first: pl.DataFrame  # its first event, which gives the others
    rows_by_day: dict[date | None, range]

    def scan(self, days: Iterable[date | None]) -> pl.LazyFrame:
        if isinstance(self.stored, Path):
            stored = pl.scan_parquet(self.stored, glob=False, hive_partitioning=False)
        else:
            stored = self.stored.lazy()
        spans: list[range] = []
        for rows in filter(None, map(self.rows_by_day.get, days)):
            follows = spans and spans[-1].stop == rows.start
            spans.append(range(spans.pop().start if follows else rows.start, rows.stop))
        return pl.concat(stored.slice(rows.start, len(rows)) for rows in spans).select(
            pl.col(one.name).cast(one.dtype) if one.name in self.varying else pl.lit(one).first()
            for one in self.first
        )


def _varies(column: pl.Series) -> bool:
    first = column.head(1)
    return not (first.equals(column.tail(1)) and column.eq_missing(first).all())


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

    def _stored(self, events: pl.DataFrame) -> pl.DataFrame | Path:
        held = (piece.stored for piece in self._pieces if isinstance(piece.stored, pl.DataFrame))
        if sum(frame.estimated_size() for frame in held) < _BYTES_IN_MEMORY:
            return events.cast({pl.String: pl.Categorical})
        self._n_written += 1
        path = self._folder / f"{self._n_written}.parquet"
        events.write_parquet(path, compression="lz4", statistics=False, row_group_size=_ROW_GROUP)
        return path

    def add(self, table: int, events: pl.DataFrame) -> None:
        if events.is_empty():
            return
        if not events["service_date"].is_sorted():
            events = events.sort("service_date", maintain_order=True)
        events = events.with_columns(table=pl.lit(table, pl.Int32))
        varying = [column.name for column in events if column.name == "row" or _varies(column)]
        days, sizes = events["service_date"].rle().struct.unnest().select("value", "len")
        rows_by_day = {
            day: range(end - size, end) for day, size, end in zip(days, sizes, sizes.cum_sum(), strict=True)
        }
        # A slice would keep the whole batch in memory.
        first = pl.DataFrame([events.row(0)], events.schema, orient="row")
        self._pieces.append(_Piece(self._stored(events.select(varying)), table, varying, first, rows_by_day))

    def discard(self, first_table: int) -> None:
        """Forget the tables of a file that turned out to be bad."""
        self._pieces = [piece for piece in self._pieces if piece.table < first_table]

    def days(self, tables: range) -> set[date]:
        return {day for piece in self._pieces if piece.table in tables for day in piece.rows_by_day if day}

    def derive_service_dates(self, warehouse: Warehouse) -> None:
        undated = [piece for piece in self._pieces if None in piece.rows_by_day]
        if not undated:
            return
        # Each train is judged alone, so a share of the trains at a time bounds the memory.
        n_events = sum(len(rows) for piece in self._pieces for rows in piece.rows_by_day.values())
        n_shares = 1 + n_events // (3 * EVENTS_PER_BATCH)
        found = []
        for share in range(n_shares):
            in_share = pl.col("train").hash() % n_shares == share
            scans = (piece.scan(piece.rows_by_day).select(service_days.COLUMNS) for piece in self._pieces)
            events = pl.concat(scans).filter(in_share).collect()
            stored = _stored_near(warehouse, events).select(service_days.COLUMNS).cast(events.schema)
            found.append(service_days.run_starts(pl.concat([events, stored])))
        starts = pl.concat(found).sort("start")
        for piece in undated:
            self._pieces.remove(piece)
            self.add(
                piece.table, service_days.with_service_dates(piece.scan(piece.rows_by_day).collect(), starts)
            )
            if isinstance(piece.stored, Path):
                piece.stored.unlink()

    def batches(self, wanted: Callable[[int, date], bool]) -> Iterator[tuple[list[date], pl.DataFrame]]:
        """The days and their events, of each table only on the days `wanted`."""
        sizes: dict[date, int] = {}
        for piece in self._pieces:
            piece.rows_by_day = {
                day: rows for day, rows in piece.rows_by_day.items() if day and wanted(piece.table, day)
            }
            for day, rows in piece.rows_by_day.items():
                assert day
                sizes[day] = sizes.get(day, 0) + len(rows)
        days: list[date] = []
        for day in sorted(sizes):
            if days and sum(sizes[earlier] for earlier in days) + sizes[day] > EVENTS_PER_BATCH:
                yield days, self._read(days)
                days = []
            days.append(day)
        if days:
            yield days, self._read(days)

    def _read(self, days: list[date]) -> pl.DataFrame:
        own = (piece for piece in self._pieces if not piece.rows_by_day.keys().isdisjoint(days))
        return pl.concat(piece.scan(days) for piece in own).collect().rechunk()
