"""Materialises assets from the command line, recorded in the home's Dagster instance like any other run."""

from collections.abc import Mapping, Sequence
from typing import Any
from uuid import uuid4

import dagster as dg

from assets.base.errors import KnockonError
from assets.base.home import Home
from assets.base.toml_files import read_text
from assets.warehouse.publishing import exclusive, storage_failure
from assets.warehouse.replaced import stamp_of
from pipelines.alerts import Problem, alert
from pipelines.definitions import defs
from pipelines.oversight import outcome
from pipelines.settings import prepare


def _for_commands(home: Home) -> dict[str, Any]:
    """In place of Dagster's defaults, unless the operator has chosen others."""
    chosen = read_text(home.dagster / "dagster.yaml")
    overrides: dict[str, Any] = {}
    # Capturing the terminal takes four more processes, and the log is among the run's events anyway.
    if "compute_logs:" not in chosen:
        overrides["compute_logs"] = {
            "module": "dagster._core.storage.noop_compute_log_manager",
            "class": "NoOpComputeLogManager",
        }
    if "storage:" not in chosen:
        overrides["event_log_storage"] = {
            "module": "pipelines.event_log",
            "class": "KeptOpenEventLog",
            "config": {"base_dir": str(home.dagster / "history" / "runs")},
        }
    return overrides


def open_instance(home: Home) -> dg.DagsterInstance:
    prepare(home)
    # Two first runs would otherwise race to create Dagster's own tables.
    with exclusive(home):
        return dg.DagsterInstance.local_temp(str(home.dagster), overrides=_for_commands(home))


def _failed_checks(instance: dg.DagsterInstance, run_id: str) -> str:
    problems, _ = outcome(instance, run_id)
    return "; ".join(one.message for one in problems if (one.kind, one.severity) == ("check", "error"))


def _execute(
    home: Home, job: dg.JobDefinition, keys: list[dg.AssetKey] | None, run_config: dict[str, Any]
) -> dg.ExecuteInProcessResult:
    run_id = str(uuid4())
    with open_instance(home) as instance:
        try:
            return job.execute_in_process(run_config, instance, asset_selection=keys, run_id=run_id)
        except dg.DagsterError as error:
            if isinstance(error.__cause__, KnockonError):
                raise error.__cause__ from None
            if failed := _failed_checks(instance, run_id):
                raise KnockonError(f"A check failed, so nothing was published. {failed}.") from None
            raise


def materialize(
    home: Home, selection: str | Sequence[str], config: Mapping[str, Mapping[str, Any]] | None = None
) -> dg.ExecuteInProcessResult:
    """Run a job by name, or a list of assets, and publish. `config` is keyed by step."""
    if isinstance(selection, str):
        job, keys = defs.resolve_job_def(selection), None
    else:
        job, keys = defs.resolve_implicit_global_asset_job_def(), [dg.AssetKey(name) for name in selection]
    run_config = {
        "ops": {
            step: {"config": {name: value for name, value in values.items() if value is not None}}
            for step, values in (config or {}).items()
        },
        "resources": {"home": {"config": {"path": str(home.root)}}},
        "loggers": {"console": {"config": {"log_level": "CRITICAL"}}},
    }
    before = stamp_of(home.database)

    def state(otherwise: str) -> str:
        is_as_it_was = stamp_of(home.database) == before
        return f"Nothing was published, and {home.database} is as it was" if is_as_it_was else otherwise

    try:
        return _execute(home, job, keys, run_config)
    except KnockonError:
        raise
    except dg.DagsterExecutionInterruptedError:
        raise KnockonError(f"Interrupted. {state('The database had already been published')}.") from None
    except Exception as error:
        if not (cause := storage_failure(error)):
            raise
        message = f"{state('The run failed')}: {cause}"
        # On a full disk, Dagster cannot even note the failure.
        alert(home, job.name, None, [Problem("run", "run", "error", message)])
        raise KnockonError(message) from None
