"""Picks the few rows of a table that decide whether all of it meets its declaration.

Great Expectations needs pandas, which cannot hold a national history. A suite passes on these rows if and
only if it passes on the whole table: they hold each column's extremes, a null and an unlisted value where
there is one, and a repeated key.
"""

from datetime import date
from typing import Any

import polars as pl

from assets.warehouse.database import Warehouse, quoted
from quality_checks.schema import Table

_FIRST_ROWS = 200
_HASHES_AT_ONCE = 25_000_000


def _hashes_repeat(warehouse: Warehouse, key: str, source: str, parameters: dict[str, Any]) -> bool:
    """Sorting hashes is many times cheaper than grouping by text, and nearly always settles it."""
    n_shares = 1 + warehouse.value(f"SELECT count(*) {source}", parameters) // _HASHES_AT_ONCE
    for share in range(n_shares):
        query = f"SELECT hash({key}) AS _hash {source} AND _hash % {n_shares} = {share}"
        hashes = warehouse.frame(query, parameters).to_series().sort()
        if (hashes[1:] == hashes[:-1]).any():
            return True
    return False


def witness_rows(warehouse: Warehouse, table: Table, days: list[date] | None = None) -> pl.DataFrame:
    """With `days`, only those days are searched; the others were checked when they were written."""
    if table.view_sql:
        return warehouse.frame(f"FROM {table.name} LIMIT {_FIRST_ROWS}")
    scope = "true" if days is None else "service_date IN (SELECT unnest($days::DATE[]))"
    in_scope = {} if days is None else {"days": days}
    picks, choices = ["min(rowid)"], {}
    for column in table.columns:
        name = quoted(column.name)
        if not column.nullable:
            picks.append(f"min(rowid) FILTER ({name} IS NULL)")
        if column.between:
            picks += [f"arg_min(rowid, {name})", f"arg_max(rowid, {name})"]
        if column.one_of:
            choices[f"{column.name}_choices"] = list(column.one_of)
            picks.append(f"min(rowid) FILTER (NOT list_contains(${column.name}_choices, {name}))")
    row_ids = warehouse.value(
        f"SELECT [{', '.join(picks)}] FROM {table.name} WHERE {scope}", in_scope | choices
    )
    if table.key:
        key = ", ".join(map(quoted, table.key))
        source = f"FROM {table.name} WHERE {scope}"
        if _hashes_repeat(warehouse, key, source, in_scope):
            twins = f"SELECT [min(rowid), max(rowid)] {source} GROUP BY {key} HAVING count(*) > 1 LIMIT 1"
            row_ids += warehouse.value(twins, in_scope) or []
    row_ids += (
        warehouse.value(f"SELECT list(rowid) FROM (SELECT rowid FROM {table.name} LIMIT {_FIRST_ROWS})") or []
    )
    return warehouse.frame(f"FROM {table.name} WHERE rowid IN (SELECT unnest(?::BIGINT[]))", [row_ids])
