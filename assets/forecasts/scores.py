"""Scores forecasts of held-out days, and supplies the rivals that they must beat."""

import numpy as np
import polars as pl

from assets.base.frames import lookup
from assets.warehouse.database import Warehouse
from propagation.base.result import LEVELS, ON_TIME_S

TRAIN_HISTORY, POOLED_HISTORY = "train_history", "pooled_history"
# A rival uses the first of its groupings in which an event has enough history.
_POOLED = (("location", "event"), ("event",), ())
_GROUPINGS = {
    TRAIN_HISTORY: (("train", "location", "event"), ("line", "location", "event"), *_POOLED),
    POOLED_HISTORY: _POOLED,
}
_LEAST_ROWS = 20
_FORECAST = ("delay_quantiles_s", "p_within_3min")
_BAND = np.searchsorted(LEVELS, [0.1, 0.9])


class Rivals:
    """Forecasts that simply repeat the past: each train's own, or that of all trains at a place."""

    def __init__(self, past: Warehouse) -> None:
        self._history = {
            keys: past.frame(
                f"""SELECT {"".join(f"{key}, " for key in keys)} 1 AS everything,
                           quantile_cont(delay_s, $levels) AS delay_quantiles_s,
                           avg((delay_s < $on_time)::INT) AS p_within_3min
                    FROM events WHERE delay_s IS NOT NULL GROUP BY ALL HAVING count(*) >= $least""",
                {"levels": LEVELS.tolist(), "on_time": ON_TIME_S, "least": _LEAST_ROWS if keys else 1},
            ).drop_nulls()
            for keys in _GROUPINGS[TRAIN_HISTORY]
        }

    def forecast(self, rival: str, events: pl.DataFrame) -> pl.DataFrame:
        keyed = events.select("train", "line", "location", "event", everything=pl.lit(1, pl.Int32))
        found = [lookup(keyed, self._history[keys], [*keys, "everything"]) for keys in _GROUPINGS[rival]]
        return events.with_columns(pl.coalesce(one[name] for one in found).alias(name) for name in _FORECAST)


class Scorecard:
    """One model's record, gathered a day at a time."""

    def __init__(self, model: str) -> None:
        self.model = model
        self._totals: list[pl.DataFrame] = []
        self._days: list[pl.DataFrame] = []
        self._under_quantile = np.zeros(len(LEVELS))

    def add(self, rows: pl.DataFrame, band: tuple[float, float] | None = None) -> None:
        """One day's measured events, with their `delay_s` and their forecast."""
        quantiles_s = rows["delay_quantiles_s"].list.to_array(len(LEVELS)).to_numpy()
        miss_s = rows["delay_s"].to_numpy()[:, None] - quantiles_s
        self._under_quantile += (miss_s < 0).sum(axis=0) + (miss_s == 0).sum(axis=0) / 2
        chance = pl.col("p_within_3min")
        on_time = (pl.col("delay_s") < ON_TIME_S).cast(pl.Float64)
        scored = rows.select(
            "location",
            "event",
            tenth=(chance * 10).floor().clip(0, 9),
            n_events=pl.lit(1, pl.Int64),
            crps_s=2 * np.maximum(LEVELS * miss_s, (LEVELS - 1) * miss_s).mean(axis=1),
            brier=(chance - on_time) ** 2,
            events_in_80_band=((miss_s[:, _BAND[0]] >= 0) & (miss_s[:, _BAND[1]] <= 0)).astype(float),
            forecast_within_3min=chance,
            observed_within_3min=on_time,
        )
        self._totals.append(scored.group_by("location", "event", "tenth", maintain_order=True).sum())
        low, high = (pl.lit(end, pl.Float64) for end in band or (None, None))
        self._days.append(
            rows.select(
                pl.col("service_date").first(),
                model=pl.lit(self.model),
                observed_within_3min=on_time.mean(),
                within_3min=chance.mean(),
                within_3min_p10=low,
                within_3min_p90=high,
            )
        )

    def days(self) -> pl.DataFrame:
        return pl.concat(self._days)

    def scores(self) -> pl.DataFrame:
        places = (
            pl.concat(self._totals).drop("tenth").group_by("location", "event", maintain_order=True).sum()
        )
        n_events = pl.col("n_events").sum()
        covered = pl.col("observed_within_3min").is_between(
            pl.col("within_3min_p10"), pl.col("within_3min_p90")
        )
        error = (pl.col("forecast_within_3min") - pl.col("observed_within_3min")).abs().sum()
        return places.select(
            n_events,
            pl.exclude("location", "event", "n_events").sum() / n_events,
            model=pl.lit(self.model),
            n_days=len(self._days),
            punctuality_error_points=100 * error / n_events,
            days_in_80_band=self.days().select(covered.mean()).to_series(),
        )

    def calibration(self) -> pl.DataFrame:
        tenths = pl.concat(self._totals).drop("location", "event").group_by("tenth").sum().sort("tenth")
        n_events = int(tenths["n_events"].sum())
        by_probability = tenths.select(
            curve=pl.lit("probability"),
            forecast=pl.col("forecast_within_3min") / pl.col("n_events"),
            observed=pl.col("observed_within_3min") / pl.col("n_events"),
            n_events="n_events",
        )
        by_quantile = {
            "curve": "quantile",
            "forecast": LEVELS,
            "observed": self._under_quantile / n_events,
            "n_events": n_events,
        }
        return pl.concat([by_probability, pl.DataFrame(by_quantile)], how="vertical_relaxed").with_columns(
            model=pl.lit(self.model)
        )
