"""The whole pipeline, through the command line and Dagster."""

import resource
import shutil
import signal
import subprocess
import sys
from datetime import timedelta
from pathlib import Path

import dagster as dg
import polars as pl
import pytest
from dagster._core.definitions.data_version import CachingStaleStatusResolver
from dagster._core.loader import LoadingContextForTest
from polars.testing import assert_frame_equal

from assets.base.home import Home
from assets.warehouse.publishing import draft, published
from pipelines.definitions import defs
from pipelines.runner import materialize, open_instance
from quality_checks.tables import all_tables
from quality_checks.tables.forecasts import FORECAST_SUMMARIES
from quality_checks.tables.records import EVENTS
from tests.railways import DAY, queueing_line

KNOCKON = Path(sys.executable).with_name("knockon")
LAST_DAY = DAY + timedelta(3)


def refresh(home, *paths):
    return materialize(home, "refresh", {"events": {"paths": [str(path) for path in paths]}})


def days_derived(result):
    return result.asset_materializations_for_node("planned_headways")[0].metadata["days_derived"].value


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, records = tmp_path_factory.mktemp("records"), queueing_line(days=4)
    records.filter(pl.col("service_date") < LAST_DAY).write_csv(folder / "first.csv")
    records.filter(service_date=LAST_DAY).write_csv(folder / "last.csv")
    return folder / "first.csv", folder / "last.csv"


@pytest.fixture(scope="module")
def three_days(tmp_path_factory, files):
    home = Home(tmp_path_factory.mktemp("three-days"))
    return home, refresh(home, files[0])


@pytest.fixture
def home(three_days, tmp_path):
    return Home(shutil.copytree(three_days[0].root, tmp_path / "home"))


def n_events(home):
    with published(home) as warehouse:
        return warehouse.count(EVENTS)


def test_a_new_day_is_derived_alone_and_equals_a_rebuild(home, files, tmp_path):
    assert days_derived(refresh(home, files[1])) == 1
    rebuilt = Home(tmp_path / "rebuilt")
    assert days_derived(refresh(rebuilt, *files)) == 4
    with published(home) as stepwise, published(rebuilt) as at_once:
        for table in all_tables():
            if (
                table.name not in ("source_files", "knockon_properties", "refresh_history")
                and not table.internal
            ):
                rows = (
                    warehouse.frame(f"FROM {table.name} ORDER BY ALL") for warehouse in (stepwise, at_once)
                )
                assert_frame_equal(*rows)
        history = stepwise.frame("FROM refresh_history ORDER BY refreshed_at")
        typical = stepwise.read(FORECAST_SUMMARIES, forecast="typical", dimension="all")
    assert history.select("last_day", "n_events").rows() == [(LAST_DAY - timedelta(1), 360), (LAST_DAY, 480)]
    delays = queueing_line(days=4).select((pl.col("actual") - pl.col("planned")).dt.total_seconds())
    assert history["observed_within_3min"][1] == pytest.approx((delays.to_series() < 180).mean())
    assert history["forecast_within_3min"][1] == typical["within_3min"].item()
    assert history["warnings"].to_list() == [["records_are_fresh"]] * 2


@pytest.mark.parametrize("job", ["rerun_days", "rerun_partitions"])
def test_a_range_of_days_can_be_derived_again(home, monkeypatch, job):
    monkeypatch.setenv("KNOCKON_HOME", str(home.root))
    with draft(home) as pending:
        pending.warehouse.execute("UPDATE planned_headways SET planned_headway_s = 0")
        pending.publish()
    days = {"first_day": str(DAY), "last_day": str(DAY + timedelta(1))}
    with open_instance(home) as instance:
        ends = dict(zip(("start", "end"), days.values(), strict=True))
        chosen = {"tags": {f"dagster/asset_partition_range_{end}": day for end, day in ends.items()}}
        result = defs.resolve_job_def(job).execute_in_process(
            instance=instance, **({"run_config": days} if job == "rerun_days" else chosen)
        )
    assert days_derived(result) == 2
    with published(home) as warehouse:
        untouched = warehouse.frame(
            "SELECT DISTINCT service_date FROM planned_headways WHERE planned_headway_s = 0"
        )
    assert untouched.rows() == [(DAY + timedelta(2),)]


def test_the_backtest_s_step_leaves_the_others_their_turn_first(three_days):
    steps = [event.step_key for event in three_days[1].get_step_success_events()]
    assert steps.index("backtest_scores") > max(map(steps.index, ("diagnoses", "line_capacity")))


def test_too_few_and_old_days_warn_but_do_not_block(three_days):
    failed = [check for check in three_days[1].get_asset_check_evaluations() if not check.passed]
    assert {check.check_name for check in failed} == {"beats_rivals", "records_are_fresh"}
    assert {check.severity for check in failed} == {dg.AssetCheckSeverity.WARN}


