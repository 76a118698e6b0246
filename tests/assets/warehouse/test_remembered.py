from datetime import timedelta

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from assets.constraints.processes import read_runs
from assets.warehouse import remembered
from assets.warehouse.days import record_days
from assets.warehouse.scratch import as_it_was
from quality_checks.tables.bookkeeping import SERVICE_DAYS
from quality_checks.tables.records import EVENTS
from tests.railways import DAY, load, queueing_line

DAYS = [DAY, DAY + timedelta(1)]


@pytest.fixture
def loaded(warehouse, monkeypatch):
    monkeypatch.setattr(remembered, "_LEAST_EVENTS", 1)
    return load(warehouse, queueing_line(days=2), "Europe/Brussels")


def test_a_frame_is_made_again_only_when_its_days_change(loaded):
    made = []

    @remembered.remembered
    def total(warehouse, days):
        made.append(days)
        return warehouse.read(EVENTS, service_date=days).select(pl.col("delay_s").sum())

    first = total(loaded, DAYS[:1]).item()
    for day, expected in ((DAYS[1], first), (DAY, 0)):
        loaded.execute("UPDATE events SET actual = planned, delay_s = 0 WHERE service_date = ?", [day])
        record_days(loaded, [day])
        assert total(loaded, DAYS[:1]).item() == expected
    assert first > 0
    assert len(made) == 2


@pytest.mark.parametrize("most_unpacked", [0, 10**6])
def test_what_comes_back_is_what_was_made_and_goes_with_the_warehouse(loaded, monkeypatch, most_unpacked):
    monkeypatch.setattr(remembered, "_MOST_UNPACKED", most_unpacked)
    assert_frame_equal(read_runs(loaded, DAYS), read_runs(loaded, DAYS))
    assert len(list(loaded.spare.iterdir())) == 1
    loaded.close()
    assert not loaded.spare.exists()


def test_the_past_cannot_recall_a_later_day(loaded):
    read_runs(loaded, DAYS)
    with as_it_was(loaded, [EVENTS, SERVICE_DAYS], DAYS[1]) as past:
        assert read_runs(past, DAYS)["service_date"].unique().to_list() == [DAY]
    assert len(list(loaded.spare.iterdir())) == 2


def test_the_space_of_deleted_rows_is_won_back(warehouse):
    def used_blocks():
        warehouse.checkpoint()
        return warehouse.value("SELECT used_blocks FROM pragma_database_size()")

    empty = used_blocks()
    warehouse.execute("CREATE TABLE noise AS SELECT range AS row, hash(range) AS value FROM range(1_000_000)")
    full = used_blocks()
    warehouse.execute("DELETE FROM noise WHERE row % 4 > 0")
    assert used_blocks() - empty < (full - empty) / 2
