"""Finds the table in a file and the layout that it has, or says what is missing."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache
from pathlib import Path

from assets.base.errors import KnockonError, suggestion
from assets.base.progress import log
from assets.base.toml_files import read_toml
from assets.records.options import FORMATS, ReadOptions
from assets.records.reading import limits
from assets.records.reading.archives import File, is_workbook
from assets.records.reading.csv_files import csv_grids
from assets.records.reading.encodings import as_utf8
from assets.records.reading.grid import Grid, plain
from assets.records.reading.json_files import json_grids, looks_like_json
from assets.records.reading.mapping import Mapping, is_measured
from assets.records.reading.typed_files import parquet_grid, workbook_grids

_COLUMNS_LISTED = 60
# Words that suggest a column for a field, in a mapping offered as a start.
_HINTS = {
    "train": "train|trip|zug|tog|trein|juna",
    "location": "location|station|stop|point|halt|bahnhof|gare|ort",
    "event": "event|type|activity|art",
    "planned": "plan|sched|soll|timetable",
    "actual": "actual|real|ist|observed",
    "service_date": "date|day|datum|tag|dato",
}


@dataclass(frozen=True)
class Layout:
    name: str
    mapping: Mapping
    built_in: bool

    def missing(self, header: list[str]) -> list[str]:
        """A built-in layout needs only enough to be known by; a user's needs every column that it names."""
        needed = self.mapping.columns()
        if self.built_in:
            essential = {"train", "location", "event", "planned", "planned_arrival", "planned_departure"}
            fields = [field for name, field in self.mapping.fields.items() if name in essential]
            needed = [column for field in fields for column in field.own_columns]
            needed += [skip.column for skip in self.mapping.skip if skip.unless]
        present = set(map(plain, header))
        return [column for column in needed if plain(column) not in present]


@dataclass(frozen=True)
class Table:
    grid: Grid
    layout: Layout

    def columns(self) -> list[str]:
        """The layout's columns that the file has, as the file spells them."""
        wanted = set(map(plain, self.layout.mapping.columns()))
        found = [name for name in self.grid.header if plain(name) in wanted]
        for name, times in Counter(map(plain, found)).items():
            if times > 1:
                twice = next(column for column in found if plain(column) == name)
                raise KnockonError(f"{self.grid.name}: has more than one column called {twice!r}.")
        return found

    def has(self, name: str) -> bool:
        """Whether the file has anything for that field."""
        field = self.layout.mapping.fields.get(name)
        if field is None:
            return False
        return field.value is not None or any(
            plain(column) in map(plain, self.grid.header) for column in field.columns()
        )

    def require_actuals(self) -> None:
        """Without a column for them, the file is a timetable or has a misspelt header."""
        measured = [field for name, field in self.layout.mapping.fields.items() if is_measured(name)]
        wanted = [column for field in measured for column in field.columns()]
        # JSON leaves out what has no value, as in a file of cancelled trains.
        if set(map(plain, wanted)) & set(map(plain, self.grid.header)) or self.layout.mapping.rows:
            return
        raise KnockonError(
            f"{self.grid.name}: has no column for actual times ({' or '.join(wanted[:2]) or 'actual'})."
            f" Its columns are {_listed(self.grid.header)}. If it is a timetable, use `knockon forecast`."
        )


@cache
def _built_in(name: str) -> Layout:
    return Layout(name, read_toml(Mapping, Path(__file__).parents[1] / "layouts" / f"{name}.toml"), True)


def candidate_layouts(options: ReadOptions, *, with_actuals: bool) -> list[Layout]:
    if options.mapping:
        layouts = [Layout(Path(options.mapping).name, read_toml(Mapping, Path(options.mapping)), False)]
    else:
        layouts = [_built_in(name) for name in FORMATS if name != "gtfs" and options.format in (None, name)]
    if with_actuals:
        return layouts
    return [Layout(layout.name, layout.mapping.without_actuals(), layout.built_in) for layout in layouts]


