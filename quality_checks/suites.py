"""Great Expectations suites, made from the table declarations."""

import os
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import polars as pl

from quality_checks.schema import Column, Table

_ROWS_SHOWN = 5


@dataclass(frozen=True)
class Failure:
    expectation: str
    rows: pl.DataFrame  # some of the offenders


@cache
def batch_definition() -> Any:
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    import great_expectations as gx  # Takes seconds, so only runs that check something pay for it.

    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = {"globally": False}
    source = context.data_sources.add_pandas("knockon")
    return source.add_dataframe_asset("rows").add_batch_definition_whole_dataframe("rows")


def _expectations(table: Table, *, has_rows: bool) -> list[Any]:
    import great_expectations.expectations as gxe

    expected = [gxe.ExpectTableColumnsToMatchSet(column_set=table.column_names, description="its columns")]
    if not table.may_be_empty:
        expected.append(gxe.ExpectTableRowCountToBeBetween(min_value=1, description="at least one row"))
    if not has_rows:
        return expected
    unique = f"one row for each {', '.join(table.key)}"
    if len(table.key) == 1:
        expected.append(gxe.ExpectColumnValuesToBeUnique(column=table.key[0], description=unique))
    elif table.key:
        expected.append(gxe.ExpectCompoundColumnsToBeUnique(column_list=list(table.key), description=unique))
    for column in table.columns:
        name = column.name
        # Range checks pass on nulls, so presence is its own expectation.
        if not column.nullable:
            expected.append(gxe.ExpectColumnValuesToNotBeNull(column=name, description=f"a value in {name}"))
        if column.between:
            low, high = column.between
            limits = f"{name} of at least {low}" if high is None else f"{name} from {low} to {high}"
            expected.append(
                gxe.ExpectColumnValuesToBeBetween(
                    column=name, min_value=low, max_value=high, description=limits
                )
            )
        if column.one_of:
            choice = f"{name} among {', '.join(column.one_of)}"
            expected.append(
                gxe.ExpectColumnValuesToBeInSet(
                    column=name, value_set=list(column.one_of), description=choice
                )
            )
    return expected


def _pooled(table: Table, rows: pl.DataFrame) -> tuple[Table, pl.DataFrame]:
    """A table that meets its declaration exactly if this one does, with the columns of each rule as one.

    An expectation takes milliseconds however few rows it has, and most columns share their rules.
    """
    own = [column for column in table.columns if column.one_of or column.name in table.key]
    others = [column for column in table.columns if column not in own]
    # pandas takes NaN for a missing value.
    values = rows.fill_nan(None)
    is_whole = pl.all_horizontal(
        True, *(pl.col(column.name).is_not_null() for column in others if not column.nullable)
    )
    pools: dict[Column, pl.Expr] = {Column("all present", "BOOLEAN", ""): pl.when(is_whole).then(True)}
    for bounds in dict.fromkeys(column.between for column in others if column.between):
        alike = pl.col([column.name for column in others if column.between == bounds]).cast(pl.Float64)
        pools[Column(f"least in {bounds}", "DOUBLE", "", True, bounds)] = pl.min_horizontal(alike)
        if bounds[1] is not None:
            pools[Column(f"most in {bounds}", "DOUBLE", "", True, bounds)] = pl.max_horizontal(alike)
    pooled = replace(table, columns=(*own, *pools))
    return pooled, values.with_columns(pool.alias(column.name) for column, pool in pools.items()).select(
        pooled.column_names
    )


def _outcome(table: Table, rows: pl.DataFrame, result_format: str) -> Any:
    definition = batch_definition()
    import great_expectations as gx

    suite = gx.ExpectationSuite(
        name=table.name, expectations=_expectations(table, has_rows=not rows.is_empty())
    )
    # In a key, a missing value equals a missing value; pandas would leave such rows out of its groups.
    optional = [column.name for column in table.columns if column.nullable and column.name in table.key]
    batch = definition.get_batch({"dataframe": rows.with_columns(pl.col(optional).fill_null("")).to_pandas()})
    return batch.validate(suite, result_format=result_format)


def validate(table: Table, rows: pl.DataFrame) -> tuple[int, list[Failure]]:
    """Run the table's suite on `rows`: how many expectations it has, and those that are not met."""
    has_its_shape = set(rows.columns) == set(table.column_names) and all(
        rows.schema[column.name].is_numeric() for column in table.columns if column.between
    )
    if has_its_shape and _outcome(*_pooled(table, rows), "BOOLEAN_ONLY").success:
        return len(_expectations(table, has_rows=not rows.is_empty())), []
    results = _outcome(table, rows, "SUMMARY").results
    failures = [
        Failure(
            result.expectation_config.description,
            rows[result.result.get("partial_unexpected_index_list", [])[:_ROWS_SHOWN]],
        )
        for result in results
        if not result.success
    ]
    return len(results), failures
