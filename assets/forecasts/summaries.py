"""Adds a forecast up by location, line, category, hour and train, one day at a time."""

import numpy as np
import polars as pl
from scipy import sparse

from assets.base.frames import ids_in
from propagation.base.arrays import Array
from propagation.base.result import LEVELS, Result
from quality_checks.tables.forecasts import DIMENSIONS

_MEANS = {
    "within_3min": "p_within_3min",
    "within_5min": "p_within_5min",
    "within_6min": "p_within_6min",
    "within_threshold": "p_within_threshold",
    "mean_delay_s": "mean_delay_s",
    "knock_on_s": "knock_on_s",
    "held_s": "held_s",
}
# Medians come from a histogram whose bins are 2 s wide near the plan and 3% wide far from it.
_BIN_DELAYS_S = 60 * np.sinh(np.arange(-255, 256) / 32)
_BIN_EDGES_S = (_BIN_DELAYS_S[1:] + _BIN_DELAYS_S[:-1]) / 2


def _groups_of(events: pl.DataFrame) -> pl.DataFrame:
    """Each event's group in each dimension, one dimension after another."""
    values = events.with_columns(all=pl.lit(None), hour=pl.col("hour").cast(pl.String).str.zfill(2))
    return pl.concat(
        values.select(dimension=pl.lit(name), value=pl.col(name).cast(pl.String)) for name in DIMENSIONS
    )


class Summaries:
    def __init__(self) -> None:
        self._groups = pl.DataFrame(schema={"id": pl.UInt32, "dimension": pl.String, "value": pl.String})
        self._sums: dict[str, Array] = {}
        self._n_days = 0

    def add(self, rows: pl.DataFrame, result: Result) -> None:
        """One day's rows of `forecast_events`, with their `hour`."""
        members = _groups_of(rows)
        groups = pl.concat([self._groups.drop("id"), members]).unique(maintain_order=True)
        self._groups = groups.with_row_index("id")
        n_events = len(rows)
        event = np.tile(np.arange(n_events), len(DIMENSIONS))
        weights = sparse.csr_array(
            (rows["run_probability"].to_numpy()[event], (ids_in(self._groups, members), event)),
            (len(groups), n_events),
        )
        bins = np.searchsorted(_BIN_EDGES_S, result.quantiles_s).ravel()
        histogram = sparse.csr_array(
            (np.ones(len(bins)), (np.repeat(np.arange(n_events), len(LEVELS)), bins)),
            (n_events, len(_BIN_DELAYS_S)),
        )
        counts = rows["counts"].to_numpy()[:, None]
        sums = {
            "n_counted": weights @ counts,
            "punctual": weights @ rows.select(pl.col("p_punctual").fill_null(0)).to_numpy(),
            "n_events": weights @ np.ones((n_events, 1)),
            "means": weights @ rows.select(_MEANS.values()).to_numpy(),
            "histogram": (weights @ histogram).toarray(),
        }
        if batches := result.batches:
            by_batch = {
                "within_3min": batches.on_time,
                "mean_delay_s": batches.mean_delay_s,
                "knock_on_s": batches.knock_on_s,
                "punctuality": batches.punctual * counts.T,
            }
            sums |= {name: weights @ values.T for name, values in by_batch.items()}
        for name, values in sums.items():
            earlier = self._sums.get(name, values[:0])
            values[: len(earlier)] += earlier
            self._sums[name] = values
        self._n_days += 1

    def _per_counted(self, name: str) -> pl.Series:
        n_counted = self._sums["n_counted"]
        return pl.Series(self._sums[name] / np.where(n_counted > 0, n_counted, np.nan))

    def rows(self) -> pl.DataFrame:
        """Of `forecast_summaries`, without the forecast's name."""
        n_events = self._sums["n_events"]
        cumulative = self._sums["histogram"].cumsum(axis=1)
        median = np.argmax(cumulative >= cumulative[:, -1:] / 2, axis=1)
        means = pl.DataFrame(
            self._sums["means"] / np.maximum(n_events, 1e-300), schema=list(_MEANS), orient="row"
        )
        return (
            self._groups.with_columns(
                *means,
                punctuality=self._per_counted("punctual").arr.first().fill_nan(None).clip(0, 1),
                n_events=n_events[:, 0],
                median_delay_s=_BIN_DELAYS_S[median].round(),
            )
            .with_columns(
                pl.col("^within_.*$").clip(0, 1),
                knock_on_share=(pl.col("knock_on_s") / pl.col("mean_delay_s")).fill_nan(0).clip(0, 1),
                held_min_per_day=pl.col("held_s") * pl.col("n_events") / 60 / self._n_days,
            )
            .sort("dimension", "value")
        )

    def batch_rows(self) -> pl.DataFrame:
        """Of `forecast_batches`; none for an analytic engine."""
        if "within_3min" not in self._sums:
            return self._groups.clear()
        n_events = np.maximum(self._sums["n_events"], 1e-300)
        names = ("within_3min", "mean_delay_s", "knock_on_s")
        return self._groups.with_columns(
            *(pl.Series(name, self._sums[name] / n_events).arr.to_list() for name in names),
            punctuality=self._per_counted("punctuality").arr.to_list(),
        )
