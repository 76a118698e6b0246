"""The change from one stored forecast to another, with its sampling error."""

import numpy as np
import polars as pl
import scipy  # Loads scipy.stats on first use, which spares every other command.

from assets.forecasts.requests import stored_forecast
from assets.warehouse.database import Warehouse
from propagation.base.arrays import Array
from quality_checks.tables.forecasts import FORECAST_BATCHES, FORECAST_SUMMARIES
from quality_checks.tables.what_if import COMPARISONS, MEASURES

_GROUP = ["dimension", "value"]
_DIFFERENCES = {
    ("first_day", "last_day"): "They are for different days, which have different random numbers.",
    ("engine", "train_order"): "They come from different engines, which is itself a cause of change.",
    ("seed", "runs"): "They differ in seed or runs. With the same random numbers the intervals are narrower.",
    ("given",): "Only one of them was given the entry delays.",
    ("measure",): "They measure punctuality differently, so that change means nothing.",
    ("model",): "The model was learned again between them, which is itself a cause of change.",
}


def margin(by_batch: Array) -> Array:
    """Half the width of the 95% confidence interval of the mean over the last axis."""
    n_batches = by_batch.shape[-1]
    return scipy.stats.t.ppf(0.975, n_batches - 1) * by_batch.std(axis=-1, ddof=1) / np.sqrt(n_batches)


def _by_batch(warehouse: Warehouse, forecast: str, groups: pl.DataFrame, measure: str) -> Array | None:
    """(groups, batches); None if the forecast was not sampled."""
    batches = warehouse.read(FORECAST_BATCHES, forecast=forecast)
    if not batches[measure].count():
        return None
    n_batches = len(batches[measure][0])
    lists = groups.join(batches, on=_GROUP, how="left", nulls_equal=True, maintain_order="left")[measure]
    return lists.fill_null([np.nan] * n_batches).list.to_array(n_batches).to_numpy()


def _margin_of_change(a: Array | None, b: Array | None) -> Array | float:
    sampled = [by_batch for by_batch in (a, b) if by_batch is not None]
    if not sampled or min(by_batch.shape[1] for by_batch in sampled) < 2:
        return np.nan
    if a is not None and b is not None and a.shape == b.shape:
        # Batch by batch, so that the luck which the two forecasts share cancels.
        return margin(b - a)
    return np.sqrt(sum(margin(by_batch) ** 2 for by_batch in sampled))


def comparison(warehouse: Warehouse, a: str, b: str) -> pl.DataFrame:
    """Rows of `comparisons`."""
    first, second = (
        warehouse.read(FORECAST_SUMMARIES, forecast=stored_forecast(warehouse, name)["forecast"])
        .filter(pl.col("n_events") > 0)
        .select(*_GROUP, pl.col("n_events", *MEASURES).name.suffix(side))
        for name, side in ((a, "_a"), (b, "_b"))
    )
    rows = first.join(second, on=_GROUP, how="full", nulls_equal=True, coalesce=True).sort(_GROUP)
    for measure in MEASURES:
        change = pl.col(f"{measure}_b") - pl.col(f"{measure}_a")
        error = _margin_of_change(
            *(_by_batch(warehouse, name, rows.select(_GROUP), measure) for name in (a, b))
        )
        half = pl.Series(np.broadcast_to(error, len(rows))).fill_nan(None)
        rows = rows.with_columns(
            change.alias(f"{measure}_change"),
            (change - half).alias(f"{measure}_low"),
            (change + half).alias(f"{measure}_high"),
        )
    return rows.with_columns(pl.col("^n_events_.$").fill_null(0), forecast_a=pl.lit(a), forecast_b=pl.lit(b))


def store_comparison(warehouse: Warehouse, a: str, b: str) -> None:
    warehouse.replace(COMPARISONS, comparison(warehouse, a, b), forecast_a=a, forecast_b=b)


def caveats(warehouse: Warehouse, a: str, b: str) -> list[str]:
    """What else, besides timetable and scenario, differs between two forecasts."""
    first, second = stored_forecast(warehouse, a), stored_forecast(warehouse, b)
    return [words for keys, words in _DIFFERENCES.items() if any(first[key] != second[key] for key in keys)]
