"""The options that say how to read files, for every command that takes some."""

from typing import Annotated, Any

import typer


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
RouteTypesOption = Annotated[
    str | None,
    _reading_option("--route-types", "0,2,100-117", "The GTFS route types to read; else rail and metro."),
]


def reading_options(context: typer.Context) -> dict[str, str]:
    """Those of the options above that the command was given."""
    names = ("timezone", "format", "mapping", "date_order", "encoding", "decimal", "route_types")
    return {name: context.params[name] for name in names if context.params.get(name)}
