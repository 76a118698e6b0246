"""Finds the table in a file and the layout that it has, or says what is missing."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from assets.base.errors import KnockonError, suggestion
from assets.base.progress import log
from assets.base.toml_files import read_toml
from assets.records.options import LAYOUTS, TIMETABLE_FORMATS, ReadOptions
from assets.records.reading import limits
from assets.records.reading.archives import File, is_workbook
from assets.records.reading.csv_files import csv_grids
from assets.records.reading.encodings import as_utf8
from assets.records.reading.grid import Grid, plain, steps
from assets.records.reading.json_files import json_grids, looks_like_json
from assets.records.reading.mapping import STATED, Field, Mapping, is_measured
from assets.records.reading.planning_files import planning_format
from assets.records.reading.starter import starter_mapping
from assets.records.reading.typed_files import parquet_grid, workbook_grids

_COLUMNS_LISTED = 60
_SIDES = (("arrival", "departure"), ("arr", "dep"), ("ankunft", "abfahrt"))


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

    def columns(self, mapping: Mapping) -> list[str]:
        """The mapping's columns that the file has, as the file spells them."""
        wanted = set(map(plain, mapping.columns()))
        found = [name for name in self.grid.header if plain(name) in wanted]
        for name, times in Counter(map(plain, found)).items():
            if times > 1:
                twice = next(column for column in found if plain(column) == name)
                raise KnockonError(f"{self.grid.name}: has more than one column called {twice!r}.")
        return found

    def _has(self, field: Field) -> bool:
        present = set(map(plain, self.grid.header))
        return field.value is not None or any(plain(column) in present for column in field.columns())

    def _flags_by_side(self, cancelled: Field) -> dict[str, Field]:
        """For a `cancelled` that names the flag of one side, where the file has its twin for the other."""
        spelt = {plain(name): name for name in self.grid.header}
        own = plain(" ".join(cancelled.own_columns))
        for words in _SIDES:
            for word in filter(own.__contains__, words):
                twins = [spelt.get(own.replace(word, side)) for side in words]
                if all(twins):
                    log.warning(
                        "%s: %r cancels arrivals and %r departures. To settle it, give arrival_cancelled and"
                        " departure_cancelled in the mapping.",
                        self.grid.name,
                        *twins,
                    )
                    return {
                        f"{kind}_cancelled": cancelled.model_copy(update={"column": twin})
                        for kind, twin in zip(_SIDES[0], twins, strict=True)
                    }
        return {}

    def completed_mapping(self) -> Mapping:
        """The layout's mapping, fitted to the columns that this file has."""
        mapping = self.layout.mapping
        fields = {name: field for name, field in mapping.fields.items() if self._has(field)}
        found = {
            name.replace("planned_", ""): field
            for name, field in fields.items()
            if name.endswith("planned_track") and not {"track", name.replace("planned_", "")} & set(fields)
        }
        sides = {"arrival_cancelled", "departure_cancelled"}
        if "cancelled" in fields and not mapping.event and not sides & set(fields):
            found |= self._flags_by_side(fields["cancelled"])
        optional = (*STATED, *sides, "arrival_track", "departure_track")
        return mapping.without(set(optional) - set(fields)).model_copy(update=found)

    def check_nesting(self) -> None:
        """Calls in a list that `rows` does not name would be cut to the first."""
        mapping, name = self.layout.mapping, self.grid.name
        rows = steps(mapping.rows or "")
        if rows and self.grid.lists and not any(steps(key)[: len(rows)] == rows for key in self.grid.header):
            hint = suggestion(str(mapping.rows), self.grid.lists)
            raise KnockonError(f"{name}: has no list {mapping.rows!r} to take the rows from.{hint}")
        for path in sorted(self.grid.lists, reverse=True):
            inner = steps(path)
            holds_calls = any(steps(key)[: len(inner)] == inner for key in mapping.location.own_columns)
            if holds_calls and rows[: len(inner)] != inner:
                log.warning(
                    '%s: only the first item of each list %r was read. To read them all, give rows = "%s".',
                    name,
                    path,
                    path,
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
        layouts = [_built_in(name) for name in LAYOUTS if options.format in (None, name)]
    return [
        replace(
            layout,
            mapping=layout.mapping.without(
                STATED if with_actuals else filter(is_measured, layout.mapping.fields)
            ),
        )
        for layout in layouts
    ]


def _listed(header: list[str]) -> str:
    names = [repr(name[:60]) for name in header if name.strip()]
    return ", ".join(names[:_COLUMNS_LISTED]) + (", ..." if len(names) > _COLUMNS_LISTED else "")


def _unrecognised(name: str, grids: list[Grid], layouts: list[Layout]) -> KnockonError:
    headers = [grid.header for grid in grids]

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
        "Say which is which in a file for --mapping. To start from:\n\n"
        + starter_mapping(grids[headers.index(header)])
    )


def _recognise(name: str, grids: Iterable[Grid], layouts: list[Layout]) -> Table | KnockonError:
    tried = []
    for grid in grids:
        limits.enforce(name, len(grid.header), limits.COLUMNS, "columns", "Is it a table?")
        for layout in layouts:
            if not layout.missing(grid.header):
                return Table(grid, layout)
        tried.append(grid)
    return _unrecognised(name, tried, layouts)


def _sheets(file: File, encoding: str | None, scratch: Path) -> Iterator[tuple[str, Iterable[Grid]]]:
    if file.head(4) == b"PAR1":
        yield file.name, [parquet_grid(file)]
    elif is_workbook(file):
        yield from ((grids[0].name, grids) for grids in workbook_grids(file))
    elif format := planning_format(file):
        raise KnockonError(
            f"{file.name}: is {TIMETABLE_FORMATS[format]}, which has no actual times."
            " Give it to `knockon forecast`, with no --format or --mapping."
        )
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
