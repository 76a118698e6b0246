"""`knockon export`."""

from pathlib import Path
from typing import Annotated

import typer

from assets.base.home import Home
from assets.base.wording import counted
from pipelines.commands.shared import HomeOption, say

app = typer.Typer()


@app.command()
def export(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A stored forecast.")],
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="FILE", help="A .csv, .parquet, .xlsx or .xml (railML) file."),
    ],
    advice: Annotated[
        bool, typer.Option(help="Apply the retimings that `knockon advise NAME` found.")
    ] = True,
    changes: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="Apply only the advice's best N changes.")
    ] = None,
    home: HomeOption = None,
) -> None:
    """Write a forecast's timetable, with its scenario and advice applied."""
    from assets.forecasts.exporting import advised_shifts, exported_timetable
    from assets.timetables.export import write_timetable
    from assets.warehouse.publishing import published

    with published(Home.locate(home)) as warehouse:
        shifts = advised_shifts(warehouse, name, changes) if advice else None
        timetable, zone = exported_timetable(warehouse, name, shifts), warehouse.timezone
    write_timetable(timetable, output)
    trains = counted(timetable.n_unique(["service_date", "train"]), "train")
    say(f"Wrote {counted(len(timetable), 'event')} of {trains} to {output}, with times in {zone}.")
    if shifts is not None and shifts.height:
        moved = counted(shifts["train"].n_unique(), "train")
        say(f"The advice for {name!r} moves {moved}. Leave it out with --no-advice.")
