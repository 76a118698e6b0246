"""Zinser's cases, and fits that must recover what the demo railway planted."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from assets.advice.comparing import comparison
from assets.base.errors import KnockonError
from assets.forecasts.requests import Planners, stored_request
from assets.records.demo import TIMEZONE, railway
from assets.scenarios.disruptions.fitting import _durations_and_delays, fit_disruptions, fit_weibull
from assets.scenarios.disruptions.log_file import read_log
from pipelines.settings import Settings
from propagation.engines import propagate
from quality_checks.tables.disruptions import DISRUPTION_LOG
from tests.assets.scenarios.helpers import forecast, run

HOURLY = pl.concat(run(str(hour), 60 * hour, "AB") for hour in range(6, 22))
STRETCH = "from = 'A'\nto = 'B'\n"
FAULT = f"[[infrastructure_fault]]\n{STRETCH}per_day = 1\nmedian_duration_s = 7200\nduration_sigma = 0\n"


def _eslov_to_stehag(line, speed_kmh):
    limits = f"length_km = 9.8\nline_speed_kmh = 160\nspeed_kmh = {speed_kmh}"
    return line.delays(f"[[speed_restriction]]\n{STRETCH}{limits}", HOURLY)["12"][-1]


def test_the_papers_restrictions_cost_about_five_and_over_ten_minutes(line):
    assert 4 < _eslov_to_stehag(line, 80) / 60 < 5.5
    assert 10 < _eslov_to_stehag(line, 40) / 60 < 14


def _shares_by_band(line, delay, edges_s):
    """Of the afternoon train's delays, given that a fault hits it."""
    plan = line.plan(FAULT + delay, HOURLY)
    event = plan.network.event("arrival of 15 at B")
    distribution = propagate(plan.network, runs=6000, keep=[event]).distributions[event]
    return -np.diff([distribution.at_least(edge_s) for edge_s in edges_s]) / distribution.at_least(1)


def test_one_severity_for_each_incident_keeps_the_two_peaks_that_one_for_each_train_blurs(line):
    mild_s, severe_s = _eslov_to_stehag(line, 80), _eslov_to_stehag(line, 40)
    random = np.random.default_rng(1)
    lost_s = [level_s + random.normal(0, 15, 6) for level_s in [mild_s, severe_s] * 20]
    incidents = pl.DataFrame(
        {"lost_s": [list(one) for one in lost_s], "held": [[False] * 6] * 40}
    ).with_columns(began_s=0.0, ended_s=7200.0, severity_s=pl.col("lost_s").list.mean())
    fit = _durations_and_delays(incidents)
    edges_s = [mild_s - 100, mild_s + 100, severe_s - 100, severe_s + 100]

    by_incident = f"severities_s = {fit['severities_s']}\nshape = {fit['shape_within']}"
    mild, between, severe = _shares_by_band(line, by_incident, edges_s)
    assert min(mild, severe) > 0.35
    assert between < 0.1

    by_train = f"severity = 'train'\nshape = {fit['shape']}\nscale_s = {fit['scale_s']}"
    mild, between, severe = _shares_by_band(line, by_train, edges_s)
    assert between > max(mild, severe)


def test_trains_of_one_incident_share_its_severity_and_so_do_not_hold_each_other(line):
    dense = pl.concat(run(str(number), 360 + 4 * number, "AB") for number in range(100))
    fault = FAULT.replace("per_day = 1", "per_day = 0.3") + "scale_s = 300\nshape = 2\nseverity = "
    shared, own = (
        propagate(line.plan(fault + repr(severity), dense).network, runs=500)
        for severity in ("incident", "train")
    )
    assert shared.held_s.sum() < own.held_s.sum() / 2


def test_incidents_hit_as_often_as_their_rate_and_duration_imply(line):
    delays = line.delays(FAULT + "severities_s = [100]", HOURLY, runs=20_000)
    assert delays["15"][-1] == pytest.approx(100 * 2 / 15, rel=0.06)


def test_a_weibull_fit_sees_through_delays_that_a_hold_hid():
    random = np.random.default_rng(2)
    own_s, hold_s = 300 * random.weibull(2.5, 3000), random.uniform(0, 500, 3000)
    assert fit_weibull(np.maximum(own_s, hold_s), hold_s > own_s) == pytest.approx((2.5, 300), rel=0.05)


