"""`knockon ingest` and `knockon download`, and the reading options that other commands share."""

from datetime import date, datetime, timedelta
from pathlib import Path
from shlex import quote
from typing import TYPE_CHECKING, Annotated, Any

import typer

from assets.base.errors import KnockonError
from assets.base.home import Home
from assets.base.wording import counted, percent
from pipelines.commands.shared import HomeOption, located_file, say, showing_progress

if TYPE_CHECKING:
    from dagster import ExecuteInProcessResult

app = typer.Typer()


def _reading_option(flag: str, metavar: str, help_text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=help_text, rich_help_panel="Reading files")


TimezoneOption = Annotated[
    str | None,
    _reading_option("--timezone", "ZONE", "The zone of times without an offset; remembered in the home."),
]
FormatOption = Annotated[
    str | None, _reading_option("--format", "NAME", "The layout, where it is not recognised.")
]
MappingOption = Annotated[
    str | None, _reading_option("--mapping", "FILE", "A TOML file that says which column is which.")
]
DateOrderOption = Annotated[
    str | None, _reading_option("--date-order", "dmy|mdy|ymd", "How to read a date such as 01/02/03.")
]
EncodingOption = Annotated[
    str | None, _reading_option("--encoding", "NAME", "The code page of text, such as cp1250.")
]
DecimalOption = Annotated[
    str | None, _reading_option("--decimal", "point|comma", "The decimal mark in a number such as 1,234.")
]


def _show_rows(load: dict[str, Any]) -> None:
    fates = {
        "n_corrections": counted(load["n_corrections"], "correction"),
        "n_duplicates": counted(load["n_duplicates"], "duplicate"),
        "n_set_aside": f"{load['n_set_aside']:,} set aside",
    }
    shares = ", ".join([f"{load['n_stored']:,} stored", *(fates[name] for name in fates if load[name])])
    say(f"Read {counted(load['n_rows'], 'row')} from {counted(load['files_read'], 'file')}: {shares}.")
    for key, title in (
        ("set_aside", "Set aside (see rejected_records)"),
        ("amended", "Kept with a change (see amended_records)"),
    ):
        if load[key]:
            say(f"{title}:")
        for reason, n_rows in sorted(load[key].items(), key=lambda item: -item[1]):
            say(f"{n_rows:>11,}  {reason}")


def reading_options(context: typer.Context) -> dict[str, str]:
    """Those of the options above that the command was given."""
    names = ("timezone", "format", "mapping", "date_order", "encoding", "decimal")
    return {name: context.params[name] for name in names if context.params[name]}


def show_load_summary(result: "ExecuteInProcessResult") -> None:
    """What the `events` step of a run did, and what the home now holds."""
    made = next(
        one for one in result.asset_materializations_for_node("events") if one.asset_key.path == ["events"]
    )
    load: dict[str, Any] = {name: entry.value for name, entry in made.metadata.items()}
    if load["files_read"]:
        _show_rows(load)
    if load["files_unchanged"]:
        say(f"{counted(load['files_unchanged'], 'file')} had been loaded already.")
    if load["files_failed"]:
        say(
            f"{counted(load['files_failed'], 'file')} in the inbox could not be read (see source_files).",
            style="yellow",
        )
    n_events, period = (
        load["dagster/row_count"],
        " to ".join(dict.fromkeys([load["first_day"], load["last_day"]])),
    )
    say(
        f"The records hold {counted(n_events, 'event')} of {counted(load['n_trains'], 'train')} on"
        f" {counted(load['n_days'], 'day')} ({period}, {load['timezone']})."
    )
    measured = percent(load["n_measured"] / n_events)
    say(f"{measured} have an actual time. {counted(load['days_changed'], 'day')} changed.")
    if load["n_cancelled"]:
        trains = load["trains_cancelled"]
        say(
            f"Cancelled, and never counted as punctual: {counted(load['n_cancelled'], 'event')}"
            f" ({counted(trains['wholly'], 'train')} wholly, {trains['partly']:,} in part)."
        )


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
    from assets.records.assets import TABLES
    from pipelines.runner import materialize

    config = {"paths": list(map(located_file, paths)), **reading_options(context)}
    with showing_progress("Loading records"):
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
        say("Next: knockon run" + (f" --home {quote(str(home))}" if home else ""))
