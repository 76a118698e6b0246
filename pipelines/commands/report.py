"""`knockon report`."""

from typing import Annotated

import typer

from assets.base.home import Home
from pipelines.commands.shared import HomeOption, say, showing_progress

app = typer.Typer()


@app.command()
def report(
    forecast: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which forecast; else typical, else the latest stored.")
    ] = None,
    home: HomeOption = None,
) -> None:
    """Write the HTML report from what is stored."""
    located = Home.locate(home)
    with showing_progress("Starting"):
        from assets.warehouse.publishing import require_database
        from pipelines.runner import materialize

        require_database(located)
        materialize(located, ["report"], {"report": {"forecast": forecast}})
    say(f"Report: {located.report}")
