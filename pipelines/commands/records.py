"""`knockon ingest` and `knockon download`."""

import os
import shlex
import sys
from datetime import date, datetime, timedelta
from pathlib import Path
from subprocess import list2cmdline
from typing import Annotated, Any

import typer

from assets.base.errors import KnockonError
from assets.base.home import Home
from assets.base.wording import counted
from pipelines.commands.reading_options import (
    DateOrderOption,
    DecimalOption,
    EncodingOption,
    FormatOption,
    MappingOption,
    TimezoneOption,
    reading_options,
)
from pipelines.commands.shared import HomeOption, located_file, running_checked, say, showing_progress
from pipelines.commands.summaries import show_load_summary

app = typer.Typer()


@app.command()
def ingest(
    context: typer.Context,
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Files, folders or archives.")],
    timezone: TimezoneOption = None,
    format: FormatOption = None,
    mapping: MappingOption = None,
    date_order: DateOrderOption = None,
    encoding: EncodingOption = None,
    decimal: DecimalOption = None,
    home: HomeOption = None,
) -> None:
    """Load records, without refreshing what is made from them."""
    config = {"paths": list(map(located_file, paths)), **reading_options(context)}
    # Polars would give each batch's memory back to the system just before the next batch asks for it.
    os.environ.setdefault("_RJEM_MALLOC_CONF", "dirty_decay_ms:3000,oversize_threshold:0")
    with running_checked("Loading records"):
        from assets.records.assets import TABLES
        from pipelines.runner import materialize

        result = materialize(Home.locate(home), [table.name for table in TABLES], {"events": config})
    show_load_summary(result)


def _day_option(flag: str, help_text: str) -> Any:
    return typer.Option(flag, formats=["%Y-%m-%d"], metavar="DAY", help=help_text)


@app.command()
def download(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="digitraffic: all of Finland's trains.")],
    first: Annotated[datetime | None, _day_option("--from", "The first day; else a few days back.")] = None,
    last: Annotated[datetime | None, _day_option("--to", "The last day; else yesterday.")] = None,
    home: HomeOption = None,
) -> None:
    """Fetch public records into the inbox. Days that are there already are not fetched again."""
    from assets.records.download import CREDIT, download_days, today
    from pipelines.settings import load_settings

    if source.lower() != "digitraffic":
        raise KnockonError(f"{source!r} is not a source. Try digitraffic.")
    located = Home.locate(home)
    settings = load_settings(located).records.download
    last_day = last.date() if last else today() - timedelta(days=1)
    first_day = (
        first.date() if first else date.fromordinal(max(1, last_day.toordinal() + 1 - settings.days_back))
    )
    with showing_progress("Downloading"):
        done = download_days(located.inbox, first_day, last_day, settings.base_url)
    present = f"; {len(done.present):,} there already" if done.present else ""
    say(f"Fetched {counted(len(done.fetched), 'day')} into {located.inbox}{present}. {CREDIT}")
    if done.fetched or done.present:
        command = ["knockon", "run", *(["--home", str(home)] if home else [])]
        say(f"Next: {(list2cmdline if sys.platform == 'win32' else shlex.join)(command)}")
