import numpy as np
import polars as pl
import pytest

from assets.advice.comparing import caveats, comparison, store_comparison
from assets.base.errors import KnockonError
from assets.forecasts.forecasting import store_forecasts
from assets.forecasts.requests import Planners, Request, stored_forecast, stored_request
from pipelines.settings import Settings
from quality_checks.tables.forecasts import FORECAST_EVENTS
from quality_checks.tables.what_if import COMPARISONS
from tests.assets.scenarios.helpers import CALM, forecast, run

NOTHING = """
[[shift]]
shift_s = 0
[[delay]]
delay_s = 0
[[supplement]]
location = "Kingsmere"
add_s = 0
[[minimum_headway]]
scale = 1
[[speed_restriction]]
from = "Saltmarsh"
to = "Highmoor"
length_km = 5
line_speed_kmh = 100
speed_kmh = 100
[[freight_stream]]
like = "9041"
trains_per_hour = 0
"""


def _overall(warehouse, a, b):
    return comparison(warehouse, a, b).filter(dimension="all").row(0, named=True)


@pytest.mark.parametrize("scenario", ["", NOTHING], ids=["empty", "idle"])
def test_a_scenario_that_changes_nothing_differs_by_exactly_zero(small_demo, scenario):
    forecast(small_demo, "same", scenario)
    rows = comparison(small_demo, "typical", "same")
    assert set(rows["dimension"]) >= {"all", "location", "line", "train"}
    assert set(rows.select("^.*_(change|low|high)$").to_numpy().flat) == {0}
    assert caveats(small_demo, "typical", "same") == []


@pytest.mark.parametrize(
    "scenario",
    ["[[add]]\nname = '0'\nlike = '9041'\nshift_s = 21600", "[[cancel]]\ntrain = '2065'"],
    ids=["added", "cancelled"],
)
def test_an_afternoon_train_more_or_less_leaves_the_morning_exactly_as_it_was(small_demo, scenario):
    forecast(small_demo, "other", scenario)
    hours = comparison(small_demo, "typical", "other").filter(dimension="hour")
    assert set(
        hours.filter(pl.col("value").is_between(pl.lit("06"), pl.lit("12")))["mean_delay_s_change"]
    ) == {0}
    assert hours["mean_delay_s_change"].abs().max() > 0


def test_a_moved_or_copied_train_behaves_as_it_did_in_its_own_hour(small_demo):
    scenario = (
        "[[shift]]\ntrain = '9041'\nshift_s = 7200\n[[add]]\nname = 'copy'\nlike = '9041'\nshift_s = -7200"
    )
    base, planners = stored_request(small_demo, "typical"), Planners(small_demo, Settings().calibration)
    before, after = (
        next(
            planners.planner(Request("x", base.timetable, base.options, None, text)).plans(base.timetable)
        ).events
        for text in ("", scenario)
    )
    behaviour = ["source", "mean", "spread", "supplement_s", "rank"]
    for train, hours in (("9041", 2), ("copy", -2)):
        assert after.filter(train=train)[behaviour].equals(before.filter(train="9041")[behaviour])
        assert set(after.filter(train=train)["hour"] - before.filter(train="9041")["hour"]) == {hours}


def test_the_intervals_cover_a_known_change(warehouse):
    # Each train is alone, so each is an experiment of its own with a true change of 0.3 * 100 s.
    timetable = pl.concat(run(str(number), 0, [f"A{number}", f"B{number}"]) for number in range(300))
    texts = {"calm": "", "late": "[[entry_delay]]\nprobability = 0.3\nscale_s = 100"}
    store_forecasts(
        warehouse, [Request(name, timetable, CALM.forecast, None, text) for name, text in texts.items()], CALM
    )
    trains = comparison(warehouse, "calm", "late").filter(dimension="train")
    covered = (trains["mean_delay_s_low"] < 30) & (trains["mean_delay_s_high"] > 30)
    assert 0.91 < covered.mean() < 0.985


def test_common_random_numbers_narrow_the_interval(small_demo):
    widths_s = []
    for seed in (0, 1):
        forecast(small_demo, "quicker", "[[minimum_headway]]\nscale = 0.95", seed=seed)
        overall = _overall(small_demo, "typical", "quicker")
        widths_s.append(overall["mean_delay_s_high"] - overall["mean_delay_s_low"])
    assert widths_s[0] < widths_s[1] / 4
    assert "seed" in caveats(small_demo, "typical", "quicker")[0]


def test_the_change_is_that_of_the_stored_events(small_demo):
    forecast(small_demo, "late", "[[delay]]\nline = 'IC1'\ndelay_s = 240")
    means_s = [
        small_demo.read(FORECAST_EVENTS, forecast=name, location="Kingsmere")["knock_on_s"].mean()
        for name in ("typical", "late")
    ]
    row = comparison(small_demo, "typical", "late").filter(value="Kingsmere").row(0, named=True)
    assert 0 < row["knock_on_s_low"] < row["knock_on_s_change"] == pytest.approx(np.diff(means_s)[0])


def test_an_engine_says_what_it_cannot_honour_and_has_no_sampling_error(small_demo):
    scenario = "[[priority]]\nline = 'F9'\nrank = 1\n[[train_fault]]\nprobability = 0.1\nscale_s = 60"
    forecast(small_demo, "analytic", scenario, engine="analytic", order="fixed")
    notes = " ".join(stored_forecast(small_demo, "analytic")["notes"])
    assert "Priorities are left out" in notes
    assert "faults are left out" in notes
    assert _overall(small_demo, "analytic", "analytic")["knock_on_s_low"] is None
    assert _overall(small_demo, "typical", "analytic")["knock_on_s_low"] is not None


def test_a_comparison_goes_when_one_of_its_forecasts_is_replaced(small_demo):
    forecast(small_demo, "brief", "", runs=1)
    store_comparison(small_demo, "typical", "brief")
    assert small_demo.count(COMPARISONS, forecast_b="brief") > 0
    forecast(small_demo, "brief", "", runs=2)
    assert small_demo.count(COMPARISONS, forecast_b="brief") == 0


def test_an_unknown_forecast_is_named(small_demo):
    with pytest.raises(KnockonError, match=r"no forecast 'typcal'\. Did you mean 'typical'"):
        comparison(small_demo, "typcal", "typical")