def test_a_blocking_failure_stops_the_run_and_publishes_nothing(home, files, knockon):
    with draft(home) as pending:
        pending.warehouse.execute("UPDATE planned_headways SET hour = 99")
        pending.publish()
    before = home.database.read_bytes(), home.report.read_bytes()
    done = knockon("run", files[1], "--home", home.root)
    assert done.returncode == 1
    assert "nothing was published. planned_headways: expected hour from 0 to 23" in done.stderr
    assert (home.database.read_bytes(), home.report.read_bytes()) == before
    with open_instance(home) as instance:
        (run,) = instance.get_runs(limit=1)
        steps = instance.get_run_step_stats(run.run_id)
        assert instance.get_run_stats(run.run_id).materializations == 0
    started = {step.step_key for step in steps if step.start_time}
    assert started & {"planned_headways", "minimum_headways"} == {"planned_headways"}


def test_after_a_kill_and_a_full_disk_the_next_run_succeeds(home, files, knockon):
    before = home.database.read_bytes()
    command = [KNOCKON, "run", files[1], "--home", home.root]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as killed:
        assert any("minimum_headways" in line for line in killed.stderr)
        killed.kill()
    assert home.database.read_bytes() == before

    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(before), len(before)))

    queueing_line(days=300, seed=1).write_parquet(large := home.root / "large.parquet")
    starved = subprocess.run(
        [KNOCKON, "run", large, "--home", home.root], preexec_fn=fill_disk, capture_output=True, text=True
    )
    assert starved.returncode == 1
    assert "Traceback" not in starved.stderr
    assert "File too large" in starved.stderr
    assert home.database.read_bytes() == before
    assert knockon(*command[1:]).returncode == 0
    assert n_events(home) == 4 * 120
    with open_instance(home) as instance:
        assert [run.status.value for run in instance.get_runs()] == [
            "SUCCESS",
            "FAILURE",
            "FAILURE",
            "SUCCESS",
        ]


def test_ctrl_c_gets_one_message_and_changes_nothing(home, files, knockon, monkeypatch):
    before = home.database.read_bytes()
    monkeypatch.setattr(
        "assets.constraints.assets.refresh_process_times", lambda *_: signal.raise_signal(signal.SIGINT)
    )
    done = knockon("run", files[1], "--home", home.root)
    assert done.returncode == 1
    assert "Interrupted. Nothing was published" in done.stderr
    assert home.database.read_bytes() == before


def behind_their_inputs(home):
    graph = defs.resolve_asset_graph()
    with open_instance(home) as instance:
        resolver = CachingStaleStatusResolver(instance, graph, LoadingContextForTest(instance))
        keys = graph.unpartitioned_asset_keys
        return {key.to_user_string() for key in keys if resolver.get_status(key).value == "STALE"}


def test_a_forecast_after_ingest_calibrates_first(home, files, knockon):
    assert behind_their_inputs(home) == set()
    assert knockon("ingest", files[1], "--home", home.root).returncode == 0
    assert behind_their_inputs(home) >= {"conflicts", "report"}
    done = knockon(
        "forecast", files[0], "--name", "it's; new", "--date", DAY, "--threshold", 180, "--home", home.root
    )
    assert "within 3 minutes" in done.stdout
    with published(home) as warehouse:
        assert warehouse.value("SELECT count(DISTINCT service_date) FROM primary_delays") == 4
        events = warehouse.frame("FROM forecast_events WHERE forecast = ?", ["it's; new"])
    assert len(events) == 120
    assert events["p_within_threshold"].equals(events["p_within_3min"])


@pytest.mark.parametrize(
    ("arguments", "settings", "message"),
    [
        (
            ["run"],
            "[headways]\nquantil = 0.1",
            "knockon.toml: headways: unknown key 'quantil'. Did you mean 'quantile'?",
        ),
        (
            ["run"],
            "[model]\nhistory_days = 0",
            "model history_days: Input should be greater than or equal to 1 (got 0)",
        ),
        (["run"], "[model", "knockon.toml: not valid TOML"),
        (["run", "missing.csv"], "", "missing.csv"),
        (["backtest", "--cut", "soon"], "", "'soon' is not a day"),
        (
            ["backtest", "--engine", "analytic", "--order", "dispatch"],
            "",
            "no analytic engine with dispatch order",
        ),
        (["backtest", "--runs", "0"], "", "runs: Input should be greater than or equal to 1"),
        (["demo"], "", "holds records of its own"),
    ],
)
def test_bad_input_gets_one_message_and_changes_nothing(home, knockon, arguments, settings, message):
    home.settings_file.write_text(settings)
    before = home.database.read_bytes()
    done = knockon(*arguments, "--home", home.root)
    assert done.returncode == 1
    assert message in done.stderr
    assert home.database.read_bytes() == before


def test_help_imports_nothing_heavy():
    heavy = {"dagster", "polars", "duckdb", "numpy", "pydantic"}
    code = f"import sys, pipelines.cli; print({heavy} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
