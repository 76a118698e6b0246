from datetime import timedelta

import polars as pl
import pytest

from assets.records.history import history_days
from tests.railways import DAY, DEFAULTS, derive_headways, frame, load, queueing_line, train


@pytest.fixture
def records():
    return queueing_line(days=3).with_columns(cancelled=False)


@pytest.mark.parametrize("n_cancelled", [1, 2])
def test_any_change_makes_its_day_stale(warehouse, records, n_cancelled):
    assert len(derive_headways(load(warehouse, records))) == 3
    assert derive_headways(load(warehouse, records)) == []
    assert derive_headways(
        load(warehouse, records.with_columns(cancelled=pl.int_range(pl.len()) < n_cancelled))
    ) == [DAY]


def test_a_new_track_leaves_the_days_without_it_alone(warehouse, records):
    derive_headways(load(warehouse, records))
    day = DAY + timedelta(3)
    assert derive_headways(load(warehouse, frame(train("1", ("A", "departure", "9", 0, 0), day=day)))) == [
        day
    ]


def test_a_stray_record_years_later_does_not_push_the_history_out(warehouse, records):
    load(
        load(warehouse, records), frame(train("1", ("A", "departure", "1", 0, 0), day=DAY + timedelta(2000)))
    )
    assert history_days(warehouse, DEFAULTS.model) == [DAY + timedelta(k) for k in range(3)]
