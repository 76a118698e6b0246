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
    against: Annotated[
        str | None, typer.Option(metavar="NAME", help="Another forecast, to show what has changed from it.")
    ] = None,
) -> None:
    """Find a forecast's weak points, and write its report and workbook."""
    located = Home.locate(home)
    with showing_progress("Starting"):
        from assets.warehouse.publishing import require_database
        from pipelines.runner import materialize
        from quality_checks.tables.diagnosis import DIAGNOSIS_TABLES

        require_database(located)
        steps = {"diagnoses": {"forecast": forecast}, "report": {"forecast": forecast, "against": against}}
        materialize(located, [*(table.name for table in DIAGNOSIS_TABLES), "report"], steps)
    say(f"Report: {located.report}\nWorkbook: {located.workbook}")
