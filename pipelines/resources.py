"""What a run works with: its home, the settings, and a draft of the warehouse."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import dagster as dg

from assets.base.home import Home
from assets.base.second_process import Meanwhile
from assets.warehouse import checking
from assets.warehouse.database import Warehouse
from assets.warehouse.publishing import Draft, draft
from pipelines.head_start import head_start
from pipelines.oversight import fail_killed_runs, forget_old_runs, shown_as_alive, tell, tell_what_is_owed
from pipelines.publication import Publication
from pipelines.settings import Settings, load_settings, prepare


@dg.resource(config_schema={"path": dg.Field(str, is_required=False, description="Else KNOCKON_HOME.")})
def home(context: dg.InitResourceContext) -> Home:
    given = context.resource_config.get("path")
    located = Home.locate(Path(given) if given else None)
    prepare(located)
    return located


@dg.resource(required_resource_keys={"home"})
def oversight(context: dg.InitResourceContext) -> Iterator[list[str]]:
    """Opens before anything that can fail, and closes after it. It gives a list for notes to the operator."""
    instance, run, located, notes = context.instance, context.run, context.resources.home, list[str]()
    assert instance
    assert run
    with shown_as_alive(instance, run.run_id):
        fail_killed_runs(located, instance)
        try:
            yield notes
        finally:
            tell(located, instance, run, notes)
            tell_what_is_owed(located, instance)


@dg.resource(required_resource_keys={"home", "oversight"})
def settings(context: dg.InitResourceContext) -> Settings:
    return load_settings(context.resources.home)


@dg.resource(required_resource_keys={"home", "oversight", "settings"})
def pending(context: dg.InitResourceContext) -> Iterator[Draft]:
    assert context.instance
    checking.start()
    with draft(context.resources.home, context.resources.oversight) as next_version:
        forget_old_runs(context.resources.home, context.instance, context.resources.settings.history)
        yield next_version


@dg.resource(required_resource_keys={"draft"})
def warehouse(context: dg.InitResourceContext) -> Warehouse:
    return context.resources.draft.warehouse


@dg.resource(required_resource_keys={"draft"})
def meanwhile(_: dg.InitResourceContext) -> Iterator[Meanwhile]:
    """It depends on the draft in order to end before that is closed."""
    with closing(Meanwhile()) as work:
        yield work


@dg.resource(required_resource_keys={"draft", "settings", "meanwhile"})
def publication(context: dg.InitResourceContext) -> Publication:
    assert context.instance
    assert context.run
    given = context.resources
    between = head_start(context.run, given.draft.warehouse, given.settings, given.meanwhile)
    return Publication(given.draft, context.instance, context.run, between)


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
    "monitoring_settings": "monitoring",
}
RESOURCES = {
    "home": home,
    "oversight": oversight,
    "settings": settings,
    "draft": pending,
    "warehouse": warehouse,
    "meanwhile": meanwhile,
    "publication": publication,
    **{key: _section(name) for key, name in _SECTIONS.items()},
}
