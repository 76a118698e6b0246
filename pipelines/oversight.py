"""Looks after Dagster's record of runs: tells of those that went wrong, and forgets those that are old."""

import shutil
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import dagster as dg
from filelock import FileLock, Timeout

from assets.base.home import Home
from pipelines.alerts import Problem, alert
from pipelines.settings import HistoryLimits

# Its value is the run's own id, because a re-execution inherits tags.
_TOLD_TAG = "knockon/told"
_Type, _Status = dg.DagsterEventType, dg.DagsterRunStatus
_UNDER_WAY = [_Status.STARTING, _Status.STARTED, _Status.CANCELING]
_FAILURES = {_Type.STEP_FAILURE, _Type.RESOURCE_INIT_FAILURE}
# A run takes its lock within seconds of starting.
_SILENCE_S = 600
_OWED_FOR = timedelta(days=1)
# Spreads the work when a long history is first cut down.
_FORGOTTEN_AT_ONCE = 50


def _is_own(home: Home, instance: dg.DagsterInstance) -> bool:
    """Any other instance may hold runs that are not knockon's."""
    return not instance.is_ephemeral and Path(instance.root_directory).resolve() == home.dagster.resolve()


def _root_cause(event: dg.DagsterEvent) -> str:
    error = getattr(event.event_specific_data, "error", None)
    while error and error.cause:
        error = error.cause
    message = error.message if error else event.message or ""
    return message.strip().removeprefix("assets.base.errors.KnockonError: ")


def outcome(instance: dg.DagsterInstance, run_id: str) -> tuple[list[Problem], tuple[str, ...]]:
    """What has gone wrong in a run, and the checks that have passed."""
    kinds = {*_FAILURES, _Type.RUN_FAILURE, _Type.ASSET_CHECK_EVALUATION}
    problems, passed, blocked = list[Problem](), [], set()
    for event in (entry.get_dagster_event() for entry in instance.all_logs(run_id, of_type=kinds)):
        if event.event_type == _Type.ASSET_CHECK_EVALUATION:
            check = event.asset_check_evaluation_data
            name = f"{check.asset_key.to_user_string()}/{check.check_name}"
            if check.passed:
                passed.append(name)
            elif check.severity == dg.AssetCheckSeverity.ERROR:
                blocked.add(event.step_key)
                problems.append(Problem("check", name, "error", check.description or name))
            else:
                problems.append(Problem("check", name, "warning", check.description or name))
        elif event.step_key not in blocked and (
            event.event_type in _FAILURES or all(one.severity != "error" for one in problems)
        ):
            problems.append(Problem("run", event.step_key or "run", "error", _root_cause(event)))
    return problems, tuple(passed)


def tell(home: Home, instance: dg.DagsterInstance, run: dg.DagsterRun, notes: Sequence[str] = ()) -> None:
    problems, passed = outcome(instance, run.run_id)
    problems += [Problem("database", home.database.name, "warning", note) for note in notes]
    has_failed = any(problem.severity == "error" for problem in problems)
    if alert(home, run.job_name, run.run_id, problems, passed) and has_failed:
        instance.add_run_tags(run.run_id, {_TOLD_TAG: run.run_id[:8]})


def _lock(instance: dg.DagsterInstance, run_id: str) -> Path:
    return Path(instance.root_directory) / "running" / f"{run_id}.lock"


@contextmanager
def shown_as_alive(instance: dg.DagsterInstance, run_id: str) -> Iterator[None]:
    """The operating system lets go of the lock if the process is killed, and leaves its file."""
    path = _lock(instance, run_id)
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path):
        try:
            yield
        finally:
            # First, as a free lock would pass for a death. Windows refuses, and removes it on release.
            with suppress(OSError):
                path.unlink()


def _is_dead(home: Home, instance: dg.DagsterInstance, run_id: str) -> bool:
    if _lock(instance, run_id).exists():
        with suppress(Timeout), FileLock(_lock(instance, run_id), blocking=False):
            return True
        return False
    if not _is_own(home, instance):
        return False
    latest = instance.get_records_for_run(run_id, limit=1, ascending=False).records
    return bool(latest) and time.time() - latest[0].timestamp > _SILENCE_S


def fail_killed_runs(home: Home, instance: dg.DagsterInstance) -> None:
    """Dagster would show them as running for ever, and they would fill its queue."""
    for run in instance.get_runs(dg.RunsFilter(statuses=_UNDER_WAY)):
        if _is_dead(home, instance, run.run_id):
            instance.report_run_failed(run, "The run's process was killed, or the machine stopped.")
            _lock(instance, run.run_id).unlink(missing_ok=True)
            tell(home, instance, run)


def tell_what_is_owed(home: Home, instance: dg.DagsterInstance) -> None:
    """Failures from before a run's own code began, and those for which the webhook was down."""
    recent = dg.RunsFilter(statuses=[_Status.FAILURE], updated_after=datetime.now(UTC) - _OWED_FOR)
    for run in instance.get_runs(recent) if _is_own(home, instance) else ():
        if run.tags.get(_TOLD_TAG) != run.run_id[:8]:
            tell(home, instance, run)


def _forget(home: Home, instance: dg.DagsterInstance, run_id: str) -> None:
    # Dagster leaves the run's logs, the file of its events and the results of its checks.
    shutil.rmtree(Path(instance.storage_directory()) / run_id, ignore_errors=True)
    instance.delete_run(run_id)
    events = home.dagster / "history" / "runs"
    for file in (*events.glob(f"{run_id}.db*"), _lock(instance, run_id)):
        file.unlink(missing_ok=True)
    if (events / "index.db").exists():
        with closing(sqlite3.connect(events / "index.db", timeout=30)) as index, index:
            index.execute("DELETE FROM asset_check_executions WHERE run_id = ?", [run_id])


def forget_old_runs(home: Home, instance: dg.DagsterInstance, limits: HistoryLimits) -> None:
    if not _is_own(home, instance):
        return
    cutoff = datetime.now(UTC) - timedelta(limits.keep_days)
    n_old = max(
        instance.get_runs_count(dg.RunsFilter(created_before=cutoff)),
        instance.get_runs_count() - limits.keep_runs,
    )
    for run in instance.get_runs(limit=min(n_old, _FORGOTTEN_AT_ONCE), ascending=True) if n_old else ():
        if run.status not in (*_UNDER_WAY, _Status.QUEUED):
            # A file that the UI has open on Windows is no reason to fail a run.
            with suppress(PermissionError):
                _forget(home, instance, run.run_id)
