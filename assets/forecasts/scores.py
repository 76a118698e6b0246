"""Scores forecasts of held-out days."""

import numpy as np
import polars as pl

from propagation.base.result import LEVELS, ON_TIME_S

_BY_MEASURE = "^.*punctuality.*$"
_BAND = np.searchsorted(LEVELS, [0.1, 0.9])


class Scorecard:
    """One model's record, gathered a day at a time."""

    def __init__(self, model: str, threshold_s: int = ON_TIME_S) -> None:
        """`threshold_s` is that of the operator's measure."""
        self.model, self._threshold_s = model, threshold_s
        self._totals: list[pl.DataFrame] = []
        self._days: list[pl.DataFrame] = []
        self._under_quantile = np.zeros(len(LEVELS))

    def add(self, rows: pl.DataFrame, band: tuple[float, float] | None = None) -> None:
        """One day's measured events, with their `delay_s` and their forecast."""
        if rows.is_empty():
            return
        quantiles_s = rows["delay_quantiles_s"].list.to_array(len(LEVELS)).to_numpy()
        miss_s = rows["delay_s"].to_numpy()[:, None] - quantiles_s
        self._under_quantile += (miss_s < 0).sum(axis=0) + (miss_s == 0).sum(axis=0) / 2
        chance = pl.col("p_within_3min")
        on_time = (pl.col("delay_s") < ON_TIME_S).cast(pl.Float64)
        punctual = (pl.col("delay_s") < self._threshold_s).cast(pl.Float64)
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
            n_counted=pl.col("counts").cast(pl.Int64),
            forecast_punctuality=pl.col("p_punctual").fill_null(0) * pl.col("counts"),
            observed_punctuality=punctual * pl.col("counts"),
            punctuality_brier=(pl.col("p_punctual").fill_null(0) - punctual) ** 2 * pl.col("counts"),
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

    @property
    def n_days(self) -> int:
        return len(self._days)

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
            pl.exclude("location", "event", "n_events", "n_counted", _BY_MEASURE).sum() / n_events,
            (pl.col(_BY_MEASURE).sum() / pl.col("n_counted").sum()).fill_nan(None),
            model=pl.lit(self.model),
            n_days=self.n_days,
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
