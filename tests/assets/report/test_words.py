"""What the first screen says, and the command that writes it."""

import re
import shutil

import pytest

from assets.forecasts.requests import chosen_forecast
from tests.assets.report.helpers import render, store, words
from tests.assets.scenarios.helpers import TIMETABLE


def test_the_demo_publishes_its_report_with_the_stored_figures(demo_home, demo):
    page = (demo_home / "report.html").read_text(encoding="utf-8")
    assert "This railway is synthetic" in page.split("<main>")[0]
    within, low, high = demo.frame(
        "SELECT within_3min, within_3min_p10, within_3min_p90 FROM forecast_days"
    ).row(0)
    assert f"{within:.0%} of events within 3 minutes" in words(page, "how-punctual")
    assert f"between {low:.0%} and {high:.0%}" in words(page, "how-punctual")
    worst = demo.value(
        "SELECT arg_max(value, held_min_per_day) FROM forecast_summaries WHERE dimension = 'location'"
    )
    assert f"{worst} has the most knock-on delay" in words(page, "where-fragile")
    location, share = demo.frame("SELECT location, delay_share FROM weak_points WHERE rank = 1").row(0)
    assert re.match(
        rf"[^.]* at {location}\b.*? Worth about {share:.1%} of all", words(page, "what-to-change")
    )
    assert str(demo_home) not in page


@pytest.fixture
def planned(warehouse):
    store(warehouse, TIMETABLE)
    return warehouse


@pytest.mark.parametrize(
    ("own", "pooled", "in_band", "expected"),
    [
        ((90, 0.18), (120, 0.3), 0.8, "It did better than simply repeating each train's past delays."),
        ((100.2, 0.2), (120, 0.3), 0.8, "each train's past delays did about as well."),
        ((90, 0.25), (120, 0.3), 0.8, "each train's past delays did better, by up to 20%."),
        ((90, 0.18), (81, 0.3), 0.8, "each location's past delays did better, by up to 10%."),
        ((90, 0.18), (120, 0.3), 0.4, "Only 4 of 10 days fell in the forecast range."),
        ((90, 0.18), (120, 0.3), None, "It did better"),
    ],
)
def test_the_backtest_is_told_as_it_was(planned, own, pooled, in_band, expected):
    for model, (crps_s, brier) in {
        "simulation/dispatch": own,
        "train_history": (100, 0.2),
        "pooled_history": pooled,
    }.items():
        planned.execute(
            """INSERT INTO backtest_scores BY NAME
               SELECT ? AS model, ? AS crps_s, ? AS brier, ? AS days_in_80_band, DATE '2025-06-01' AS cut,
                      10 AS n_days, 99 AS n_events, 1 AS punctuality_error_points, 0.8 AS events_in_80_band,
                      0.76 AS forecast_within_3min, 0.7 AS observed_within_3min""",
            [model, crps_s, brier, in_band],
        )
    said = words(render(planned), "how-sure")
    assert "6.0 points too hopeful in a test on 10 unseen days" in said
    assert expected in said
    assert ("Only" in said) == (in_band == 0.4)
    planned.execute("UPDATE forecasts SET engine = 'analytic', train_order = 'fixed'")
    assert "Untested The backtest covered another engine" in words(render(planned), "how-sure")


def test_a_forecast_without_records_admits_it(planned):
    page = render(planned)
    assert "This rests on assumed delays" in words(page, "how-punctual")
    assert "Untested" in words(page, "how-sure")
    assert "Load records" in words(page, "what-to-change")
    notes = planned.value("SELECT notes FROM forecasts")
    assert [note for note in notes if note in words(page, "notes")] == notes != []
    assert 'class="notice"' not in page


def test_a_negative_buffer_that_delays_nobody_is_no_headline_but_an_overloaded_section_is(demo_copy):
    demo_copy.execute(
        """UPDATE forecast_thin_buffers SET buffer_s = -75, infeasible = true, location = 'Here', held_s = 0
           WHERE rowid = (SELECT min(rowid) FROM forecast_thin_buffers)"""
    )
    demo_copy.execute(
        "UPDATE forecast_line_capacity SET utilisation = 1.5, trains_per_hour = 12,"
        " nominal_capacity_per_hour = 8 WHERE is_bottleneck"
    )
    page = render(demo_copy)
    assert "Here" not in words(page, "what-to-change")
    assert "carries 12.0 trains an hour and can take 8.0" in words(page, "what-to-change")
    said = words(page, "weak-points")
    assert "negative for 1 of them, of which 1 costs under 5 s a day" in said
    assert re.search(r"Here 1 1 0 s [^A-Z]+ A negative buffer can", said)


def test_a_section_s_capacity_is_given_with_its_stored_fit_if_it_has_one(demo_copy):
    demo_copy.execute(
        "UPDATE forecast_line_capacity SET fitted_capacity_per_hour = NULL, fitted_family = NULL"
    )
    demo_copy.execute(
        """UPDATE forecast_line_capacity
           SET fitted_capacity_per_hour = 7.25, fitted_family = 'normal_mixture_3',
           fitted_rejected = true, fitted_group_key = 'Here' WHERE is_bottleneck"""
    )
    said = words(render(demo_copy), "weak-points")
    assert said.count("with the fitted distribution") == said.count("7.2 with the fitted distribution") == 1
    assert "buffers at Here (Mixture of 3 normals, which the test rejects)" in said


@pytest.mark.parametrize(("low_s", "promised"), [(50, True), (-50, False)])
def test_advice_leads_only_if_its_gain_is_confirmed(planned, low_s, promised):
    planned.execute(
        """INSERT INTO advice BY NAME
           SELECT 'typical' AS forecast, DATE '2025-06-12' AS service_date, 4 AS n_trains, 1 AS n_moved,
                  120 AS max_shift_s, 1000 AS knock_on_s, 250 AS knock_on_saved_s, ? AS knock_on_saved_low_s,
                  0.8 AS within_3min_before, 0.81 AS within_3min_after""",
        [low_s],
    )
    page = render(planned)
    assert (
        "Retime 1 train by up to 2 min. The model expects 25% less" in words(page, "what-to-change")
    ) == promised
    assert ("does not confirm a gain" in words(page, "what-if")) != promised


def test_the_default_is_the_typical_forecast_else_the_latest(warehouse):
    assert chosen_forecast(warehouse, None) is None
    for name, expected in [
        ("m", "m"),
        ("z", "z"),
        ("a", "a"),
        ("m", "m"),
        ("typical", "typical"),
        ("b", "typical"),
    ]:
        store(warehouse, TIMETABLE, name)
        assert chosen_forecast(warehouse, None)["forecast"] == expected


def test_the_command_writes_the_report_and_keeps_it_after_a_wrong_name(knockon, demo_home, tmp_path):
    assert "does not exist yet" in knockon("report", "--home", tmp_path).stderr
    shutil.copy(demo_home / "knockon.duckdb", tmp_path)
    done = knockon("report", "--forecast", "typical", "--home", tmp_path)
    assert str(tmp_path / "report.html") in done.stdout, done.stderr
    written = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert words(written, "answers") == words(
        (demo_home / "report.html").read_text(encoding="utf-8"), "answers"
    )
    failed = knockon("report", "--forecast", "typcal", "--home", tmp_path)
    assert failed.returncode == 1
    assert "There is no forecast 'typcal'. Did you mean 'typical'?" in failed.stderr
    assert (tmp_path / "report.html").read_text(encoding="utf-8") == written
