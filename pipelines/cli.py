"""The `knockon` command."""

import gc
import sys

import typer

from assets.base.errors import KnockonError
from pipelines.commands import capacity, explore, export, forecasts, records, refresh, report, what_if

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


@app.callback()
def knockon() -> None:
    """How robust is this timetable? Forecasts from train-detection records."""


for module in (refresh, records, forecasts, what_if, export, capacity, report, explore):
    app.add_typer(module.app)


def main() -> None:
    # Importing the libraries makes millions of lasting objects, which the default would scan again and again.
    gc.set_threshold(100_000)
    try:
        app()
    except (KnockonError, OSError) as error:
        sys.exit(f"knockon: {error}")
