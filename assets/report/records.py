"""What was read, and what was set aside or amended on the way."""

from typing import Any

import polars as pl

from assets.warehouse.database import Warehouse
from quality_checks.schema import Table
from quality_checks.tables.bookkeeping import SERVICE_DAYS
from quality_checks.tables.records import AMENDED_RECORDS, REJECTED_RECORDS, SOURCE_FILES

_FILES_SHOWN = 12
_REASONS_SHOWN = 20
_EXAMPLES = 5
_DAYS_DRAWN = 730


def _by_reason(warehouse: Warehouse, table: Table) -> dict[str, Any]:
    reasons = warehouse.frame(
        f"""SELECT reason, count(*) AS n,
                   min({{'source': source, 'row': row, 'detail': detail}}, {_EXAMPLES}) AS examples
            FROM {table.name} GROUP BY reason ORDER BY n DESC, reason"""
    )
    return {"table": table.name, "n": reasons["n"].sum(), "reasons": reasons.head(_REASONS_SHOWN).to_dicts()}


def records(warehouse: Warehouse) -> dict[str, Any]:
    days = warehouse.read(SERVICE_DAYS).sort("service_date")
    files = warehouse.read(SOURCE_FILES).sort(pl.col("status") != "failed", -pl.col("load_order"))
    return days.select(pl.col("n_events", "n_measured", "n_cancelled").sum()).row(0, named=True) | {
        "n_days": len(days),
        "first_day": days["service_date"].min(),
        "last_day": days["service_date"].max(),
        "days": days.select("service_date", "n_events", "n_measured").tail(_DAYS_DRAWN),
        "n_files": len(files),
        "files": files.head(_FILES_SHOWN).to_dicts(),
        "rejected": _by_reason(warehouse, REJECTED_RECORDS),
        "amended": _by_reason(warehouse, AMENDED_RECORDS),
    }
