"""What a run works with: its home, the settings, and a draft of the warehouse."""

from collections.abc import Iterator
from pathlib import Path

import dagster as dg

from assets.base.home import Home
from assets.warehouse.database import Warehouse
from assets.warehouse.publishing import draft
from pipelines.settings import Settings, load_settings, prepare

# Its value is the run's own id, because a re-execution inherits tags.
PUBLISHED_TAG = "knockon/published"


@dg.resource(config_schema={"path": dg.Field(str, is_required=False, description="Else KNOCKON_HOME.")})
def home(context: dg.InitResourceContext) -> Home:
    given = context.resource_config.get("path")
    located = Home.locate(Path(given) if given else None)
    prepare(located)
    return located


@dg.resource(required_resource_keys={"home"})
def settings(context: dg.InitResourceContext) -> Settings:
    return load_settings(context.resources.home)


def _every_step_succeeded(instance: dg.DagsterInstance, run: dg.DagsterRun) -> bool:
    assert run.execution_plan_snapshot_id
    planned = instance.get_execution_plan_snapshot(run.execution_plan_snapshot_id).step_keys_to_execute
    return instance.get_run_stats(run.run_id).steps_succeeded == len(planned)


@dg.resource(required_resource_keys={"home"})
def warehouse(context: dg.InitResourceContext) -> Iterator[Warehouse]:
    """Publishes when the run ends, so any selection of assets is all or nothing."""
    assert context.instance
    assert context.run
    with draft(context.resources.home) as pending:
        yield pending.warehouse
        if _every_step_succeeded(context.instance, context.run):
            pending.publish()
            context.instance.add_run_tags(context.run.run_id, {PUBLISHED_TAG: context.run.run_id[:8]})


def _section(name: str) -> dg.ResourceDefinition:
    return dg.ResourceDefinition(
        lambda context: getattr(context.resources.settings, name), required_resource_keys={"settings"}
    )


# An asset asks for the sections of knockon.toml that it reads.
_SECTIONS = {
    "record_settings": "records",
    "timetable_settings": "timetables",
    "headway_settings": "headways",
    "model_settings": "model",
    "calibration": "calibration",
    "forecast_settings": "forecast",
    "backtest_settings": "backtest",
    "capacity_settings": "capacity",
}
RESOURCES = {"home": home, "settings": settings, "warehouse": warehouse} | {
    key: _section(name) for key, name in _SECTIONS.items()
}
