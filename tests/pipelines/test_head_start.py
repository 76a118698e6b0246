import os
from contextlib import closing

import dagster as dg
import pytest
from polars.testing import assert_frame_equal

from assets.base.second_process import Meanwhile
from assets.forecasts.assets import BacktestConfig, backtest_work
from assets.warehouse.migrations import create_warehouse
from pipelines import head_start
from pipelines.settings import Settings
from tests.railways import load, queueing_line

STEP = "backtest_scores"


@pytest.fixture(autouse=True)
def any_history_will_do(monkeypatch):
    monkeypatch.setattr(head_start, "_LEAST_EVENTS", 0)
    monkeypatch.setattr(os, "cpu_count", lambda: 2)


def outcome(warehouse, left, **config):
    run = dg.DagsterRun("refresh", run_config={"ops": {STEP: {"config": config}}})
    with closing(Meanwhile()) as meanwhile:
        head_start.head_start(run, warehouse, Settings(), meanwhile)(left)
        return meanwhile.result(STEP, lambda: None)


@pytest.mark.slow
def test_the_backtest_with_a_head_start_finds_what_it_would_in_its_turn(tmp_path):
    folder, settings = tmp_path / "it's [a]=1", Settings()
    folder.mkdir()
    with closing(create_warehouse(folder / "knockon.duckdb")) as warehouse:
        load(warehouse, queueing_line(days=6)).remember_timezone("Asia/Kolkata")
        early = outcome(warehouse, {STEP, "links"}, runs=7)
        sections = settings.calibration, settings.forecast, settings.backtest
        *_, work = backtest_work(BacktestConfig(runs=7), warehouse, *sections)
        for table, rows in work(warehouse).items():
            assert len(rows)
            assert_frame_equal(early[table], rows)


@pytest.mark.parametrize("left", [{STEP, "events"}, {STEP}, {"links", "report"}])
def test_it_does_not_begin_before_its_inputs_or_unasked_or_with_nothing_to_run_beside(warehouse, left):
    assert outcome(warehouse, left) is None


@pytest.mark.parametrize("cut", [{"env": "CUT"}, "soon"])
def test_config_that_is_wrong_or_from_the_environment_is_left_to_the_step(warehouse, cut):
    assert outcome(warehouse, {STEP, "links"}, cut=cut) is None


@pytest.mark.parametrize(("limit", "n_events"), [("_MOST_EVENTS", 100), ("_LEAST_EVENTS", 10**6)])
def test_it_waits_its_turn_with_a_large_history_or_a_small_one(warehouse, monkeypatch, limit, n_events):
    monkeypatch.setattr(head_start, limit, n_events)
    assert outcome(load(warehouse, queueing_line(days=1)), {STEP, "links"}) is None
