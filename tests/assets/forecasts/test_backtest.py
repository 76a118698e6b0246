from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from scipy import stats

from assets.base.errors import KnockonError
from assets.forecasts.backtest import backtest_tables, held_out_days, losses
from assets.forecasts.scores import Scorecard
from propagation.base.result import LEVELS
from quality_checks.tables.backtests import (
    BACKTEST_CALIBRATION,
    BACKTEST_DAYS,
    BACKTEST_SCORES,
    ENTRY_BACKTEST_SCORES,
)
from tests.railways import DAY, DEFAULTS, derive_delays, load, queueing_line

CUT = DAY + timedelta(16)
OURS = "simulation/dispatch"


def run_backtest(warehouse, *arguments):
    for table, rows in backtest_tables(warehouse, *arguments).items():
        warehouse.replace(table, rows)


def backtest(warehouse, records):
    derive_delays(load(warehouse, records))
    run_backtest(
        warehouse,
        held_out_days(warehouse, CUT, 20),
        DEFAULTS.calibration,
        [DEFAULTS.forecast.changed(runs=100)],
    )
    forecasts = warehouse.read(BACKTEST_DAYS).drop("observed_within_3min").sort("model", "service_date")
    chances = warehouse.read(BACKTEST_CALIBRATION, curve="probability").select(
        "model", "forecast", "n_events"
    )
    return (
        forecasts,
        chances.sort("model", "forecast"),
        warehouse.read(BACKTEST_SCORES, model=OURS)["crps_s"].item(),
    )


def test_held_out_actual_times_cannot_change_the_forecast(warehouse):
    records = queueing_line()
    # Another railway altogether: other headways, other delays, on the same plan.
    other = queueing_line(headway_s=40, mean_delay_s=400).sort("service_date", "train", "sequence")
    records = records.sort("service_date", "train", "sequence")
    assert other["planned"].equals(records["planned"])
    changed = records.with_columns(
        actual=pl.when(pl.col("service_date") >= CUT).then(other["actual"]).otherwise("actual")
    )
    days, chances, crps_s = backtest(warehouse, records)
    other_days, other_chances, other_crps_s = backtest(warehouse, changed)
    assert days.equals(other_days)
    assert chances.equals(other_chances)
    assert other_crps_s > 2 * crps_s


def test_scores_match_their_closed_forms():
    n, sigma_s = 40_000, 200
    chance = stats.norm.cdf(180 / sigma_s)
    quantiles_s = sigma_s * stats.norm.ppf(LEVELS)
    rows = pl.DataFrame({"delay_s": np.random.default_rng(0).normal(0, sigma_s, n)}).with_columns(
        service_date=DAY,
        location=pl.lit("A"),
        event=pl.lit("pass"),
        p_within_3min=chance,
        p_punctual=chance,
        counts=True,
        delay_quantiles_s=pl.lit(quantiles_s.tolist()),
    )
    card = Scorecard("truth")
    card.add(rows, (0.0, 0.5))
    scores = card.scores().row(0, named=True)
    # The expected pinball loss of a normal distribution at its own quantile is sigma times the density there.
    assert scores["crps_s"] == pytest.approx(
        2 * sigma_s * stats.norm.pdf(stats.norm.ppf(LEVELS)).mean(), rel=0.01
    )
    assert scores["brier"] == pytest.approx(chance * (1 - chance), rel=0.02)
    assert scores["events_in_80_band"] == pytest.approx(0.8, abs=0.01)
    assert scores["punctuality_error_points"] == pytest.approx(
        100 * abs(chance - (rows["delay_s"] < 180).mean())
    )
    assert scores["days_in_80_band"] == 0
    curves = card.calibration()
    assert curves["observed"].to_numpy() == pytest.approx(curves["forecast"].to_numpy(), abs=0.01)


def test_the_demo_s_forecast_beats_both_rivals(demo):
    scores = demo.read(BACKTEST_SCORES)
    assert set(scores["model"]) == {OURS, "train_history", "pooled_history"}
    assert losses(scores, OURS) == []
    assert scores.filter(model=OURS)["events_in_80_band"].item() == pytest.approx(0.8, abs=0.04)


def test_a_loss_to_a_rival_is_named(demo):
    scores = demo.read(BACKTEST_SCORES).with_columns(
        brier=pl.when(model="pooled_history").then(0.01).otherwise("brier")
    )
    (loss,) = losses(scores, OURS)
    assert loss.startswith("pooled_history has the better Brier score")


def test_a_cut_outside_the_records_is_refused(demo):
    with pytest.raises(KnockonError, match="actual times run from 2025-04-07 to 2025-06-05"):
        held_out_days(demo, DAY, 20)


def test_given_the_entries_the_engine_beats_its_rivals_on_the_demo(demo):
    scores = {row["model"]: row for row in demo.read(ENTRY_BACKTEST_SCORES).to_dicts()}
    assert scores[OURS]["crps_s"] < min(scores[rival]["crps_s"] for rival in ("no_conflicts", "change_table"))
    assert scores["change_table"]["crps_ratio"] == 1 < scores["same_delay"]["crps_ratio"]
    kept = demo.frame(
        """SELECT avg(abs(delay_s - entry_s)), count(*) FROM (
               SELECT *, first(delay_s) OVER (PARTITION BY service_date, train ORDER BY sequence) AS entry_s
               FROM events WHERE service_date >= ?
           ) WHERE sequence > 1 AND delay_s - entry_s IS NOT NULL""",
        [scores[OURS]["cut"]],
    )
    # The CRPS of a forecast without spread is its absolute error.
    assert (scores["same_delay"]["crps_s"], scores[OURS]["n_events"]) == pytest.approx(kept.row(0))


def test_the_backtest_scores_the_operator_s_measure(warehouse):
    records = queueing_line()
    derive_delays(load(warehouse, records))
    engine = DEFAULTS.forecast.changed(runs=100, measure={"events": "destination", "threshold_s": 60})
    run_backtest(warehouse, held_out_days(warehouse, CUT, 20), DEFAULTS.calibration, [engine])
    delay_s = (pl.col("actual") - pl.col("planned")).dt.total_seconds()
    observed = (
        records.filter(pl.col("service_date") >= CUT, location="B").select((delay_s < 60).mean()).item()
    )
    scores = warehouse.read(BACKTEST_SCORES)
    assert scores["observed_punctuality"].to_list() == pytest.approx([observed] * 3)
    assert scores["forecast_punctuality"].to_list() == pytest.approx([observed] * 3, abs=0.08)
