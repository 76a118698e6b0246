"""Joins and numbering on Polars frames."""

from typing import Any

import numpy as np
import polars as pl

from propagation.base.arrays import Array
from quality_checks.schema import Table


def lookup(rows: pl.DataFrame, table: pl.DataFrame, on: list[str]) -> pl.DataFrame:
    """A left join that keeps the order of `rows`, and in which a missing value equals a missing value."""
    return rows.join(table, on=on, how="left", nulls_equal=True, maintain_order="left")


def first_that_applies(conditions: dict[str, pl.Expr]) -> pl.Expr:
    return pl.coalesce(pl.when(applies).then(pl.lit(name)) for name, applies in conditions.items())


def numbered(rows: pl.DataFrame, columns: list[str]) -> tuple[pl.DataFrame, Array]:
    """The distinct values of `columns`, in order and with an `id`, and each row's id."""
    keys, ids = rows.select(columns), np.empty(len(rows), np.int64)
    first = keys.with_row_index("id").select(pl.col("id").first().over(columns)).to_series().to_numpy()
    heads = np.flatnonzero(first == np.arange(len(first)))
    heads = heads[keys[heads].select(pl.arg_sort_by(columns)).to_series()]
    ids[heads] = np.arange(len(heads))
    return keys[heads].with_row_index("id"), ids[first]


def ids_in(distinct: pl.DataFrame, rows: pl.DataFrame) -> Array:
    """Each row's id, or -1."""
    return lookup(rows, distinct, rows.columns)["id"].cast(pl.Int64).fill_null(-1).to_numpy()


def frame_of(table: Table, rows: list[dict[str, Any]]) -> pl.DataFrame:
    """With the table's columns, which must be of plain types. What a row leaves out is null."""
    types = {"VARCHAR": pl.String, "BIGINT": pl.Int64, "DOUBLE": pl.Float64, "BOOLEAN": pl.Boolean}
    return pl.DataFrame(rows, {column.name: types[column.type] for column in table.columns})
