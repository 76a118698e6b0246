"""What Dagster shows of a run, and what an operator is told, with a real server for the webhook."""

import json
import os
import shutil
import subprocess
import sys
import threading
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

import dagster as dg
import pytest

from assets.base.errors import KnockonError
from assets.base.home import Home
from assets.records.assets import TABLES
from assets.records.partitions import LOADED_DAYS
from pipelines import alerts
from pipelines.alerts import Problem, alert
from pipelines.automation import lost_runs
from pipelines.definitions import defs
from pipelines.oversight import forget_old_runs
from pipelines.publication import Publication
from pipelines.runner import materialize, open_instance
from pipelines.settings import HistoryLimits, prepare
from tests.railways import DAY, queueing_line


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status = self.server.statuses.pop(0) if self.server.statuses else 200
        self.server.calls += [body] * (status == 200)
        self.send_response(status)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setattr(alerts, "_PAUSE_S", 0)
    with HTTPServer(("127.0.0.1", 0), Receiver) as listening:
        listening.calls, listening.statuses = [], []
        threading.Thread(target=listening.serve_forever, args=[0.01]).start()
        yield listening
        listening.shutdown()


def ingest(home, *days):
    records = queueing_line(days=5, n_trains=2)
    path = home.root / f"{'-'.join(map(str, days))}.csv"
    records.filter(records["service_date"].is_in([DAY + timedelta(day) for day in days])).write_csv(path)
    return materialize(home, [table.name for table in TABLES], {"events": {"paths": [str(path)]}})


@pytest.fixture(scope="module")
def loaded(tmp_path_factory, empty_database):
    home = Home(tmp_path_factory.mktemp("loaded"))
    shutil.copy(empty_database, home.database)
    ingest(home, 2, 4)
    return home


@pytest.fixture
def home(loaded, tmp_path, server, monkeypatch):
    home = Home(shutil.copytree(loaded.root, tmp_path / "Łódź & <co>"))
    home.settings_file.write_text(f'[alerts]\nwebhook = "http://127.0.0.1:{server.server_port}/secret"\n')
    monkeypatch.setenv("KNOCKON_HOME", str(home.root))
    return home


def test_a_failed_publish_is_a_failed_run_that_materialised_nothing(home, server, monkeypatch):
    def replace(source, target, rename=os.replace):
        if target == home.database:
            raise OSError(28, "No space left on device")
        rename(source, target)

    monkeypatch.setattr(os, "replace", replace)
    job, keys = defs.resolve_implicit_global_asset_job_def(), [dg.AssetKey(one.name) for one in TABLES]
    # As the UI and a schedule run it: on Dagster's own instance, and with no command around it.
    with dg.DagsterInstance.from_config(str(home.dagster)) as instance:
        before = instance.get_latest_materialization_event(keys[0])
        result = job.execute_in_process(instance=instance, asset_selection=keys, raise_on_error=False)
        assert instance.get_run_by_id(result.run_id).status == dg.DagsterRunStatus.FAILURE
        assert instance.get_latest_materialization_event(keys[0]) == before
        assert before.asset_materialization.metadata["dagster/row_count"].value == 8
        lost_runs(dg.build_sensor_context(instance))
    (call,) = server.calls
    assert (call["status"], call["run_id"], call["home"]) == ("failed", result.run_id, str(home.root))
    assert (
        call["problems"][0]["message"] == f"{home.database} could not be replaced: No space left on device."
    )
    assert "Łódź &amp; &lt;co&gt;" in call["text"]


def test_partitions_follow_the_days_in_order_and_a_warning_is_told(home, server):
    (home.inbox / "bad.csv").write_text("no,records\n1,2")
    os.utime(home.inbox / "bad.csv", (0, 0))
    ingest(home, 0)
    days = [str(DAY + timedelta(day)) for day in range(5)]
    with open_instance(home) as instance:
        assert instance.get_dynamic_partitions("service_days") == days
        assert instance.get_materialized_partitions(LOADED_DAYS) == set(days[::2])
        assert len(instance.fetch_materializations(LOADED_DAYS, 99).records) == 3
    (call,) = server.calls
    (problem,) = call["problems"]
    assert (call["status"], problem["name"]) == ("warning", "source_files/every_file_was_read")
    assert "bad.csv" in problem["message"]


