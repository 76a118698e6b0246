"""Replays days of the history through the model, and corrects what the parts got wrong together."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import polars as pl

from assets.model.model import Model
from assets.model.network import build_network, expected_day, with_wider_days
from assets.model.observations import Observations
from assets.model.rounding import as_recorded, thresholds_needed
from assets.model.settings import ForecastSettings
from assets.timetables.context import WEEKEND
from assets.timetables.recorded import on_planned_tracks
from assets.timetables.usual import usual_calls
from assets.warehouse.database import Warehouse
from propagation.base.arrays import Array
from propagation.base.result import ON_TIME_S, Result
from propagation.delays.primary import Scores
from propagation.engines import propagate
from quality_checks.tables.records import EVENTS

_LEAST_DAYS_FOR_SPREAD = 10
_REPLAYS = 6
_SAMPLES, _RUNS = 1_000_000, (64, 400)
# In normal scores of every primary delay. More than this is no small correction, and is left to be seen.
_PROBE, _LARGEST_LEVEL = 0.05, 0.15
_MOST_FOR_MONTHS = 0.25
_WIDEST = 2.0
# The 10th and 90th percentiles of a normal distribution are this many standard deviations apart.
_BAND_SIGMAS = 2.563


class _Replay:
    """A day of the history, as a forecast would have had it."""

    def __init__(self, records: pl.DataFrame, usual: pl.DataFrame, model: Model, seed: int) -> None:
        settings = ForecastSettings(thin_days=True, **dict(model.settings.links))
        day = on_planned_tracks(records.filter(~pl.col("cancelled")), usual)
        day = day.with_columns(entry_delay_s=pl.lit(None, pl.Float64))
        _, events, headways = expected_day(day, model, settings, usual)
        self._network = build_network(events, headways, model, settings)
        self._events = events.select("planned_s", "resolution_s", "delay_s", "built_in_spread")
        self._seed = seed

    def _result(self, scores: Scores) -> Result:
        return propagate(
            replace(self._network, scores=scores),
            runs=int(np.clip(_SAMPLES / len(self._events), *_RUNS)),
            seed=self._seed,
            thresholds_s=thresholds_needed([ON_TIME_S], self._events),
        )

    def variances(self) -> list[float]:
        """Of the day's punctuality, with day effects and without."""
        scores = self._network.scores
        bands = (
            self._result(one).punctuality_band for one in (scores, replace(scores, day_effects=np.zeros(1)))
        )
        return [float(np.ptp(band or 0) / _BAND_SIGMAS) ** 2 for band in bands]

    def share(self, scale: float, level: float) -> float:
        """Of the recorded events that are on time, with those corrections."""
        scores, events = with_wider_days(self._network.scores, scale), self._events
        result = self._result(
            replace(scores, mean=scores.mean + level / events["built_in_spread"].to_numpy())
        )
        on_time = as_recorded(result, events, [ON_TIME_S]).within[ON_TIME_S]
        return float(on_time[events["delay_s"].is_not_null()].mean())


def _expected(observed: pl.DataFrame, observations: Observations) -> Array:
    """Each day's punctuality as far as its kind explains it: weekend or not, and how thin."""
    kinds = observed.select(pl.lit(1.0), WEEKEND.cast(pl.Float64), thinness=observations.thinness).to_numpy()
    root_weight = np.sqrt(observations.day_weight)
    return (
        kinds @ np.linalg.lstsq(kinds * root_weight[:, None], observed["share"].to_numpy() * root_weight)[0]
    )


def _variance_of_a_new_day(surprises: pl.DataFrame) -> float:
    """Months differ too, and a few of them leave the next one's level uncertain."""
    month = pl.col("service_date").dt.truncate("1mo")
    months = surprises.group_by(month, maintain_order=True).agg(pl.col("share").mean(), pl.len())
    between = np.average(months["share"] ** 2, weights=months["len"])
    variance = float(surprises["share"].to_numpy().var(ddof=2))
    return variance + min(2 * between / max(len(months) - 1, 1), _MOST_FOR_MONTHS * variance)


def corrected_by_replay(model: Model, warehouse: Warehouse, observations: Observations) -> Model:
    """Match the level of punctuality, and how much it varies from day to day.

    The day effects alone are too narrow: they miss trouble that hits many trains for only part of a day.
    """
    days = observations.days
    observed = warehouse.frame(
        """SELECT service_date, avg((delay_s < ?)::INT) AS share FROM events
           WHERE service_date IN (SELECT unnest(?::DATE[])) GROUP BY ALL ORDER BY ALL""",
        [ON_TIME_S, days],
    )
    expected = _expected(observed, observations)
    # An even sample of the days by weight, with its share of weekends and of thin days.
    by_kind = np.lexsort((observations.thinness, observed.select(WEEKEND).to_series()))
    weight = np.cumsum(observations.day_weight[by_kind])
    picks = by_kind[np.searchsorted(weight, (np.arange(_REPLAYS) + 0.5) / _REPLAYS * weight[-1])]
    picks = picks if len(days) > _REPLAYS else np.arange(len(days))
    usual = usual_calls(warehouse, days[-1] + timedelta(1))
    replays = [
        _Replay(warehouse.read(EVENTS, service_date=days[pick]), usual, model, int(pick)) for pick in picks
    ]
    scale = 1.0
    if len(days) >= _LEAST_DAYS_FOR_SPREAD and any(model.constants.day_effects):
        varied, steady = np.mean([replay.variances() for replay in replays], axis=0)
        variance = _variance_of_a_new_day(observed.with_columns(pl.col("share") - pl.Series(expected)))
        if varied > steady:
            scale = float(np.sqrt(np.clip((variance - steady) / (varied - steady), 1, _WIDEST**2)))
    errors = np.array([replay.share(scale, 0) for replay in replays]) - expected[picks]
    # Where timetables differ from day to day, so do the errors, and their mean says little.
    doubt = errors.var() / max(len(errors) - 1, 1)
    bias = errors.mean() * max(1 - doubt / (errors.mean() ** 2 + 1e-12), 0)
    level = 0.0
    if bias:
        probe = float(np.copysign(_PROBE, bias))
        probed = np.mean([replay.share(scale, probe) for replay in replays] - expected[picks])
        fall = (errors.mean() - probed) / probe
        level = float(np.clip(bias / fall, -_LARGEST_LEVEL, _LARGEST_LEVEL)) if fall > 0 else 0.0
    return replace(
        model,
        constants=replace(model.constants, level=level, day_scale=scale, replay_error=float(errors.mean())),
    )


def replay_in_words(points: float) -> str:
    return (
        f"Replayed without correction, the history comes out {abs(points):.1f} points"
        f" {'more' if points > 0 else 'less'} punctual than it was."
    )
