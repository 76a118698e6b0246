"""Learns from the days before a cut, forecasts the days after, and scores the result."""

from collections.abc import Sequence
from datetime import date
from operator import itemgetter

import polars as pl

from assets.base.errors import KnockonError
from assets.base.progress import log
from assets.constraints.refresh import (
    refresh_constraints,
)
from assets.forecasts.forecasting import forecast_each_day, timetable_of
from assets.forecasts.scores import POOLED_HISTORY, TRAIN_HISTORY, Rivals, Scorecard
from assets.model.learning import learn_model, refresh_delay_fits
from assets.model.model import Model
from assets.model.settings import Calibration, ForecastSettings
from assets.records.history import measured_days
from assets.warehouse.database import Warehouse
from assets.warehouse.days import batches
from assets.warehouse.scratch import as_it_was
from quality_checks.tables.backtests import BACKTEST_CALIBRATION, BACKTEST_DAYS, BACKTEST_SCORES
from quality_checks.tables.bookkeeping import DERIVED_DAYS, SERVICE_DAYS
from quality_checks.tables.headways import CONFLICT_EVIDENCE, PLANNED_HEADWAYS
from quality_checks.tables.records import EVENTS

BACKTEST_TABLES = (BACKTEST_SCORES, BACKTEST_DAYS, BACKTEST_CALIBRATION)
LEAST_DAYS = 5
_SHARE_HELD_OUT = 0.2
# A day's evidence depends on that day alone, and its pairs are derived again if the conflicts differ.
_CARRIED_OVER = (EVENTS, SERVICE_DAYS, CONFLICT_EVIDENCE, PLANNED_HEADWAYS, DERIVED_DAYS)


def held_out_days(warehouse: Warehouse, cut: date | None, most_days: int) -> list[date]:
    """The measured days from `cut` on. Without one, the latest fifth; none if there are too few."""
    days = measured_days(warehouse)
    if cut is None:
        return days[-min(int(_SHARE_HELD_OUT * len(days)), most_days) :] if len(days) >= LEAST_DAYS else []
    if not days or not days[0] < cut <= days[-1]:
        known = f"run from {days[0]} to {days[-1]}" if days else "are missing"
        raise KnockonError(
            f"A cut at {cut} leaves nothing to learn from or to test on: actual times {known}."
        )
    return [day for day in days if day >= cut]


def learn_before(warehouse: Warehouse, cut: date, settings: Calibration) -> tuple[Model, Rivals]:
    """The whole pipeline again, in a database that has no later day to leak from."""
    log.info("Backtest: learning from the days before %s", cut)
    with as_it_was(warehouse, _CARRIED_OVER, cut) as past:
        past.execute("DELETE FROM derived_days WHERE table_name = 'primary_delays'")
        refresh_constraints(past, settings)
        refresh_delay_fits(past, settings.model)
        return learn_model(past, settings), Rivals(past)


def model_name(engine: ForecastSettings) -> str:
    return f"{engine.engine}/{engine.train_order}"


def run_backtest(
    warehouse: Warehouse, days: list[date], settings: Calibration, engines: Sequence[ForecastSettings]
) -> None:
    for table in BACKTEST_TABLES:
        warehouse.delete(table)
    if not days:
        return
    model, rivals = learn_before(warehouse, days[0], settings)
    cards = {name: Scorecard(name) for name in (*map(model_name, engines), TRAIN_HISTORY, POOLED_HISTORY)}
    key = ["service_date", "train", "sequence"]
    for batch in batches(warehouse, days):
        measured = warehouse.read(EVENTS, service_date=batch).drop_nulls("delay_s").sort(key)
        for engine in engines:
            for forecast in forecast_each_day(timetable_of(warehouse, batch), model, engine):
                rows = forecast.rows.join(measured.select(*key, "delay_s"), on=key, maintain_order="left")
                cards[model_name(engine)].add(rows, forecast.result.punctuality_band)
        for events in measured.partition_by("service_date"):
            for rival in (TRAIN_HISTORY, POOLED_HISTORY):
                cards[rival].add(rivals.forecast(rival, events))
    scores = pl.concat(card.scores() for card in cards.values())
    to_beat = scores.row(by_predicate=pl.col("model") == TRAIN_HISTORY, named=True)
    ratios = {
        ratio: pl.col(score) / to_beat[score] if to_beat[score] else pl.lit(None)
        for ratio, score in (("crps_ratio", "crps_s"), ("brier_ratio", "brier"))
    }
    warehouse.append(BACKTEST_SCORES, scores.with_columns(**ratios, cut=days[0]))
    warehouse.append(BACKTEST_DAYS, pl.concat(card.days() for card in cards.values()))
    warehouse.append(BACKTEST_CALIBRATION, pl.concat(card.calibration() for card in cards.values()))


def losses(scores: pl.DataFrame, model: str) -> list[str]:
    """Each score on which a rival does better than `model`, in words."""
    by_model = {row["model"]: row for row in scores.iter_rows(named=True)}
    if model not in by_model:
        return []
    found = []
    for score, label in (("crps_s", "CRPS"), ("brier", "Brier score")):
        best = min((by_model[TRAIN_HISTORY], by_model[POOLED_HISTORY]), key=itemgetter(score))
        if best[score] < by_model[model][score]:
            figures = f"{best[score]:.4g} against {by_model[model][score]:.4g}"
            found.append(f"{best['model']} has the better {label} ({figures})")
    return found
