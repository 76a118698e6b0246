from contextlib import closing

import dagster as dg
import pytest

from assets.base.errors import KnockonError
from assets.base.threads import Meanwhile
from pipelines import head_start
from pipelines.settings import Settings
from tests.railways import load, queueing_line

STEP = "backtest_scores"


def outcome(warehouse, left, **config):
    run = dg.DagsterRun("refresh", run_config={"ops": {STEP: {"config": config}}})
    with closing(Meanwhile()) as meanwhile:
        head_start.head_start(run, warehouse, Settings(), meanwhile)(left)
        return meanwhile.result(STEP, lambda: None)


def test_the_backtest_begins_with_its_own_config_once_its_inputs_are_made(warehouse):
    engine, _, _ = outcome(warehouse, {STEP, "links"}, runs=7)
    assert engine.runs == 7
    with pytest.raises(KnockonError, match="'soon' is not a day"):
        outcome(warehouse, {STEP, "links"}, cut="soon")


@pytest.mark.parametrize("left", [{STEP, "conflicts"}, {STEP, "events"}, {STEP}, {"links", "report"}])
def test_it_does_not_begin_before_them_or_unasked_or_with_nothing_to_run_beside(warehouse, left):
    assert outcome(warehouse, left) is None


def test_it_waits_its_turn_with_a_large_history_or_config_from_the_environment(warehouse, monkeypatch):
    assert outcome(warehouse, {STEP, "links"}, cut={"env": "CUT"}) is None
    monkeypatch.setattr(head_start, "_MOST_EVENTS", 100)
    assert outcome(load(warehouse, queueing_line(days=1)), {STEP, "links"}) is None
