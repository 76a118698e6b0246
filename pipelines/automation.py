"""What starts a refresh: files coming into the inbox, the time of day, or a range of days to redo."""

from hashlib import sha256
from pathlib import Path

import dagster as dg

from assets.base.errors import KnockonError
from assets.base.home import Home
from assets.records.inbox import settled_files
from assets.warehouse.table_assets import DayRange
from pipelines.jobs import refresh
from pipelines.oversight import fail_killed_runs, tell_what_is_owed
from pipelines.settings import load_settings

_SENSOR_INTERVAL_S = 30
_LOST_RUNS_INTERVAL_S = 120


def _fingerprint(files: list[Path]) -> str:
    marks = sorted((str(path), path.stat().st_size, path.stat().st_mtime_ns) for path in files)
    return sha256(repr(marks).encode()).hexdigest()


@dg.sensor(
    job=refresh, minimum_interval_seconds=_SENSOR_INTERVAL_S, default_status=dg.DefaultSensorStatus.RUNNING
)
def inbox(context: dg.SensorEvaluationContext) -> dg.RunRequest | dg.SkipReason:
    """Refreshes when the home's inbox has changed and then stayed the same from one look to the next."""
    home = Home.locate()
    files = settled_files(home.inbox, load_settings(home).records.settle_s)
    now = _fingerprint(files)
    last_seen, _, last_run = (context.cursor or "").partition(" ")
    # Copying can keep a file's old timestamp, so a settled look is not enough: its size must hold too.
    ready = bool(files) and now == last_seen and now != last_run
    context.update_cursor(f"{now} {now if ready else last_run}")
    if ready:
        return dg.RunRequest()
    return dg.SkipReason("Waiting for files to settle." if files and now != last_run else "Nothing new.")


@dg.sensor(
    job=refresh, minimum_interval_seconds=_LOST_RUNS_INTERVAL_S, default_status=dg.DefaultSensorStatus.RUNNING
)
def lost_runs(context: dg.SensorEvaluationContext) -> dg.SkipReason:
    """Marks killed runs as failed, and calls the webhook for failures that nobody has been told of."""
    home = Home.locate()
    fail_killed_runs(home, context.instance)
    tell_what_is_owed(home, context.instance)
    return dg.SkipReason("It starts no run, as what killed one would kill the next.")


@dg.op(required_resource_keys={"home", "settings"})
def download(context: dg.OpExecutionContext) -> None:
    """Fetches the latest days into the inbox, from the source set in knockon.toml."""
    from assets.records.download import download_recent  # It would add to the start of every command.

    settings = context.resources.settings.records.download
    if not settings.source:
        raise KnockonError("Set `source` under [records.download] in knockon.toml.")
    download_recent(context.resources.home.inbox, settings)


@dg.job(description="Fetch the latest days into the inbox, where the sensor finds them.")
def download_records() -> None:
    download()


@dg.schedule(
    job=download_records, cron_schedule="30 2 * * *", default_status=dg.DefaultScheduleStatus.RUNNING
)
def daily_download() -> dg.RunRequest | dg.SkipReason:
    """At 02:30 UTC, if knockon.toml names a source."""
    if load_settings(Home.locate()).records.download.source:
        return dg.RunRequest()
    return dg.SkipReason("knockon.toml names no source under [records.download].")


@dg.schedule(job=refresh, cron_schedule="0 3 * * *", default_status=dg.DefaultScheduleStatus.RUNNING)
def daily_refresh() -> dg.RunRequest | dg.SkipReason:
    """At 03:00 UTC. It takes up changed settings, and whatever a failed run left in the inbox."""
    home = Home.locate()
    if home.database.exists() or settled_files(home.inbox):
        return dg.RunRequest()
    return dg.SkipReason("There are no records yet.")


@dg.config_mapping
def _for_each_daily_step(days: DayRange) -> dg.RunConfig:
    steps = ("events", "conflicts", "planned_headways", "primary_delays")
    return dg.RunConfig(ops={step: {"config": days.model_dump(exclude_none=True)} for step in steps})


rerun_days = dg.define_asset_job(
    "rerun_days",
    refresh.selection,
    config=_for_each_daily_step,
    description="Read and derive a day or a range of days again, then refresh what follows.",
)
