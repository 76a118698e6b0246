"""The commands and Dagster jobs, with the three worked examples."""

import shutil

import polars as pl
import pytest
from dagster import AssetKey

from assets.base.home import Home
from assets.warehouse.publishing import draft, published
from pipelines.definitions import defs
from pipelines.runner import materialize
from quality_checks.tables.forecasts import FORECASTS
from quality_checks.tables.what_if import ADVICE_CHANGES, COMPARISONS
from tests.assets.scenarios.helpers import EXAMPLES


@pytest.fixture
def home(small_home):
    return small_home


def _read(home, table, **match):
    with published(Home(home)) as warehouse:
        return warehouse.read(table, **match)


def test_the_worked_examples(knockon, home):
    done = knockon("sweep", *sorted(EXAMPLES.glob("*.toml")), "--home", home)
    assert done.returncode == 0, done.stderr
    assert (
        done.stdout.index("better-signalling")
        < done.stdout.index("freight-flow")
        < done.stdout.index("speed-r")
    )
    rows = _read(home, COMPARISONS).with_columns(pl.col("value").fill_null("all"))
    changes = rows.rows_by_key(["forecast_b", "value"], named=True, unique=True)

    # Half the main line's trains lose 2.5 minutes, halfway along. The branch's trains are only held up.
    assert 25 < changes["speed-restriction", "IC1"]["mean_delay_s_low"] < 75
    branch = changes["speed-restriction", "R3"]
    assert branch["mean_delay_s_change"] == pytest.approx(branch["knock_on_s_change"], abs=2)
    assert changes["speed-restriction", "06"]["mean_delay_s_change"] < 1

    assert changes["freight-flow", "9501"]["n_events_a"] == 0 < changes["freight-flow", "9501"]["n_events_b"]
    assert changes["freight-flow", "R2"]["knock_on_s_low"] > 0
    assert changes["freight-flow", "07"]["mean_delay_s_change"] == 0

    assert changes["better-signalling", "Kingsmere"]["knock_on_s_high"] < 0
    assert changes["better-signalling", "all"]["within_3min_low"] > 0


def test_forecast_advise_and_compare(knockon, home, tmp_path):
    late = tmp_path / "late.toml"
    late.write_text("[[delay]]\nline = 'R4'\ndelay_s = 120\n")
    name = "../[red]late"
    assert (
        knockon("forecast", "--name", name, "--scenario", late, "--runs", 160, "--home", home).returncode == 0
    )
    assert _read(home, FORECASTS, forecast=name)["scenario"].item() == late.read_text()

    compared = knockon("compare", "typical", name, "--home", home).stdout
    assert all(words in compared for words in (name, "by location", "by line", "by train", "R4", "±"))

    advised = knockon("advise", name, "--trials", 9, "--step", 60, "--home", home).stdout
    assert "less knock-on delay" in advised
    assert "the model's estimate" in advised
    assert "Gain against the number of changes" in advised
    best = _read(home, ADVICE_CHANGES, change=1).row(0, named=True)
    assert best["reason"] in advised
    exported = knockon("export", name, "-o", tmp_path / "best.csv", "--changes", 1, "--home", home).stdout
    assert f"moves {best['n_trains']} train" in exported
    (written,) = home.glob("advice-*.toml")
    assert str(written) in advised
    assert "[[shift]]" in written.read_text()
    assert "[[delay]]" in written.read_text()


def test_a_bad_scenario_is_one_message_and_costs_nothing(knockon, home, tmp_path):
    bad = tmp_path / "bad.toml"
    bad.write_text("[[delay]]\ntrain = '2033'\nlocation = 'Kingsmer'\ndelay_s = 60")
    done = knockon("forecast", "--name", "typical", "--scenario", bad, "--home", home)
    assert done.returncode == 1
    assert (
        f"{bad}: delay #1: the timetable has no location 'Kingsmer'. Did you mean 'Kingsmere'?" in done.stderr
    )
    assert done.stderr.splitlines()[-1].startswith(f"knockon: {bad}")
    assert _read(home, FORECASTS, forecast="typical").select("runs", "scenario").rows() == [(160, None)]


def test_a_sweep_checks_the_forecast_tables(knockon, home, tmp_path):
    damaged = Home(shutil.copytree(home, tmp_path / "damaged"))
    with draft(damaged) as pending:
        pending.warehouse.execute("UPDATE forecast_days SET within_3min = 2")
        pending.publish()
    (tmp_path / "same.toml").write_text("")
    done = knockon("sweep", tmp_path / "same.toml", "--home", damaged.root)
    assert "nothing was published. forecast_days: expected within_3min from 0 to 1" in done.stderr
    assert _read(damaged.root, FORECASTS, forecast="same").is_empty()


def test_a_scenario_can_be_dagster_config(home):
    config = {"name": "inline", "scenario_text": "[[cancel]]\nline = 'F9'", "runs": 2}
    materialize(Home(home), "forecast", {"forecast_events": config})
    sizes = dict(_read(home, FORECASTS).select("forecast", "n_events").iter_rows())
    assert 0 < sizes["inline"] < sizes["typical"]


@pytest.mark.parametrize("step", ["advice", "comparisons", "disruption_fits", "forecast_events"])
def test_a_step_that_uses_the_model_waits_for_its_calibration(step):
    assert AssetKey("delay_model") in defs.resolve_asset_graph().get(AssetKey(step)).parent_keys


def test_disruptions_are_fitted_and_shown(knockon, home):
    shown = knockon("disruptions", "--home", home).stdout
    assert "0 from the log" in shown
    assert "Wrenbridge" in shown


@pytest.mark.parametrize("asset", ["advice", "comparisons", "disruption_fits"])
def test_a_refresh_leaves_out_what_is_only_done_when_asked(asset):
    refreshed = {
        key.to_user_string() for key in defs.resolve_job_def("refresh").asset_layer.selected_asset_keys
    }
    assert "forecast_events" in refreshed
    assert asset not in refreshed
