"""Learns from the days before a cut, forecasts the days after, and scores the result."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from operator import itemgetter

import polars as pl

from assets.base.errors import KnockonError
from assets.base.progress import log
from assets.base.threads import one_ahead
from assets.constraints.refresh import refresh_constraints, refresh_evidence
from assets.forecasts.forecasting import forecast_day
from assets.forecasts.recorded_days import known_beforehand
from assets.forecasts.rivals import (
    CHANGE_TABLE,
    ENTRY_RIVALS,
    HISTORY_RIVALS,
    NO_CONFLICTS,
    TRAIN_HISTORY,
    Rivals,
    with_entries,
)
from assets.forecasts.scores import Scorecard
from assets.model.learning import learn_model, refresh_delay_fits
from assets.model.model import Model
from assets.model.settings import Calibration, ForecastSettings
from assets.records.history import measured_days
from assets.scenarios.format import Scenario
from assets.scenarios.planning import DayPlan, Planner
from assets.timetables.usual import usual_calls
from assets.warehouse.database import Warehouse
from assets.warehouse.days import batches
from assets.warehouse.scratch import as_it_was
from quality_checks.schema import Table
from quality_checks.tables.backtests import (
    BACKTEST_CALIBRATION,
    BACKTEST_DAYS,
    BACKTEST_SCORES,
    ENTRY_BACKTEST_SCORES,
)
from quality_checks.tables.bookkeeping import DERIVED_DAYS, SERVICE_DAYS
from quality_checks.tables.headways import CONFLICT_EVIDENCE
from quality_checks.tables.records import EVENTS

BACKTEST_TABLES = (BACKTEST_SCORES, BACKTEST_DAYS, BACKTEST_CALIBRATION, ENTRY_BACKTEST_SCORES)
LEAST_DAYS = 5
_SHARE_HELD_OUT = 0.2
# All that it reads. A day's evidence depends on that day alone.
BACKTEST_INPUTS = (EVENTS, SERVICE_DAYS, CONFLICT_EVIDENCE, DERIVED_DAYS)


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


def learn_before(
    warehouse: Warehouse, cut: date, settings: Calibration, threshold_s: int
) -> tuple[Model, Rivals]:
    """The whole pipeline again, in a database that has no later day to leak from."""
    log.info("Backtest: learning from the days before %s", cut)
    with as_it_was(warehouse, BACKTEST_INPUTS, cut) as past:
        past.execute("DELETE FROM derived_days WHERE table_name <> ?", [CONFLICT_EVIDENCE.name])
        # The other steps come to this later, so with a head start each side finds the other's frames made.
        refresh_evidence(past)
        refresh_constraints(past, settings)
        refresh_delay_fits(past, settings.model, until_chosen=True)
        return learn_model(past, settings), Rivals(past, threshold_s)


def model_name(engine: ForecastSettings) -> str:
    return f"{engine.engine}/{engine.train_order}"


def score_days(
    warehouse: Warehouse,
    days: list[date],
    model: Model,
    rivals: Rivals,
    engines: Sequence[ForecastSettings],
    *,
    entries: bool,
) -> list[Scorecard]:
    """The engines' and their rivals'. With `entries` those are given, and not scored."""
    usual = usual_calls(warehouse, days[0])
    planner = Planner(Scenario(), model, engines[0], usual=usual)
    contenders = {model_name(engine): engine for engine in engines}
    if entries:
        contenders[NO_CONFLICTS] = engines[0]
    repeaters = ENTRY_RIVALS if entries else HISTORY_RIVALS
    cards = {name: Scorecard(name, engines[0].measure.threshold_s) for name in (*contenders, *repeaters)}

    def planned_days() -> Iterator[tuple[DayPlan, pl.DataFrame, pl.DataFrame]]:
        for batch in batches(warehouse, days):
            events = warehouse.read(EVENTS, service_date=batch)
            timetable = known_beforehand(events, usual, entries=entries)
            measured = with_entries(events).drop_nulls("delay_s")
            if entries:
                measured = measured.filter(~pl.col("is_entry")).drop_nulls("entry_delay_s")
            for plan in planner.plans(timetable):
                yield plan, timetable, measured.filter(service_date=plan.day)

    for done, (plan, timetable, measured) in enumerate(one_ahead(planned_days()), 1):
        log.info("Backtest: forecasting day %d of %d", done, len(days))
        alone = replace(plan, network=plan.network.without_interaction())
        for name, engine in contenders.items():
            forecast = forecast_day(alone if name == NO_CONFLICTS else plan, timetable, engine)
            rows = forecast.rows.join(
                measured.select(*EVENTS.key, "delay_s"), on=EVENTS.key, maintain_order="left"
            )
            # The band of a day includes its entries.
            cards[name].add(rows, None if entries else forecast.result.punctuality_band)
        # No rival may learn from an event's name that a pass became a stop.
        counted = forecast.rows.select(*EVENTS.key, "counts", event="expected_event").unique(EVENTS.key)
        measured = measured.drop("event").join(counted, on=EVENTS.key, maintain_order="left")
        for rival in repeaters if len(measured) else ():
            cards[rival].add(rivals.forecast(rival, measured))
    return [card for card in cards.values() if card.n_days]


def score_table(cards: list[Scorecard], to_beat: str, cut: date) -> pl.DataFrame:
    if not cards:
        return pl.DataFrame()
    scores = pl.concat(card.scores() for card in cards)
    rival = scores.row(by_predicate=pl.col("model") == to_beat, named=True)
    ratios = {
        ratio: pl.col(score) / rival[score] if rival[score] else pl.lit(None)
        for ratio, score in (("crps_ratio", "crps_s"), ("brier_ratio", "brier"))
    }
    return scores.with_columns(**ratios, cut=cut)


def backtest_tables(
    warehouse: Warehouse,
    days: list[date],
    settings: Calibration,
    engines: Sequence[ForecastSettings],
    *,
    only_entries: bool = False,
) -> dict[Table, pl.DataFrame]:
    """The rows that replace each table's. The warehouse is only read."""
    tables = dict.fromkeys((ENTRY_BACKTEST_SCORES,) if only_entries else BACKTEST_TABLES, pl.DataFrame())
    if not days:
        return tables
    model, rivals = learn_before(warehouse, days[0], settings, engines[0].measure.threshold_s)
    cards = score_days(warehouse, days, model, rivals, engines, entries=True)
    tables[ENTRY_BACKTEST_SCORES] = score_table(cards, CHANGE_TABLE, days[0])
    if only_entries:
        return tables
    cards = score_days(warehouse, days, model, rivals, engines, entries=False)
    return tables | {
        BACKTEST_SCORES: score_table(cards, TRAIN_HISTORY, days[0]),
        BACKTEST_DAYS: pl.concat(card.days() for card in cards),
        BACKTEST_CALIBRATION: pl.concat(card.calibration() for card in cards),
    }


def losses(scores: pl.DataFrame, model: str) -> list[str]:
    """Each score on which a rival does better than `model`, in words."""
    by_model = {row["model"]: row for row in scores.iter_rows(named=True)}
    if model not in by_model:
        return []
    found = []
    for score, label in (("crps_s", "CRPS"), ("brier", "Brier score")):
        best = min(
            (by_model[rival] for rival in (*HISTORY_RIVALS, *ENTRY_RIVALS) if rival in by_model),
            key=itemgetter(score),
        )
        if best[score] < by_model[model][score]:
            figures = f"{best[score]:.4g} against {by_model[model][score]:.4g}"
            found.append(f"{best['model']} has the better {label} ({figures})")
    return found