def test_a_mistake_in_the_settings_is_told_once_the_webhook_is_back(home, server):
    home.settings_file.write_text(home.settings_file.read_text() + "[model]\nhistory_day = 9")
    server.statuses = [503] * 3
    with pytest.raises(KnockonError, match="history_day"):
        ingest(home, 0)
    assert (server.calls, server.statuses) == ([], [])
    with open_instance(home) as instance:
        for _ in range(2):
            lost_runs(dg.build_sensor_context(instance))
    (call,) = server.calls
    assert "unknown key 'history_day'" in call["text"]


def test_a_killed_run_is_failed_and_told_and_a_living_one_is_left(home, server):
    with open_instance(home) as instance:
        run = instance.add_run(dg.DagsterRun(job_name="refresh", status=dg.DagsterRunStatus.STARTED))
        lock = home.dagster / "running" / f"{run.run_id}.lock"
        code = (
            "import fcntl, sys; fcntl.flock(held := open(sys.argv[1], 'w'), fcntl.LOCK_EX); print(); input()"
        )
        command = [sys.executable, "-Su", "-c", code, lock]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
            process.stdout.readline()
            lost_runs(dg.build_sensor_context(instance))
            assert not instance.get_run_by_id(run.run_id).is_finished
            process.kill()
        lost_runs(dg.build_sensor_context(instance))
        assert instance.get_run_by_id(run.run_id).is_failure
    assert ["killed" in call["text"] for call in server.calls] == [True]


def test_a_check_that_keeps_warning_is_told_again_only_after_it_passed(home, server, caplog):
    thin, failed = Problem("check", "thin", "warning", "few"), Problem("check", "key", "error", "twice")
    server.statuses = [404]
    assert not alert(home, "refresh", None, [thin])
    assert "404" in caplog.text
    assert "secret" not in "".join(one.getMessage() for one in caplog.records if one.name == "knockon")
    for problems, passed in [([thin], ()), ([thin], ()), ([thin, failed], ()), ([], ("thin",)), ([thin], ())]:
        assert alert(home, "refresh", None, problems, passed)
    assert [[one["name"] for one in call["problems"]] for call in server.calls] == [
        ["thin"],
        ["key"],
        ["thin"],
    ]
    home.settings_file.write_text(home.settings_file.read_text() + 'jobs = ["refresh"]')
    assert alert(home, "forecast", None, [failed])
    assert len(server.calls) == 3


def test_old_runs_are_forgotten_with_their_files_but_days_stay_loaded(home):
    with open_instance(home) as instance:
        (old,) = instance.get_runs()
        newer = instance.add_run(dg.DagsterRun(job_name="refresh"))
        forget_old_runs(home, instance, HistoryLimits(keep_runs=2))
        assert list(home.dagster.rglob(f"{old.run_id}*"))
        forget_old_runs(home, instance, HistoryLimits(keep_runs=1))
        assert instance.get_run_ids() == [newer.run_id]
        assert len(instance.get_materialized_partitions(LOADED_DAYS)) == 2
        check = dg.AssetCheckKey(dg.AssetKey("events"), "meets_declaration")
        assert not instance.event_log_storage.get_asset_check_execution_history(check, 1)
    assert not list(home.dagster.rglob(f"{old.run_id}*"))


def test_a_run_cannot_resume_from_a_draft_that_is_gone(home):
    with open_instance(home) as instance:
        (run,) = instance.get_runs()
        plan = instance.get_execution_plan_snapshot(run.execution_plan_snapshot_id)
        instance.get_execution_plan_snapshot = lambda _: plan._replace(step_keys_to_execute=[])
        with pytest.raises(KnockonError, match="Re-execute all"):
            Publication(None, instance, run.with_tags({"dagster/is_resume_retry": "true"}), print)


def test_every_step_can_be_the_one_that_publishes():
    steps = defs.resolve_asset_graph().assets_defs
    assert [step.op.name for step in steps if "publication" not in step.required_resource_keys] == []


def test_an_operators_dagster_settings_are_kept_and_completed(tmp_path):
    (settings := Home(tmp_path).dagster / "dagster.yaml").parent.mkdir()
    settings.write_text("telemetry: {enabled: false} # mine")
    prepare(Home(tmp_path))
    assert settings.read_text().startswith("telemetry: {enabled: false} # mine\nnux:")
    assert settings.read_text().count("retention:") == settings.read_text().count("telemetry:") == 1
