import numpy as np
import polars as pl
import pytest

from assets.records.demo import generate
from quality_checks.tables.primary_delays import KNOCK_ON_DELAYS, PRIMARY_DELAYS, WORST_PLACES, WORST_TRAINS
from tests.railways import DEFAULTS, derive_delays, frame, load, train


@pytest.fixture
def queue(warehouse):
    """Train 1 is five minutes late at B. Trains 2 and 3 queue behind it, and 4 is late on its own."""
    delays_s = {"1": (0, 300), "2": (180, 240), "3": (360, 180), "4": (1800, 400)}
    rows = [
        row
        for name, (at_s, delay_s) in delays_s.items()
        for row in train(name, ("A", "departure", "1", at_s, 0), ("B", "arrival", "1", at_s + 300, delay_s))
    ]
    settings = DEFAULTS.changed(headways={"conflict": [{"location": "B", "headway_s": 120}]})
    derive_delays(load(warehouse, frame(rows)), settings)
    return warehouse


def test_a_chain_is_traced_to_its_first_cause(queue):
    columns = ("location", "causing_train", "affected_train", "knock_on_s", "origin_train", "depth")
    assert queue.read(KNOCK_ON_DELAYS).sort("affected_train").select(columns).rows() == [
        ("B", "1", "2", 240, "1", 1),
        ("B", "2", "3", 180, "1", 2),
    ]
    assert queue.read(WORST_PLACES).rows() == [("B", 2, 7, 1)]
    assert queue.read(WORST_TRAINS).row(0) == ("1", 7, 4, 0, 1)


def test_held_trains_are_no_sample_of_primary_delay(queue):
    runs = queue.read(PRIMARY_DELAYS, kind="run").sort("train")
    assert runs["hindered"].to_list() == [False, True, True, False]


@pytest.fixture(scope="module")
def planted_causes():
    return generate().causes


def test_the_demo_s_planted_causes_are_found(demo, planted_causes):
    key = ["service_date", "causing_train", "affected_train"]
    planted = planted_causes.group_by(key).agg(pl.col("seconds").sum())
    found = demo.read(KNOCK_ON_DELAYS).group_by(key).agg(pl.col("knock_on_s").sum())
    both = found.join(planted, on=key, how="full", coalesce=True).fill_null(0)
    is_found, is_planted = pl.col("knock_on_s") > 0, pl.col("seconds") > 0
    assert both.filter(is_planted)["knock_on_s"].sum() / both["knock_on_s"].sum() > 0.85
    assert both.filter(is_found)["seconds"].sum() / both["seconds"].sum() > 0.85
    assert np.corrcoef(both["knock_on_s"], both["seconds"])[0, 1] > 0.8
    assert both["knock_on_s"].sum() == pytest.approx(both["seconds"].sum(), rel=0.3)


@pytest.mark.parametrize("cause", ["single_track", "turnaround", "connection"])
def test_the_demo_s_holds_are_put_down_to_the_right_causes(demo, planted_causes, cause):
    key = ["service_date", "location", "causing_train", "affected_train"]
    planted, found = planted_causes.filter(cause=cause), demo.read(KNOCK_ON_DELAYS, cause=cause)
    assert planted.join(found, on=key, how="semi")["seconds"].sum() > 0.8 * planted["seconds"].sum()
    assert found.join(planted, on=key, how="semi")["knock_on_s"].sum() > 0.8 * found["knock_on_s"].sum()
