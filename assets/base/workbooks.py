"""Frames as the sheets of an Excel workbook. Text is always written as text, never as a formula or a link."""

from collections.abc import Mapping
from datetime import date, datetime
from pathlib import Path

import polars as pl
import xlsxwriter

SHEET_ROWS, CELL_CHARACTERS = 1_048_576, 32_767
_BY_TYPE = {date: "yyyy-mm-dd", datetime: "yyyy-mm-dd hh:mm:ss", str: "@"}
_WIDEST, _TIME_WIDTH = 70, 19


def _width(column: pl.Series) -> int:
    lengths = column.drop_nulls().str.len_chars() if column.dtype == pl.String else pl.Series()
    # A heading needs room for its filter's button.
    return min(max(len(column.name) + 2, _TIME_WIDTH * column.dtype.is_temporal(), *lengths) + 2, _WIDEST)


def write_workbook(
    sheets: Mapping[str, pl.DataFrame], path: Path, number_formats: Mapping[str, str] | None = None
) -> None:
    """Times must be without a zone. `number_formats` are by column."""
    with xlsxwriter.Workbook(path, {"constant_memory": True}) as book:
        by_type = {kind: book.add_format({"num_format": code}) for kind, code in _BY_TYPE.items()}
        by_name = {
            name: book.add_format({"num_format": code}) for name, code in (number_formats or {}).items()
        }
        bold = book.add_format({"bold": True})
        for title, table in sheets.items():
            sheet, formats = book.add_worksheet(title), [by_name.get(name) for name in table.columns]
            sheet.freeze_panes(1, 0)
            sheet.autofilter(0, 0, table.height, table.width - 1)
            for across, column in enumerate(table):
                sheet.set_column(across, across, _width(column))
                sheet.write_string(0, across, column.name, bold)
            for down, row in enumerate(table.iter_rows(), 1):
                for across, cell in enumerate(row):
                    write = sheet.write_string if isinstance(cell, str) else sheet.write
                    write(down, across, cell, by_type.get(type(cell), formats[across]))
