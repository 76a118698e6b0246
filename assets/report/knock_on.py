"""Where and when knock-on delay arises, and who passes it to whom."""

from datetime import date
from typing import Any

import polars as pl

from assets.base.wording import causes_in_words
from assets.warehouse.database import Warehouse
from quality_checks.tables.forecasts import FORECAST_CAUSES

_LOCATIONS_SHOWN = 20
_NEGLIGIBLE = 0.005
_LINES_SHOWN = 12
_TRAINS_SHOWN = 8
_RECORDED = "(FROM knock_on_delays WHERE service_date IN (SELECT unnest($days::DATE[])))"
_PER_DAY = "sum(knock_on_s) / len($days::DATE[]) AS per_day_s"


def _largest(cells: pl.DataFrame, column: str, most: int) -> pl.DataFrame:
    totals = cells.group_by(name=column).agg(pl.col("per_day_s").sum())
    shared = totals.with_columns(share=pl.col("per_day_s") / pl.col("per_day_s").sum())
    return shared.sort(-pl.col("per_day_s"), "name").head(most)


def _by_place(cells: pl.DataFrame) -> dict[str, Any] | None:
    cells = cells.filter(pl.col("per_day_s") > 0)
    if cells.is_empty():
        return None
    places = _largest(cells, "location", _LOCATIONS_SHOWN)
    places = places.filter(pl.col("share") >= _NEGLIGIBLE * pl.col("share").max())
    return {
        "per_day_s": cells["per_day_s"].sum(),
        "n_locations": cells["location"].n_unique(),
        "places": places.to_dicts(),
        "worst_hour": _largest(cells, "hour", 1)["name"].item(),
        "data": {
            "order": places["name"].to_list(),
            "cells": cells.filter(pl.col("location").is_in(places["name"].to_list())),
        },
    }


def forecast_by_place(warehouse: Warehouse, name: str) -> dict[str, Any] | None:
    return _by_place(
        warehouse.frame(
            """SELECT location, hour(planned) AS hour, sum(held_s * run_probability)
                      / (SELECT count(*) FROM forecast_days WHERE forecast = $name) AS per_day_s
               FROM forecast_events WHERE forecast = $name GROUP BY location, hour ORDER BY ALL""",
            {"name": name},
        )
    )


def forecast_causes(warehouse: Warehouse, name: str) -> str:
    return causes_in_words(warehouse.read(FORECAST_CAUSES, forecast=name).select("cause", "share").rows())


def _between_lines(pairs: pl.DataFrame) -> dict[str, Any] | None:
    if len(pairs) < 2:
        return None
    causing, affected = (_largest(pairs, side, _LINES_SHOWN)["name"].to_list() for side in pairs.columns[:2])
    cells = pairs.filter(pl.col("causing").is_in(causing), pl.col("affected").is_in(affected))
    return {"causing": causing, "affected": affected, "cells": cells}


def recorded(warehouse: Warehouse, days: list[date]) -> dict[str, Any] | None:
    """Means over `days`."""

    def per_day(columns: str, ending: str) -> pl.DataFrame:
        return warehouse.frame(
            f"SELECT {columns}, {_PER_DAY} FROM {_RECORDED} GROUP BY ALL {ending}", {"days": days}
        )

    places = _by_place(per_day("location, hour", "ORDER BY ALL"))
    if not places:
        return None
    n_days = "count(DISTINCT service_date) AS n_days"
    worst = f"ORDER BY per_day_s DESC, 1, 2 LIMIT {_TRAINS_SHOWN}"
    lines = per_day("causing_line AS causing, affected_line AS affected", "ORDER BY ALL").drop_nulls()
    return places | {
        "lines": _between_lines(lines),
        "pairs": per_day(f"causing_train, affected_train, {n_days}", worst).to_dicts(),
        "origins": per_day(f"origin_train, {n_days}", worst).to_dicts(),
    }
