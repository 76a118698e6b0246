"""The files of a GTFS feed, as typed tables. A row that breaks the specification is left out, with a note."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import polars as pl

from assets.base.errors import KnockonError
from assets.base.progress import log
from assets.base.wording import counted
from assets.records.options import ReadOptions, known_zone
from assets.records.reading.archives import File
from assets.records.reading.csv_files import csv_grids
from assets.records.reading.encodings import as_utf8
from assets.records.reading.grid import DAMAGED, ROW, plain
from assets.records.reading.values import by_distinct, names

_OPTIONAL = ("agency", "calendar", "calendar_dates", "frequencies", "transfers")
FILES = [f"{name}.txt" for name in (*_OPTIONAL, "routes", "trips", "stops", "stop_times")]
_ROWS_NAMED = 6


def _clock_s(text: pl.Expr) -> pl.Expr:
    parts = text.str.extract_groups(r"^([0-9]{1,3}):([0-5][0-9])(?::([0-5][0-9]))?$")
    hours, minutes, seconds = (parts.struct[place].cast(pl.Int64) for place in range(3))
    return 3600 * hours + 60 * minutes + seconds.fill_null(0)


def _whole(text: pl.Expr) -> pl.Expr:
    return text.cast(pl.Int64, strict=False)


def _date(text: pl.Expr) -> pl.Expr:
    digits = text.str.replace(r"^([0-9]{4})-([0-9]{2})-", "${1}${2}").str.extract(r"^([12][0-9]{7})$")
    return digits.str.to_date("%Y%m%d", strict=False)


# How each kind of field is read, and what it should have been.
_KINDS = {
    "key": (lambda text: text, "a value"),
    "text": (lambda text: text, "a value"),
    "number": (_whole, "a whole number"),
    "positive": (lambda text: pl.when(_whole(text) > 0).then(_whole(text)), "a whole number above 0"),
    "date": (_date, "a date as YYYYMMDD"),
    "clock": (_clock_s, "a time as HH:MM:SS"),
    "clock or nothing": (_clock_s, "a time as HH:MM:SS"),
}


class Feed:
    def __init__(self, name: str, files: dict[str, File], options: ReadOptions, scratch: Path) -> None:
        self.name, self._files, self._options, self._scratch = name, files, options, scratch

    def has(self, name: str) -> bool:
        return f"{name}.txt" in self._files and self._files[f"{name}.txt"].size > 0

    def sound(self, name: str, rows: pl.DataFrame, is_faulty: pl.Expr, fault: pl.Expr) -> pl.DataFrame:
        """The rows without those at fault. If none is left, the file has been misunderstood."""
        faulty = rows.filter(is_faulty).select("row", fault=fault).sort("row")
        if faulty.is_empty():
            return rows
        file, (row, cause) = self._files[f"{name}.txt"].name, faulty.row(0)
        if faulty.height == rows.height and name not in ("frequencies", "transfers", "calendar_dates"):
            raise KnockonError(f"{file}: no row can be used. Row {row}: {cause}.")
        more = [*map(str, faulty["row"][1:_ROWS_NAMED]), *["..."] * (faulty.height > _ROWS_NAMED)]
        also = f" The others: {', '.join(more)}." if more else ""
        log.warning(
            "%s: left out %s. In row %d, %s.%s", file, counted(faulty.height, "row"), row, cause, also
        )
        return rows.filter(~is_faulty.fill_null(False))

    def _text(
        self, name: str, required: Sequence[str], optional: Sequence[str], unwanted: pl.Series | None
    ) -> pl.DataFrame:
        columns = [*required, *optional]
        frames = [
            pl.DataFrame(schema={"row": pl.Int64, DAMAGED: pl.String, **dict.fromkeys(columns, pl.String)})
        ]
        if not self.has(name):
            if name in _OPTIONAL:
                return frames[0].drop(DAMAGED)
            raise KnockonError(f"{self.name}: the feed has no {name}.txt.")
        with as_utf8(self._files[f"{name}.txt"], self._options.encoding, self._scratch) as file:
            grids = list(csv_grids(file))
            lacking = [
                [column for column in required if plain(column) not in map(plain, grid.header)]
                for grid in grids
            ]
            if all(lacking):
                raise KnockonError(
                    f"{file.name}: has no column {min(lacking, key=len, default=required)[0]!r}."
                )
            grid = grids[lacking.index([])]
            wanted = {plain(column): column for column in grid.header if plain(column) in map(plain, columns)}
            for cells in grid.batches(list(wanted.values()), None):
                found = [
                    by_distinct(cells[plain(column)], names).alias(column)
                    for column in columns
                    if plain(column) in wanted
                ]
                frames.append(cells.select(*found, DAMAGED, row=ROW))
                if unwanted is not None:
                    is_unwanted = pl.col(unwanted.name).is_in(unwanted.implode()).fill_null(False)
                    frames[-1] = frames[-1].filter(~is_unwanted)
        rows = pl.concat(frames, how="diagonal")
        fault = pl.lit("the fields do not fit the columns")
        return self.sound(name, rows, pl.col(DAMAGED).is_not_null(), fault).drop(DAMAGED)

    def table(
        self, name: str, optional: Sequence[str] = (), unwanted: pl.Series | None = None, /, **kinds: str
    ) -> pl.DataFrame:
        """The required columns by their kinds, the `optional` ones as text, and `row`.

        Rows are passed over that have one of the `unwanted` in the column of its name.
        """
        rows = self._text(name, list(kinds), optional, unwanted)
        for column, kind in kinds.items():
            read, expected = _KINDS[kind]
            text = pl.col(column)
            is_faulty = read(text).is_null() & (text.is_not_null() | (kind != "clock or nothing"))
            fault = pl.format(f"{column} is '{{}}', not {expected}", text.fill_null(""))
            rows = self.sound(name, rows, is_faulty, fault).with_columns(read(text).alias(column))
        keys = [column for column, kind in kinds.items() if kind == "key"]
        return self.distinct(name, rows, keys) if keys else rows

    def distinct(self, name: str, rows: pl.DataFrame, key: list[str]) -> pl.DataFrame:
        """The first row holds. One that merely says the same again is no fault."""
        rows = rows.unique(pl.exclude("row"), keep="first", maintain_order=True)
        fault = pl.format(
            f"the {' and '.join(key)} ({{}}) are those of an earlier row", pl.concat_str(key, separator=", ")
        )
        return self.sound(name, rows, ~pl.struct(key).is_first_distinct(), fault)

    def referring(
        self, name: str, rows: pl.DataFrame, column: str, known: pl.Series, known_in: str
    ) -> pl.DataFrame:
        """The rows whose `column` is empty or among the `known`."""
        fault = pl.format(f"{column} '{{}}' is not in {known_in}.txt", column)
        return self.sound(
            name, rows, ~pl.col(column).is_in(known.implode()) & pl.col(column).is_not_null(), fault
        )

    @cached_property
    def zone(self) -> str:
        """The feed's own time zone overrules the options, since the specification ties its times to it."""
        for row, zone in self.table("agency", ["agency_timezone"]).drop_nulls().head(1).rows():
            try:
                return known_zone(zone)
            except ValueError as error:
                raise KnockonError(f"{self._files['agency.txt'].name}: row {row}: {error}") from None
        return self._options.timezone or "UTC"
