"""Stored comparisons of scenarios, and advice on what to retime."""

from typing import Any

import polars as pl

from assets.advice.comparing import caveats
from assets.warehouse.database import Warehouse
from quality_checks.tables.what_if import ADVICE, ADVICE_CHANGES, COMPARISONS, RETIMINGS

_COMPARISONS_SHOWN = 20
_GROUPS_SHOWN = 10
_RETIMINGS_SHOWN = 15


def advice(warehouse: Warehouse, name: str) -> dict[str, Any] | None:
    rows = warehouse.read(ADVICE, forecast=name).to_dicts()
    if not rows:
        return None
    row, changes = rows[0], warehouse.read(ADVICE_CHANGES, forecast=name).sort("change")
    moves = warehouse.read(RETIMINGS, forecast=name).sort("rank").head(_RETIMINGS_SHOWN)
    return row | {
        "changes": changes.head(_RETIMINGS_SHOWN).to_dicts(),
        # Advice stored by release 0.1.0 has only these, and no verdict.
        "moves": moves.to_dicts(),
        "is_confirmed": row["knock_on_saved_low_s"] > 0 if row["confirmed"] is None else row["confirmed"],
        "knock_on_cut": row["knock_on_saved_s"] / (row["knock_on_s"] or 1),
        "delay_cut": row["delay_s"] and row["delay_saved_s"] / row["delay_s"],
    }


def _most_changed(groups: pl.DataFrame) -> pl.DataFrame:
    change_s = pl.col("mean_delay_s_change")
    return (
        groups.filter(pl.col("value").is_not_null(), change_s != 0)
        .sort(-change_s.abs() * pl.col("n_events_b"), "value")
        .head(_GROUPS_SHOWN)
        .select(name="value", change_s=change_s, low_s="mean_delay_s_low", high_s="mean_delay_s_high")
        .sort(-pl.col("change_s").abs(), "name")
    )


def comparisons(warehouse: Warehouse, name: str) -> list[dict[str, Any]]:
    """Those with the forecast `name` first."""
    unrelated = (pl.col("forecast_a") != name) & (pl.col("forecast_b") != name)
    overall = warehouse.read(COMPARISONS, dimension="all").sort(
        unrelated, "forecast_a", "mean_delay_s_change", "forecast_b"
    )
    found = []
    for row in overall.head(_COMPARISONS_SHOWN).to_dicts():
        a, b = row["forecast_a"], row["forecast_b"]
        groups = warehouse.read(COMPARISONS, forecast_a=a, forecast_b=b, dimension=["location", "line"])
        changed = {one: _most_changed(groups.filter(dimension=one)) for one in ("location", "line")}
        found.append(row | {"caveats": caveats(warehouse, a, b), "changed": changed})
    return found
