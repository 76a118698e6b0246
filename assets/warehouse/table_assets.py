"""Turns table declarations into Dagster assets, each with its schema, a preview and a blocking check."""

import re
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from functools import wraps
from inspect import Parameter, signature
from typing import Any

import dagster as dg
import polars as pl

from assets.base.errors import KnockonError
from assets.base.home import Home
from assets.base.progress import log
from assets.warehouse.checking import validate
from assets.warehouse.database import Warehouse
from assets.warehouse.witnesses import witness_rows
from quality_checks.schema import Table

# The resources of a run. Assets name the parameters `warehouse` and `home`.
WarehouseParam = dg.ResourceParam[Warehouse]
HomeParam = dg.ResourceParam[Home]
_PublicationParam = dg.ResourceParam[Any]

Results = Iterator[dg.MaterializeResult | dg.AssetCheckResult]

SUITE_CHECK = "meets_declaration"
_PREVIEW_ROWS = 5
_PREVIEW_CHARACTERS = 60


class DayRange(dg.Config):
    """Service days (YYYY-MM-DD) to derive again although their records have not changed."""

    first_day: str | None = None
    last_day: str | None = None

    def days(self) -> list[date]:
        given = [parse_day(day) for day in (self.first_day, self.last_day) if day]
        if given != sorted(given):
            raise KnockonError(f"first_day {self.first_day} is after last_day {self.last_day}.")
        return pl.date_range(given[0], given[-1], eager=True).to_list() if given else []


def parse_day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise KnockonError(f"{text!r} is not a day; write it as YYYY-MM-DD.") from None


def _spec(table: Table, deps: Sequence[Table], group: str) -> dg.AssetSpec:
    columns = [
        dg.TableColumn(column.name, column.type, column.meaning, dg.TableColumnConstraints(column.nullable))
        for column in table.columns
    ]
    return dg.AssetSpec(
        table.name,
        deps=[dep.name for dep in deps],
        description=table.description,
        group_name=group,
        kinds={"duckdb"},
        metadata={"dagster/column_schema": dg.TableSchema(columns), "dagster/table_name": table.name},
    )


def published_step(compute: Callable[..., Results]) -> Callable[..., Results]:
    """Every step that writes to the draft needs this, as the last of them to finish publishes it."""

    @wraps(compute)
    def step(*context: Any, publication: Any, **arguments: Any) -> Results:
        yield from publication.after(compute(*context, **arguments))

    # Dagster reads from the signature which resources a step needs.
    added = Parameter("publication", Parameter.KEYWORD_ONLY, annotation=_PublicationParam)
    own = signature(compute)
    step.__signature__ = own.replace(parameters=[*own.parameters.values(), added])  # type: ignore[attr-defined]
    step.__annotations__ = compute.__annotations__ | {added.name: added.annotation}
    return step


def table_asset(
    *tables: Table,
    group: str,
    deps: Sequence[Table] = (),
    checks: Sequence[dg.AssetCheckSpec] = (),
    late: bool = False,
) -> Callable[[Callable[..., Results]], dg.AssetsDefinition]:
    """Declare a step that writes `tables`. It yields `materialized(...)` for each, and a result per check.

    A `late` step takes its turn only when no other can.
    """
    suites = [
        dg.AssetCheckSpec(
            SUITE_CHECK,
            asset=table.name,
            blocking=True,
            description="The Great Expectations suite made from the table's declaration.",
        )
        for table in tables
    ]
    declare = dg.multi_asset(
        specs=[_spec(table, deps, group) for table in tables],
        check_specs=[*suites, *checks],
        op_tags={"dagster/priority": -1} if late else None,
    )
    return lambda compute: declare(published_step(compute))


def markdown_table(rows: pl.DataFrame) -> dg.MetadataValue[str]:
    def cell(value: object) -> str:
        shown = f"{value:.6g}" if isinstance(value, float) else "" if value is None else str(value)
        # Names from data must not turn into Markdown or HTML.
        return re.sub(r"([^\w\s]|_)", r"\\\1", " ".join(shown[:_PREVIEW_CHARACTERS].split()))

    lines = [map(cell, rows.columns), ["---"] * rows.width, *(map(cell, row) for row in rows.iter_rows())]
    return dg.MetadataValue.md("\n".join(f"| {' | '.join(line)} |" for line in lines))


def _checked(
    warehouse: Warehouse, table: Table, days: list[date] | None
) -> tuple[pl.DataFrame, int, dict[str, Any]]:
    """The witness rows, the number of expectations, and the offenders against each that is not met."""
    log.info("Checking %s", table.name)
    rows = witness_rows(warehouse, table, days)
    n_expectations, failures = validate(table, rows)
    findings = {f"expected {failure.expectation}": markdown_table(failure.rows) for failure in failures}
    return rows, n_expectations, findings


def also_written(
    warehouse: Warehouse, check: dg.AssetCheckSpec, tables: Sequence[Table]
) -> dg.AssetCheckResult:
    """The suites of `tables`, as one check of a step that writes to another step's assets."""
    findings = {
        f"{table.name}: {unmet}": offenders
        for table in tables
        for unmet, offenders in _checked(warehouse, table, None)[2].items()
    }
    return dg.AssetCheckResult(
        check_name=check.name,
        asset_key=check.asset_key,
        passed=not findings,
        description="; ".join(findings) or None,
        metadata=findings,
    )


def materialized(
    warehouse: Warehouse, table: Table, *, days: list[date] | None = None, **figures: Any
) -> dg.MaterializeResult:
    """Check the table (or the `days` just written) and describe it. The UI plots numeric figures."""
    rows, n_expectations, findings = _checked(warehouse, table, days)
    check = dg.AssetCheckResult(
        check_name=SUITE_CHECK,
        asset_key=table.name,
        passed=not findings,
        description=f"{table.name}: {'; '.join(findings)}" if findings else None,
        metadata={"expectations": n_expectations, **findings},
    )
    metadata: dict[str, Any] = {
        "dagster/row_count": warehouse.count(table),
        "preview": markdown_table(rows.head(_PREVIEW_ROWS)),
    }
    known = {name: value for name, value in figures.items() if value is not None}
    return dg.MaterializeResult(asset_key=table.name, metadata=metadata | known, check_results=[check])
