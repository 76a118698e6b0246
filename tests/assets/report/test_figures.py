"""The figures behind the charts, against values worked out by hand."""

from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from assets.records.history import history_days
from assets.report import diagram as diagram_module
from assets.report.corridors import find_corridors
from assets.report.diagram import diagram
from assets.report.fits import bin_edges_s, fits
from assets.report.headways import headways
from assets.report.knock_on import recorded
from assets.report.vega_bundle import vega_bundle
from tests.assets.report.helpers import store
from tests.railways import DAY, DEFAULTS, calibrated, derive_delays, frame, load, queueing_line, train


def test_the_main_line_comes_first_and_serves_both_directions_and_the_expresses():
    routes = [*["ABCDE"] * 2, *["EDCBA"] * 2, *["AE"] * 9, *["XYCDE"] * 3, "Z"]
    main, branch = find_corridors([list(route) for route in routes], most=9)
    assert sorted(main) == list("ABCDE")
    assert branch == list("XYCDE")


@given(st.lists(st.lists(st.sampled_from("ABCDEFG"), min_size=1, max_size=6, unique=True), max_size=12))
def test_every_run_is_on_a_corridor(routes):
    corridors = find_corridors(routes, most=99)
    assert all(corridor in routes for corridor in corridors)
    for run in (run for route in routes for run in pairwise(route)):
        assert any(set(run) <= set(corridor) for corridor in corridors)


def test_a_corridor_ends_where_its_train_turns_back():
    assert find_corridors([list("ABCBA")], most=9) == [list("ABC")]


def _call(name, start_s, delay_s, day=DAY):
    calls = [("A", "departure", "1", start_s, 0), ("B", "arrival", "1", start_s + 600, delay_s)]
    return train(name, *calls, day=day)


def test_recorded_tails_are_the_quantiles_of_that_train_at_that_event(warehouse):
    days = [DAY.replace(day=day) for day in range(1, 22)]
    rows = [row for day in days for row in _call("1", 0, 10 * (day.day - 1), day) + _call("2", 900, -20, day)]
    load(warehouse, frame(rows), "Europe/Helsinki")
    store(warehouse, warehouse.frame("FROM events WHERE service_date = ?", [DAY]))
    data = diagram(warehouse, "typical", DAY, days)["data"]
    arrivals = data["events"].filter(location=data["locations"].index("B"))
    assert arrivals["planned_s"].to_list() == [8 * 3600 + 600, 8 * 3600 + 1500]
    columns = ("recorded_50", "recorded_75", "recorded_90", "recorded_mean", "that_day")
    assert arrivals.select(columns).rows() == [(100, 150, 180, 100, 20), (-20, -20, -20, 0, -20)]
    assert data["corridors"] == [{"locations": [0, 1], "positions": [0, 600]}]


def test_a_large_railway_keeps_whole_trains_near_its_busiest_hour(warehouse, monkeypatch):
    starts_s = {"early": 0, "a": 18000, "b": 18600, "c": 19200, "late": 40000}
    store(warehouse, frame([row for name, start_s in starts_s.items() for row in _call(name, start_s, 0)]))
    monkeypatch.setattr(diagram_module, "MOST_EVENTS", 7)
    found = diagram(warehouse, "typical", DAY, [])
    assert found["data"]["trains"]["train"].to_list() == ["a", "b", "c"]
    assert (len(found["data"]["events"]), found["n_left_out"]) == (6, 2)


def test_the_scatter_has_the_planted_floor_and_the_heat_map_all_knock_on(warehouse):
    derive_delays(load(warehouse, queueing_line(days=10, headway_s=150)))
    for kind in headways(warehouse, DEFAULTS.headways, [])["kinds"]:
        assert kind["points"].select((pl.col("planned_s") + pl.col("change_s")).min()).item() == 150
    found = recorded(warehouse, history_days(warehouse, DEFAULTS.model))
    total_s = warehouse.value("SELECT sum(knock_on_s) FROM knock_on_delays")
    assert found["data"]["cells"]["per_day_s"].sum() == pytest.approx(total_s / 10, rel=0.01)
    assert found["places"][0]["name"] == "A"


def test_a_fitted_curve_follows_its_histogram(warehouse):
    calibrated(load(warehouse, queueing_line(days=30, gap_s=900, mean_delay_s=90)))
    views = fits(warehouse, history_days(warehouse, DEFAULTS.model))["views"]
    entry = next(view for view in views if view["quantity"] == "entry")
    bars = entry["bars"]
    truth = np.exp(-bars["from_s"].to_numpy() / 90) - np.exp(-bars["to_s"].to_numpy() / 90)
    assert entry["curves"]["share"][: len(bars)].to_numpy() == pytest.approx(truth, abs=0.015)
    assert bars["share"].to_numpy() == pytest.approx(truth, abs=0.025)
    assert bars["share"].sum() + entry["zero_share"] + entry["beyond_share"] == pytest.approx(1)


@given(st.lists(st.integers(-50, 5000), min_size=2, max_size=200), st.sampled_from([1, 6, 60]))
def test_every_bin_holds_as_many_ticks_of_the_clock(ticks, resolution_s):
    values = resolution_s * np.array(ticks, float)
    edges = bin_edges_s(values, resolution_s, without_zeros=False) / resolution_s
    assert set(edges % 1) == {0.5}
    assert len(set(np.diff(edges))) == 1
    assert edges[0] < min(ticks) <= np.quantile(ticks, 0.98) < edges[-1]


def test_the_script_is_kept_for_the_next_process_and_cannot_end_its_own_tag(tmp_path, monkeypatch):
    assert "</script" not in vega_bundle().lower()
    monkeypatch.setattr("vl_convert.javascript_bundle", lambda: "first")
    (tmp_path / "a file").touch()
    assert vega_bundle(tmp_path / "a file" / "cannot be written") == vega_bundle(tmp_path) == "first"
    monkeypatch.setattr("vl_convert.javascript_bundle", lambda: "second")
    assert vega_bundle.__wrapped__(tmp_path) == "first"
