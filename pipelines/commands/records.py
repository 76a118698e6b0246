"""`knockon ingest` and `knockon download`, and the reading options that other commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from assets.home import Home
from pipelines.commands.shared import HomeOption, say, showing_progress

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


def show_load_summary(result: "ExecuteInProcessResult") -> None:
    """What the `events` step of a run did."""
    stored = result.asset_materializations_for_node("events")[0].metadata["dagster/row_count"].value
    say(f"{stored:,} events stored.")


@app.command()
def ingest(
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
    from pipelines.runner import materialize

    config = {
        "paths": [str(path) for path in paths],
        "timezone": timezone,
        "format": format,
        "mapping": mapping,
        "date_order": date_order,
        "encoding": encoding,
        "decimal": decimal,
    }
    with showing_progress("Loading records"):
        result = materialize(
            Home.locate(home), ["events", "rejected_records", "service_days"], {"events": config}
        )
    show_load_summary(result)
