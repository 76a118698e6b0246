"""Materialises assets from the command line, recorded in the home's Dagster instance like any other run."""

from collections.abc import Mapping, Sequence
from typing import Any
from uuid import uuid4

import dagster as dg

from assets.base.errors import KnockonError
from assets.base.home import Home
from assets.warehouse.publishing import exclusive, storage_failure
from pipelines.definitions import defs
from pipelines.resources import PUBLISHED_TAG
from pipelines.settings import load_settings, prepare


def open_instance(home: Home) -> dg.DagsterInstance:
    prepare(home)
    # Two first runs would otherwise race to create Dagster's own tables.
    with exclusive(home):
        return dg.DagsterInstance.from_config(str(home.dagster))


def _failed_checks(instance: dg.DagsterInstance, run_id: str) -> str:
    entries = instance.all_logs(run_id, of_type=dg.DagsterEventType.ASSET_CHECK_EVALUATION)
    checks = [entry.get_dagster_event().asset_check_evaluation_data for entry in entries]
    failed = [check for check in checks if not check.passed and check.severity == dg.AssetCheckSeverity.ERROR]
    return "; ".join(check.description or check.check_name for check in failed)


def _execute(
    home: Home, job: dg.JobDefinition, keys: list[dg.AssetKey] | None, run_config: dict[str, Any]
) -> dg.ExecuteInProcessResult:
    run_id = str(uuid4())
    with open_instance(home) as instance:
        try:
            result = job.execute_in_process(run_config, instance, asset_selection=keys, run_id=run_id)
        except dg.DagsterError as error:
            if isinstance(error.__cause__, KnockonError):
                raise error.__cause__ from None
            if failed := _failed_checks(instance, run_id):
                raise KnockonError(f"A check failed, so nothing was published. {failed}.") from None
            raise
        run = instance.get_run_by_id(run_id)
        if not run or PUBLISHED_TAG not in run.tags:
            raise KnockonError(
                f"{home.database} could not be replaced. Is the disk full, or the file locked?"
            )
    return result


def materialize(
    home: Home, selection: str | Sequence[str], config: Mapping[str, Mapping[str, Any]] | None = None
) -> dg.ExecuteInProcessResult:
    """Run a job by name, or a list of assets, and publish. `config` is keyed by step."""
    load_settings(home)  # A mistake there should not cost a run.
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
    try:
        return _execute(home, job, keys, run_config)
    except KnockonError:
        raise
    except Exception as error:
        if cause := storage_failure(error):
            raise KnockonError(f"Nothing was published, and {home.database} is as it was: {cause}") from None
        raise
