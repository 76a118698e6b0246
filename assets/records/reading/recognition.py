"""Finds the table in a file and the layout that it has, or says what is missing."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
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
from assets.records.reading.grid import Grid, plain
from assets.records.reading.json_files import json_grids, looks_like_json
from assets.records.reading.mapping import STATED, Mapping, is_measured
from assets.records.reading.planning_files import planning_format
from assets.records.reading.starter import starter_mapping
from assets.records.reading.table import Layout, Table, listed
from assets.records.reading.typed_files import parquet_grid, workbook_grids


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
    found = f"The columns found are {listed(header)}."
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
