"""Fitted families in the model, and what a forecast says that it draws from."""

from contextlib import closing
from datetime import timedelta

import numpy as np
import pytest

from assets.forecasts.forecasting import store_forecasts
from assets.forecasts.recorded_days import timetable_of
from assets.forecasts.requests import Request
from assets.model.model import load_model, save_model
from assets.records.history import measured_days
from assets.report.fits import fits
from assets.warehouse.migrations import create_warehouse
from quality_checks.tables.fits import DISTRIBUTION_FITS
from quality_checks.tables.forecasts import FORECAST_EVENTS
from tests.railways import DAY, DEFAULTS, calibrated, forecast, frame, load, train


@pytest.fixture(scope="module")
def railway(tmp_path_factory):
    """Entries are exponential. Three runs in ten meet a signal at danger, which gives a second peak."""
    random, rows = np.random.default_rng(0), []
    for day, number in np.ndindex(30, 30):
        entered_s = random.exponential(60)
        lost_s = random.lognormal(np.log(150 if random.random() < 0.3 else 30), 0.25)
        calls = [
            ("A", "departure", "1", 1200 * number, entered_s),
            ("B", "arrival", "1", 1200 * number + 300, entered_s + lost_s),
        ]
        rows += train(f"T{number}", *calls, day=DAY + timedelta(day))
    with closing(create_warehouse(tmp_path_factory.mktemp("fitted") / "test.duckdb")) as warehouse:
        save_model(warehouse, calibrated(load(warehouse, frame(rows))))
        yield warehouse


def distributions(warehouse, timetable, scenario=None):
    request = Request("test", timetable, DEFAULTS.forecast.changed(runs=16), scenario_text=scenario)
    store_forecasts(warehouse, [request], DEFAULTS.calibration)
    events = warehouse.read(FORECAST_EVENTS).sort("train", "sequence")
    return dict(events.group_by("train").agg("distribution").rows())


def passing_family(warehouse, quantity):
    return warehouse.read(DISTRIBUTION_FITS, quantity=quantity, chosen=True, rejected=False)["family"].item()


def test_a_train_s_own_entry_is_not_called_by_the_family_of_the_others(railway):
    calls = [("A", "departure", "1", 600, None), ("B", "arrival", "1", 900, None)]
    unseen = [("C", "departure", "1", 0, None), ("C", "pass", "1", 60, None)]
    new = distributions(railway, frame(train("new", *calls) + train("elsewhere", *unseen)).drop("actual"))
    assert new["new"][0] == passing_family(railway, "entry")
    assert new["elsewhere"] == ["empirical", "default"]
    assert distributions(railway, timetable_of(railway, [DAY]))["T3"][0] == "empirical"


def test_only_the_sources_that_a_scenario_replaces_are_called_its_own(railway):
    scenario = """
        [[entry_delay]]
        train = "T1"
        probability = 0.5
        scale_s = 100
        [[running_noise]]
        train = "T2"
        sigma_s = 5
        [[delay]]
        train = "T3"
        delay_s = 60
    """
    found = distributions(railway, timetable_of(railway, [DAY]), scenario)
    entry, run = found["T0"]
    assert "scenario" not in (entry, run)
    assert [found[name] for name in ("T1", "T2", "T3")] == [
        ["scenario", run],
        [entry, "scenario"],
        [entry, run],
    ]


def test_a_run_with_two_peaks_is_forecast_from_a_mixture(railway):
    family = passing_family(railway, "run")
    assert family.startswith("lognormal_mixture")
    assert distributions(railway, timetable_of(railway, [DAY]))["T0"][1] == family
    model = load_model(railway, DEFAULTS.calibration)
    calls = [("A", "departure", "1", 600, None), ("B", "arrival", "1", 900, None)]
    entry, arrival = forecast(frame(train("new", *calls)).drop("actual"), model, runs=5000)["mean_delay_s"]
    assert arrival - entry == pytest.approx((0.3 * 150 + 0.7 * 30) * np.exp(0.25**2 / 2), rel=0.08)


def test_the_report_draws_the_best_mixture_beside_single_families(railway):
    (view,) = (view for view in fits(railway, measured_days(railway))["views"] if view["quantity"] == "run")
    names = [family["name"] for family in view["families"]]
    assert [name for name in names if "ixture" in name] == [names[0]]
    assert names[0] == f"Mixture of {passing_family(railway, 'run')[-1]} lognormals"
    drawn = view["curves"].filter(family=names[0])["share"]
    assert drawn.to_list() == pytest.approx(view["bars"]["share"].to_list(), abs=0.02)
