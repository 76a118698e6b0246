"""Reads Parquet files and xlsx workbooks."""

import re
import zipfile
from collections.abc import Iterator
from functools import partial
from typing import Any

import fastexcel
import polars as pl
from pyarrow import parquet

from assets.records.reading import limits
from assets.records.reading.archives import File
from assets.records.reading.grid import (
    BATCH_ROWS,
    HEADER_ROWS,
    Grid,
    chosen,
    numbered,
    plain,
    steps,
    without_blank_rows,
)


def _leaves(name: str, column: pl.Expr, dtype: pl.DataType) -> Iterator[tuple[str, pl.Expr]]:
    """Nested columns under the names that they have in JSON. All but timestamps become text."""
    if isinstance(dtype, pl.List):
        yield from _leaves(name, column.list.first(), dtype.inner)  # type: ignore[arg-type]
    elif isinstance(dtype, pl.Struct):
        for field in dtype.fields:
            yield from _leaves(f"{name}.{field.name}", column.struct[field.name], field.dtype)  # type: ignore[arg-type]
    elif isinstance(dtype, pl.Datetime):
        yield name, column
    elif isinstance(dtype, pl.Duration):
        total_s = column.dt.total_seconds().abs()
        parts = (
            part.cast(pl.String).str.zfill(2) for part in (total_s // 3600, total_s // 60 % 60, total_s % 60)
        )
        sign = pl.when(column.dt.total_seconds() < 0).then(pl.lit("-")).otherwise(pl.lit(""))
        yield name, sign + pl.concat_str(parts, separator=":")
    elif dtype.is_float():
        # A column of whole numbers with a gap in it is often saved as floats.
        yield name, column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    else:
        yield name, column.cast(pl.String)


def _lists(name: str, dtype: Any) -> Iterator[str]:
    if isinstance(dtype, pl.List):
        yield name
        yield from _lists(name, dtype.inner)
    for field in dtype.fields if isinstance(dtype, pl.Struct) else ():
        yield from _lists(f"{name}.{field.name}", field.dtype)


def _unrolled(rows: pl.DataFrame, way: list[str]) -> pl.DataFrame:
    """A row for each item of each list along the `way`."""
    for depth in range(1, len(way) + 1):
        for name in [name for name in rows.columns if steps(name) == way[:depth]]:
            while isinstance(rows.schema[name], pl.List):
                rows = rows.explode(name, empty_as_null=True)
            if isinstance(rows.schema[name], pl.Struct):
                rows = rows.unnest(name, separator=".")
    return rows


def _all_leaves(schema: pl.Schema) -> dict[str, tuple[str, pl.Expr]]:
    return {
        name: (top, leaf) for top, dtype in schema.items() for name, leaf in _leaves(top, pl.col(top), dtype)
    }


def parquet_grid(file: File) -> Grid:
    limits.enforce(file.name, parquet.read_metadata(file.path).num_rows, limits.PARQUET_ROWS, "rows")
    schema = pl.DataFrame(parquet.read_schema(file.path).empty_table()).schema
    leaves = _all_leaves(schema)

    def batches(wanted: list[str], nested_rows: str | None) -> Iterator[pl.DataFrame]:
        first_row, size = 1, BATCH_ROWS // (50 if nested_rows else 1)
        with parquet.ParquetFile(file.path) as source:
            for block in source.iter_batches(size, columns=list({leaves[name][0] for name in wanted})):
                block.validate(full=True)
                rows = _unrolled(pl.DataFrame(block), steps(nested_rows or ""))
                own = _all_leaves(rows.schema)
                yield numbered(rows.select(own[name][1].alias(plain(name)) for name in wanted), first_row)
                first_row += rows.height

    lists = frozenset(name for top, dtype in schema.items() for name in _lists(top, dtype))
    return Grid(file.name, list(leaves), batches, lists=lists)


def _check_workbook_size(file: File) -> None:
    advice = "Save it as CSV."
    with zipfile.ZipFile(file.path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.enforce(file.name, unpacked, limits.WORKBOOK_BYTES, "bytes in an unpacked workbook", advice)
        for name in archive.namelist():
            with archive.open(name) as part:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]{1,3}\d{1,9})"', part.read(4000))
            # One stray cell far out makes the reader fill the whole rectangle.
            if corner:
                from xlsxwriter.utility import xl_cell_to_rowcol

                row, column = xl_cell_to_rowcol(corner[1].decode())
                limits.enforce(file.name, (row + 1) * (column + 1), limits.WORKBOOK_CELLS, "cells", advice)


def _as_shown(cells: pl.Expr) -> pl.Expr:
    """Excel keeps a time of day as a moment on its day zero, and 25:10 as one on the day after."""
    day = cells.str.head(11).replace_strict(
        {"1899-12-31 ": 0, "1900-01-01 ": 1, "1900-01-02 ": 2}, default=None, return_dtype=pl.Int32
    )
    hour = 24 * day + cells.str.slice(11, 2).cast(pl.Int32, strict=False)
    return (hour.cast(pl.String) + cells.str.slice(13)).fill_null(cells)


def _sheet_batches(
    cells: pl.DataFrame, header_row: int, header: list[str], wanted: list[str], _nested_rows: str | None
) -> Iterator[pl.DataFrame]:
    rows = numbered(
        cells.slice(header_row).select(_as_shown(pl.col(name)).alias(name) for name in cells.columns),
        header_row + 1,
    )
    yield chosen(without_blank_rows(rows), header, wanted)


def workbook_grids(file: File) -> Iterator[list[Grid]]:
    """For each sheet that has cells, each of its first rows as the header."""
    _check_workbook_size(file)
    workbook = fastexcel.read_excel(file.path.read_bytes())
    for sheet in workbook.sheet_names:
        cells = workbook.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="string").to_polars()
        name = f"{file.name}/{sheet}" if len(workbook.sheet_names) > 1 else file.name
        headers = [[cell or "" for cell in row] for row in cells.head(HEADER_ROWS).rows()]
        if headers:
            yield [
                Grid(name, header, partial(_sheet_batches, cells, number, header))
                for number, header in enumerate(headers, 1)
            ]
