"""The files of a GTFS feed, as typed tables. A value that breaks the specification is an error."""

import zipfile
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path, PurePosixPath

import polars as pl

from assets.base.errors import KnockonError
from assets.records.inbox import is_hidden, visible_files
from assets.records.options import ReadOptions, known_zone
from assets.records.reading.archives import File, unpacked
from assets.records.reading.csv_files import csv_grids
from assets.records.reading.encodings import as_utf8
from assets.records.reading.grid import DAMAGED, ROW, plain
from assets.records.reading.values import by_distinct, trimmed

_OPTIONAL = ("agency", "calendar", "calendar_dates", "frequencies")
_FILES = [f"{name}.txt" for name in (*_OPTIONAL, "routes", "trips", "stops", "stop_times")]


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


def is_feed(path: Path) -> bool:
    if path.is_dir():
        names = [str(file.relative_to(path)) for file in visible_files(path)]
    elif zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    else:
        return False
    return any(
        Path(name).name.lower() in ("stop_times.txt", "trips.txt") and not is_hidden(Path(name))
        for name in names
    )


class Feed:
    def __init__(self, path: Path, options: ReadOptions, scratch: Path) -> None:
        self.path, self._options, self._scratch = path, options, scratch
        self._files: dict[str, File] = {}
        found = (
            (File(str(file), file) for file in visible_files(path))
            if path.is_dir()
            else unpacked(path, scratch, _is_used)
        )
        for file in found:
            name = PurePosixPath(file.name.replace("\\", "/")).name.lower()
            if name in self._files:
                raise KnockonError(
                    f"{path}: holds more than one feed ({self._files[name].name}, {file.name})."
                )
            if name in _FILES:
                # An unpacked file lasts only until the next one.
                kept = file.path if path.is_dir() or file.path == path else file.path.replace(scratch / name)
                self._files[name] = File(file.name, kept)

    def has(self, name: str) -> bool:
        return f"{name}.txt" in self._files and self._files[f"{name}.txt"].size > 0

    def _error(self, name: str, row: int, fault: str) -> KnockonError:
        return KnockonError(f"{self._files[f'{name}.txt'].name}: row {row}: {fault}.")

    def _text(
        self, name: str, required: Sequence[str], optional: Sequence[str], only: pl.DataFrame | None
    ) -> pl.DataFrame:
        columns = [*required, *optional]
        frames = [pl.DataFrame(schema={"row": pl.Int64, **dict.fromkeys(columns, pl.String)})]
        if not self.has(name):
            if name in _OPTIONAL:
                return frames[0]
            raise KnockonError(f"{self.path}: the feed has no {name}.txt.")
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
                if damaged := cells.filter(pl.col(DAMAGED).is_not_null())[ROW].first():
                    raise self._error(name, int(str(damaged)), "does not fit the columns")
                found = [
                    by_distinct(cells[plain(column)], trimmed).alias(column)
                    for column in columns
                    if plain(column) in wanted
                ]
                rows = cells.select(*found, row=ROW)
                frames.append(rows if only is None else rows.join(only, on=only.columns, how="semi"))
        return pl.concat(frames, how="diagonal")

    def table(
        self, name: str, optional: Sequence[str] = (), only: pl.DataFrame | None = None, /, **kinds: str
    ) -> pl.DataFrame:
        """The required columns by their kinds, the `optional` ones as text, and `row`."""
        rows = self._text(name, list(kinds), optional, only)
        for column, kind in kinds.items():
            read, expected = _KINDS[kind]
            text = pl.col(column)
            faulty = rows.filter(read(text).is_null() & (text.is_not_null() | (kind != "clock or nothing")))
            if faulty.height:
                raise self._error(
                    name, faulty["row"][0], f"{column} is {faulty[column][0] or ''!r}, not {expected}"
                )
            rows = rows.with_columns(read(text).alias(column))
        if keys := [column for column, kind in kinds.items() if kind == "key"]:
            rows = rows.unique(pl.exclude("row"), keep="first", maintain_order=True)
            self.require_unique(rows, name, keys)
        return rows

    def require_unique(self, rows: pl.DataFrame, name: str, key: list[str]) -> None:
        for row, *values in (
            rows.filter(~pl.struct(key).is_first_distinct()).select("row", *key).head(1).rows()
        ):
            raise self._error(name, row, f"repeats the {' and '.join(key)} {', '.join(map(repr, values))}")

    def require_known(
        self, rows: pl.DataFrame, name: str, known: pl.DataFrame, known_name: str, key: str
    ) -> None:
        for row, value in rows.join(known, on=key, how="anti").select("row", key).sort("row").head(1).rows():
            raise self._error(name, row, f"{key} {value!r} is not in {known_name}.txt")

    @cached_property
    def zone(self) -> str:
        """The feed's own time zone overrules the options, since the specification ties its times to it."""
        for row, zone in self.table("agency", ["agency_timezone"]).drop_nulls().head(1).rows():
            try:
                return known_zone(zone)
            except ValueError as error:
                raise self._error("agency", row, str(error).rstrip(".")) from None
        return self._options.timezone or "UTC"


def _is_used(name: Path) -> bool:
    return name.name.lower().rpartition("\\")[2] in _FILES
