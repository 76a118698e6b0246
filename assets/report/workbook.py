"""The report's main tables as a workbook, in full and under the names that they have in the database."""

from pathlib import Path
from typing import Any

import polars as pl
import polars.selectors as cs

from assets.advice.comparing import comparison
from assets.base.workbooks import CELL_CHARACTERS, SHEET_ROWS, write_workbook
from assets.warehouse.database import Warehouse
from quality_checks.schema import Table
from quality_checks.tables import diagnosis
from quality_checks.tables.forecasts import FORECAST_CAUSES, FORECAST_SUMMARIES, FORECASTS
from quality_checks.tables.what_if import ADVICE_CHANGES, COMPARISONS, RETIMINGS

# More would take longer to write than all the rest of the report.
_MOST_ROWS = min(50_000, SHEET_ROWS - 1)
_LEAST_HOLD_S = 1
_GROUPS = {"Locations": "location", "Lines": "line", "Hours": "hour", "Trains": "train"}


def _tables(
    warehouse: Warehouse, name: str, against: str | None
) -> dict[str, tuple[Table, pl.DataFrame, str]]:
    """Each sheet's table, its rows with the most important first, and what those are."""

    def whole(table: Table, *order: str | pl.Expr) -> tuple[Table, pl.DataFrame, str]:
        return table, warehouse.read(table, forecast=name).sort(*order), table.description

    summaries = warehouse.read(FORECAST_SUMMARIES, forecast=name).sort("dimension", "value")
    parts = warehouse.read(diagnosis.FORECAST_DELAY_PARTS, forecast=name).sort("train", "sequence")
    _, holds, hold_words = whole(diagnosis.FORECAST_HOLDS, -pl.col("held_s"), "train", "sequence")
    sheets = {
        "Weak points": whole(diagnosis.WEAK_POINTS, "rank"),
        "Overall": (FORECAST_SUMMARIES, summaries.filter(dimension="all"), "All events of the forecast."),
        **{
            title: (FORECAST_SUMMARIES, summaries.filter(dimension=one), f"The forecast by {one}.")
            for title, one in _GROUPS.items()
        },
        "Why late": (
            diagnosis.FORECAST_DELAY_PARTS,
            parts.unique("train", keep="last").sort(-pl.col("mean_delay_s"), "train"),
            "Each train's mean delay at its last event, split by origin.",
        ),
        "Who holds whom": (
            diagnosis.FORECAST_HOLDS,
            holds.filter(pl.col("held_s") >= _LEAST_HOLD_S),
            f"{hold_words} Mean waits under {_LEAST_HOLD_S} s are left out.",
        ),
        "Causes": whole(FORECAST_CAUSES, -pl.col("share")),
        "Connections and turnarounds": whole(diagnosis.FORECAST_LINKS, "kind", "p_holds", "planned"),
        "Thin buffers": whole(diagnosis.FORECAST_THIN_BUFFERS, -pl.col("held_s"), "planned"),
        "Critical points": whole(diagnosis.FORECAST_CRITICAL_POINTS, -pl.col("held_s"), "planned"),
        "Capacity": whole(diagnosis.FORECAST_LINE_CAPACITY, -pl.col("utilisation")),
        "Advice": whole(ADVICE_CHANGES, "change"),
        "Retimings": whole(RETIMINGS, "rank"),
    }
    if against is not None:
        rows = comparison(warehouse, against, name).select(COMPARISONS.column_names)
        sheets["Comparison"] = (COMPARISONS, rows, COMPARISONS.description)
    return {title: sheet for title, sheet in sheets.items() if len(sheet[1])}


def _for_cells(rows: pl.DataFrame) -> pl.DataFrame:
    return (
        rows.drop("forecast", strict=False)
        .head(_MOST_ROWS)
        .with_columns(
            cs.list().cast(pl.List(pl.String)).list.join(", "),
            cs.datetime().dt.replace_time_zone(None),
            cs.float().fill_nan(None),
        )
        .with_columns(cs.string().str.head(CELL_CHARACTERS))
    )


def write_report_workbook(
    warehouse: Warehouse, about: dict[str, Any] | None, against: str | None, path: Path
) -> None:
    tables = _tables(warehouse, about["forecast"], against) if about else {}
    facts = [
        ("Notice", warehouse.get_property("notice")),
        ("Forecast", about["forecast"] if about else "There is none yet."),
        ("Against", against),
        ("Days", about and f"{about['first_day']} to {about['last_day']}"),
        ("Punctuality counts", about and (about["measure"] or "events under 3 min late")),
        ("Times are in", warehouse.timezone),
        *(("Note", note) for note in (about["notes"] if about else [])),
        *(
            (title, words + f" The first {_MOST_ROWS:,} of {table.name}." * (len(rows) > _MOST_ROWS))
            for title, (table, rows, words) in tables.items()
        ),
    ]
    columns = [
        (title, column)
        for title, (table, _, _) in tables.items()
        for column in table.columns
        if column != FORECASTS.columns[0]
    ]
    meanings = [(title, column.name, column.meaning) for title, column in columns]
    sheets = {
        "About": pl.DataFrame(facts, dict.fromkeys(("item", "text"), pl.String), orient="row").drop_nulls(),
        **{title: rows for title, (_, rows, _) in tables.items()},
        "Columns": pl.DataFrame(
            meanings, dict.fromkeys(("sheet", "column", "meaning"), pl.String), orient="row"
        ),
    }
    formats = {
        column.name: "0.00%" if column.between == (0, 1) else "0.0" if column.name.endswith("_s") else "0.000"
        for _, column in columns
        if column.type == "DOUBLE"
    }
    write_workbook({title: _for_cells(rows) for title, rows in sheets.items()}, path, formats)