def _assert_recovered(faults, fits, planted):
    fit = fits.filter(kind="infrastructure_fault").sort("n").row(-1, named=True)
    found = planted.faults.join(faults.incidents, on=["service_date", "from_location"], how="semi")
    durations_s = (found["end"] - found["start"]).dt.total_seconds()
    assert (fit["from_location"], fit["location"]) == railway.FAULTY_SECTION
    assert fit["per_day"] == pytest.approx(len(planted.faults) / 25, rel=0.3)
    assert fit["median_duration_s"] == pytest.approx(np.exp(durations_s.log().mean()), rel=0.25)
    assert fit["scale_s"] == pytest.approx(railway.FAULT_DELAY.scale_s, rel=0.15)
    assert fit["shape"] == pytest.approx(railway.FAULT_DELAY.shape, rel=0.3)
    return fit


def test_detection_finds_the_planted_incidents_and_hardly_any_other(small_demo, planted):
    faults, fits = fit_disruptions(small_demo, Settings().model)
    place_and_day = ["service_date", "from_location", "to_location"]
    assert len(faults.incidents.join(planted.faults, on=place_and_day, how="anti")) <= 1
    _assert_recovered(faults, fits, planted)
    # What is left on the faulty stretch is as on any other, so the faults are not counted twice.
    noise = dict(fits.filter(kind="running_noise").select("location", "mean_s").iter_rows())
    assert noise["Kingsmere"] == pytest.approx(noise["Wrenbridge"], abs=1.5)
    entry = fits.filter(kind="entry_delay", location="Heronsgate").row(0, named=True)
    truth = railway.ENTRY_DELAYS["regional"]
    assert [entry["probability"], entry["shape"], entry["scale_s"]] == pytest.approx(
        [truth.probability, truth.shape, truth.scale_s], rel=0.15
    )


@pytest.mark.parametrize("origin", ["Wrenbridge", "Highmoor"])
def test_a_log_gives_the_incidents_exactly(small_demo, planted, tmp_path, origin):
    log = planted.faults.select(
        pl.lit(origin).alias("from"), "start", "end", to="to_location", cause=pl.lit("x")
    )
    log.write_csv(tmp_path / "log.csv", separator=";")
    small_demo.replace(DISRUPTION_LOG, read_log(tmp_path / "log.csv", TIMEZONE, list(railway.MAIN_LINE)))
    faults, fits = fit_disruptions(small_demo, Settings().model)
    small_demo.delete(DISRUPTION_LOG)
    assert faults.incidents["source"].to_list() == ["log"] * len(planted.faults)
    if origin == "Wrenbridge":
        assert _assert_recovered(faults, fits, planted)["n"] == len(planted.faults)
        hit = planted.faults.select("service_date", train="trains").explode("train")
        assert len(hit.join(faults.events, on=hit.columns, how="anti")) <= 1
    else:
        assert fits.filter(from_location="Highmoor")["scale_s"].item() == pytest.approx(330, rel=0.25)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no incidents"),
        ("from,to,start\nA,B,2025-06-12 07:00", "line 2: end: Field required"),
        ("from,to,start,end\nA,b,2025-06-12 07:00,2025-06-12 08:00", "no location 'b'. Did you mean 'B'?"),
        (
            "from,to,start,end\nA,B,12/06/2025 07:00,2025-06-12 08:00",
            "line 2: start: '12/06/2025 07:00' is not",
        ),
        ("from,to,start,end\nA,B,2025-06-12 09:00,2025-06-12 08:00", "line 2: end is not after start"),
    ],
)
def test_a_mistake_in_the_log_is_named(tmp_path, text, message):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(KnockonError) as error:
        read_log(tmp_path / "log.csv", "UTC", ["A", "B"])
    assert message in str(error.value)


def test_fitted_faults_replace_their_share_of_the_ordinary_delays(small_demo):
    forecast(small_demo, "fitted", "[fitted_disruptions]")
    planners, request = Planners(small_demo, Settings().calibration), stored_request(small_demo, "fitted")

    def lost_on_the_stretch_s(text):
        plan = next(planners.planner(replace(request, scenario_text=text)).plans(request.timetable))
        result = propagate(plan.network, runs=1000)
        own_s = np.diff(result.mean_delay_s, prepend=0) - result.held_s
        ends = (plan.events["previous_location"] == "Wrenbridge") & (plan.events["location"] == "Kingsmere")
        return own_s[ends.fill_null(False).to_numpy()].mean()

    usual_s, mended_s = (
        lost_on_the_stretch_s(""),
        lost_on_the_stretch_s("[fitted_disruptions]\ninfrastructure_scale = 0"),
    )
    for severity in ("incident", "train"):
        fitted_s = lost_on_the_stretch_s(f"[fitted_disruptions]\nseverity = '{severity}'")
        assert fitted_s - mended_s > 4
        assert abs(fitted_s - usual_s) < (fitted_s - mended_s) / 2
    overall = comparison(small_demo, "typical", "fitted").filter(dimension="all").row(0, named=True)
    assert abs(overall["within_3min_change"]) < 0.01
