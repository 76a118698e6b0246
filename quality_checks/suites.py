"""Great Expectations suites, made from the table declarations."""

import os
from dataclasses import dataclass
from functools import cache
from typing import Any

import polars as pl

from quality_checks.schema import Table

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


def validate(table: Table, rows: pl.DataFrame) -> tuple[int, list[Failure]]:
    """Run the table's suite on `rows`: how many expectations it has, and those that are not met."""
    definition = batch_definition()
    import great_expectations as gx

    suite = gx.ExpectationSuite(
        name=table.name, expectations=_expectations(table, has_rows=not rows.is_empty())
    )
    # In a key, a missing value equals a missing value; pandas would leave such rows out of its groups.
    optional = [column.name for column in table.columns if column.nullable and column.name in table.key]
    batch = definition.get_batch({"dataframe": rows.with_columns(pl.col(optional).fill_null("")).to_pandas()})
    # Listing the offenders doubles the time, even where there are none.
    outcome = batch.validate(suite, result_format="BOOLEAN_ONLY")
    if not outcome.success:
        outcome = batch.validate(suite, result_format="SUMMARY")
    failures = [
        Failure(
            result.expectation_config.description,
            rows[result.result.get("partial_unexpected_index_list", [])[:_ROWS_SHOWN]],
        )
        for result in outcome.results
        if not result.success
    ]
    return len(outcome.results), failures