def _listed(header: list[str]) -> str:
    names = [repr(name[:60]) for name in header if name.strip()]
    return ", ".join(names[:_COLUMNS_LISTED]) + (", ..." if len(names) > _COLUMNS_LISTED else "")


def _starter_mapping(header: list[str]) -> str:
    unused, lines = [name for name in header if name.strip()], []
    for field, hint in _HINTS.items():
        likely = [name for name in unused if re.search(hint, plain(name))] or get_close_matches(field, unused)
        lines.append(f"{field} = {json.dumps(likely[0] if likely else '...', ensure_ascii=False)}")
        unused = [name for name in unused if name not in likely[:1]]
    lines.append("# With a row per stop, give planned_arrival, planned_departure, actual_arrival and")
    lines.append("# actual_departure in place of event, planned and actual.")
    return "\n".join(f"    {line}" for line in lines)


def _unrecognised(name: str, headers: list[list[str]], layouts: list[Layout]) -> KnockonError:
    def words(header: list[str]) -> int:
        return sum(bool(re.search(r"[^\W\d]", cell)) and not re.search(r"\d:\d", cell) for cell in header)

    if not any(cell.strip() for header in headers for cell in header):
        return KnockonError(f"{name}: is empty.")
    if any(header and header[0].lstrip().startswith(("{", "[{")) for header in headers):
        return KnockonError(f"{name}: looks like JSON with other text before it. Remove that text.")
    header = max(headers, key=words)
    if {"tripid", "stopsequence", "departuretime"} <= set(map(plain, header)) or "agency_timezone" in header:
        return KnockonError(f"{name}: is part of a GTFS feed. Give the whole feed to `knockon forecast`.")
    nearest = min(layouts, key=lambda layout: len(layout.missing(header)))
    missing = nearest.missing(header)
    found = f"The columns found are {_listed(header)}."
    lacks = f"no column {', '.join(map(repr, missing))}"
    if len(layouts) == 1:
        return KnockonError(
            f"{name}: has {lacks}, which {nearest.name} needs.{suggestion(missing[0], header)} {found}"
        )
    near = f" It is close to the format {nearest.name!r}, but has {lacks}." if len(missing) == 1 else ""
    return KnockonError(
        f"{name}: the layout is not recognised.{near} {found}\n"
        f"Say which is which in a file for --mapping. To start from:\n\n{_starter_mapping(header)}"
    )


def _recognise(name: str, grids: Iterable[Grid], layouts: list[Layout]) -> Table | KnockonError:
    headers = []
    for grid in grids:
        limits.enforce(name, len(grid.header), limits.COLUMNS, "columns", "Is it a table?")
        for layout in layouts:
            if not layout.missing(grid.header):
                return Table(grid, layout)
        headers.append(grid.header)
    return _unrecognised(name, headers, layouts)


def _sheets(file: File, encoding: str | None, scratch: Path) -> Iterator[tuple[str, Iterable[Grid]]]:
    if file.head(4) == b"PAR1":
        yield file.name, [parquet_grid(file)]
    elif is_workbook(file):
        yield from ((grids[0].name, grids) for grids in workbook_grids(file))
    else:
        with as_utf8(file, encoding, scratch) as text:
            yield file.name, json_grids(text) if looks_like_json(text) else csv_grids(text)


def tables(file: File, layouts: list[Layout], encoding: str | None, scratch: Path) -> Iterator[Table]:
    """The file's table, or those of a workbook's sheets. Each must be read before the next is asked for."""
    failures, n_found = {}, 0
    for name, grids in _sheets(file, encoding, scratch):
        found = _recognise(name, grids, layouts)
        if isinstance(found, Table):
            n_found += 1
            yield found
        else:
            failures[name] = found
    if not n_found:
        raise next(iter(failures.values()), KnockonError(f"{file.name}: is empty."))
    for name in failures:
        log.warning("The sheet %s has no table of records and was not read.", name)
