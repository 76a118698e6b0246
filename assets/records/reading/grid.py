"""What every kind of file is read as."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import polars as pl

BATCH_ROWS = 250_000
HEADER_ROWS = 50  # how far down a header may be

# Columns that every batch has. No file's column can be called so, as those are renamed by `plain`.
ROW = "_row"
DAMAGED = "_damaged"  # the text of a row that does not fit the columns
SHORT = "_short"


def plain(name: str) -> str:
    """A column's name without the case, spaces and punctuation in which headers differ."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def steps(name: str) -> list[str]:
    """The plain keys on the way to a nested value."""
    return [plain(key) for key in name.split(".") if key]


@dataclass(frozen=True)
class Grid:
    """One way to see a file as a table, such as with the header on its third line and semicolons."""

    name: str
    header: list[str]
    # Takes the columns wanted, and in nested data the list whose items are the rows. Yields those columns
    # under their plain names, with ROW, DAMAGED and SHORT.
    batches: Callable[[list[str], str | None], Iterator[pl.DataFrame]]
    decimal: str | None = "point"  # None where numbers are spelt as the writer pleased
    lists: frozenset[str] = frozenset()  # in nested data, those that may have more than one item


def numbered(rows: pl.DataFrame, first_row: int) -> pl.DataFrame:
    """A batch of undamaged rows that follow each other."""
    return rows.with_columns(
        pl.int_range(first_row, first_row + pl.len(), dtype=pl.Int64).alias(ROW),
        pl.lit(None, pl.String).alias(DAMAGED),
        pl.lit(False).alias(SHORT),
    )


def without_blank_rows(rows: pl.DataFrame) -> pl.DataFrame:
    """For a frame of text that has all of a file's columns."""
    cells = [name for name in rows.columns if name not in (ROW, DAMAGED, SHORT)]
    blank = rows[DAMAGED].is_null()
    for name in cells:
        if not blank.any():
            return rows
        blank &= rows[name].str.strip_chars().fill_null("") == ""
    return rows.filter(~blank)


def chosen(rows: pl.DataFrame, header: list[str], wanted: list[str]) -> pl.DataFrame:
    """The wanted columns of a frame whose columns are in the header's order."""
    return rows.select(
        *(pl.nth(header.index(name)).alias(plain(name)) for name in wanted), ROW, DAMAGED, SHORT
    )
