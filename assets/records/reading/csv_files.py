"""Reads delimited text. Every field stays text, and every row keeps its number."""

import csv
import re
from collections.abc import Iterator
from functools import partial

import numpy as np
import polars as pl
import pyarrow as pa
from pyarrow import csv as arrow_csv

from assets.base.errors import KnockonError
from assets.records.reading import limits
from assets.records.reading.archives import File
from assets.records.reading.grid import (
    DAMAGED,
    HEADER_ROWS,
    ROW,
    SHORT,
    Grid,
    chosen,
    numbered,
    without_blank_rows,
)

# Text that a spreadsheet would run as a formula. Exports put an apostrophe before it.
FORMULA = r"'*[-=+@]"
_SEPARATORS = ",;\t|"
_BLOCK_BYTES = 24 * limits.MB


def _fields(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def csv_grids(file: File) -> Iterator[Grid]:
    """Each of the first lines as the header, with each separator that it has."""
    offset = 0
    for number, line in enumerate(
        file.head(2 * limits.LINE_BYTES).splitlines(keepends=True)[:HEADER_ROWS], 1
    ):
        limits.enforce(file.name, len(line), limits.LINE_BYTES, "bytes in a line", "Is it a table?")
        offset += len(line)
        text = line.decode(errors="replace").rstrip("\r\n")
        for separator in [separator for separator in _SEPARATORS if separator in text] or ",":
            header = _fields(text, separator)
            read = partial(_batches, file, offset, number, separator, header)
            yield Grid(file.name, header, read, decimal=None)


def _open_quote(file: File, row: int) -> KnockonError:
    return KnockonError(f"{file.name}: row {row} opens a quotation mark that swallows the rows after it.")


def _mend(file: File, uneven: dict[int, str], separator: str, names: list[str]) -> pl.DataFrame:
    """Rows with too many or too few fields. Empty fields at the end may come and go."""
    with file.path.open("rb") as stream:
        stream.seek(max(0, file.size - limits.LINE_BYTES))
        tail = stream.read()
    records = []
    for row, text in uneven.items():
        if "\n" in text or "\r" in text:
            raise _open_quote(file, row)
        fields = _fields(text, separator)
        # A last line without its line end may have been cut off anywhere.
        ends_cleanly = not tail.endswith(text.encode())
        short = len(fields) < len(names)
        fits = (ends_cleanly and fields) if short else not "".join(fields[len(names) :]).strip()
        padded = [*fields, *[None] * len(names)][: len(names)]
        records.append((*padded, row, None if fits or not text.strip() else text, short))
    schema = {**dict.fromkeys(names, pl.String), ROW: pl.Int64, DAMAGED: pl.String, SHORT: pl.Boolean}
    return pl.DataFrame(records, schema=schema, orient="row")


def _refuse_swallowed_rows(file: File, rows: pl.DataFrame, names: list[str], separator: str) -> None:
    holds_a_row = rf"[\r\n](?:[^\r\n]*{re.escape(separator)}){{2}}".replace("\\\t", r"\t")
    swallowing = rows.filter(pl.any_horizontal(pl.col(names).str.contains(holds_a_row)))
    if not swallowing.is_empty():
        raise _open_quote(file, swallowing[ROW][0])


def _unquoted(column: pl.Expr) -> pl.Expr:
    """Arrow leaves the quotation marks on a field that has a space before them."""
    inner = column.str.extract(r'^\s+"(.*)"\s*$')
    return inner.str.replace_all('""', '"', literal=True).fill_null(column)


def _raw_text(block: pa.RecordBatch) -> bytes:
    """A scan of it spares nearly every file the slower look at each field."""
    return b"".join(column.buffers()[2] for column in block.columns)


def _usual_width(file: File, offset: int, separator: str, header: list[str]) -> int:
    """Some programs end each row but the header with a separator. Such rows need not take the slow way."""
    lines = file.head(offset + 20_000)[offset:].decode(errors="replace").splitlines()[:-1]
    widths = {len(_fields(line, separator)) for line in lines if line}
    return len(header) + (widths == {len(header) + 1})


def _batches(
    file: File,
    offset: int,
    header_row: int,
    separator: str,
    header: list[str],
    wanted: list[str],
    _nested_rows: str | None,
) -> Iterator[pl.DataFrame]:
    names = [str(place) for place in range(_usual_width(file, offset, separator, header))]
    uneven: dict[int, str] = {}

    def set_apart(row: arrow_csv.InvalidRow) -> str:
        uneven[header_row + row.number] = row.text
        return "skip"

    def finished(rows: pl.DataFrame) -> pl.DataFrame:
        if len(names) > len(header):
            overflows = pl.col(names[-1]).str.strip_chars() != ""
            text = pl.when(overflows).then(pl.concat_str(names, separator=separator))
            rows = rows.with_columns(pl.col(DAMAGED).fill_null(text))
        return chosen(without_blank_rows(rows), header, wanted)

    if offset >= file.size:
        return
    next_row = header_row + 1
    try:
        with pa.OSFile(str(file.path)) as stream:
            stream.seek(offset)
            # Only a single thread knows the number of an uneven row.
            reader = arrow_csv.open_csv(
                stream,
                arrow_csv.ReadOptions(column_names=names, block_size=_BLOCK_BYTES, use_threads=False),
                arrow_csv.ParseOptions(
                    delimiter=separator,
                    newlines_in_values=True,
                    ignore_empty_lines=False,
                    invalid_row_handler=set_apart,
                ),
                arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
            )
            for block in reader:
                rows = numbered(pl.DataFrame(block), next_row)
                if uneven and rows.height:
                    span = np.arange(next_row, next_row + rows.height + len(uneven))
                    rows = rows.with_columns(pl.Series(ROW, np.setdiff1d(span, list(uneven))[: rows.height]))
                next_row = rows[ROW][-1] + 1 if rows.height else next_row
                text = _raw_text(block)
                if any(mark in text for mark in b'\n\r"'):
                    _refuse_swallowed_rows(file, rows, names, separator)
                    rows = rows.with_columns(_unquoted(pl.col(name)).alias(name) for name in names)
                if b"'" in text and any(mark in text for mark in (b"'=", b"'+", b"'-", b"'@")):
                    rows = rows.with_columns(pl.col(names).str.replace(f"^'({FORMULA})", "$1"))
                while next_row in uneven:
                    next_row += 1
                if passed := {row: uneven.pop(row) for row in list(uneven) if row < next_row}:
                    rows = pl.concat([rows, _mend(file, passed, separator, names)]).sort(ROW)
                yield finished(rows)
    except pa.ArrowInvalid as error:
        if "straddl" not in str(error):
            raise
        raise KnockonError(
            f"{file.name}: a row after row {next_row - 1} does not end. Is a quotation mark left open?"
        ) from None
    if uneven:
        yield finished(_mend(file, uneven, separator, names))
