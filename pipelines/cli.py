"""The `knockon` command."""

import sys
from importlib import import_module
from pkgutil import iter_modules

import typer

from assets.errors import KnockonError
from pipelines import commands

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


@app.callback()
def knockon() -> None:
    """How robust is this timetable? Forecasts from train-detection records."""


for module in iter_modules(commands.__path__):
    if group := getattr(import_module(f"pipelines.commands.{module.name}"), "app", None):
        app.add_typer(group)


def main() -> None:
    try:
        app()
    except (KnockonError, OSError) as error:
        sys.exit(f"knockon: {error}")
