"""`knockon sweep`, `compare`, `advise` and `disruptions`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from assets.base.errors import KnockonError
from assets.base.home import Home
from pipelines.commands.forecasts import DaskOption
from pipelines.commands.running import after_running
from pipelines.commands.shared import HomeOption, located_file, say
from pipelines.commands.what_if_summaries import show_advice, show_comparison, show_disruptions, show_sweep
from quality_checks.tables.what_if import ADVICE

app = typer.Typer()

TopOption = Annotated[int, typer.Option(metavar="N", min=0, help="Rows to show in each table.")]


@app.command()
def sweep(
    scenarios: Annotated[list[Path], typer.Argument(metavar="SCENARIO...", help="Scenario files.")],
    base: Annotated[str, typer.Option(metavar="NAME", help="The forecast that they change.")] = "typical",
    dask: DaskOption = None,
    top: TopOption = 5,
    home: HomeOption = None,
) -> None:
    """Forecast each scenario, under its file's name, and compare it with the base."""
    located = Home.locate(home)
    config = {"a": base, "scenarios": list(map(located_file, scenarios)), "dask": dask}
    with after_running(located, "compare", "comparisons", config) as warehouse:
        if len(scenarios) == 1:
            show_comparison(warehouse, base, scenarios[0].stem, top)
        else:
            show_sweep(warehouse, base, [path.stem for path in scenarios])


@app.command()
def compare(
    a: Annotated[str, typer.Argument(metavar="A", help="The forecast to compare with.")],
    b: Annotated[str, typer.Argument(metavar="B", help="The changed one.")],
    top: TopOption = 5,
    home: HomeOption = None,
) -> None:
    """Show how punctuality and knock-on delay change from one forecast to another."""
    located = Home.locate(home)
    with after_running(located, "compare", "comparisons", {"a": a, "b": [b]}, needs_model=False) as warehouse:
        show_comparison(warehouse, a, b, top)
    say("`knockon report` adds this to the report.")


@app.command()
def advise(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A stored forecast.")] = "typical",
    date: Annotated[
        str | None, typer.Option(metavar="DAY", help="Which of its days; else the busiest.")
    ] = None,
    max_shift: Annotated[int | None, typer.Option(metavar="SECONDS", help="Default: 120.")] = None,
    step: Annotated[
        int | None, typer.Option(metavar="SECONDS", help="The unit of shifts. Default: 30.")
    ] = None,
    max_share: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE", help="Of the trains that may move. Default: 0.05, or 1 with --clock-face."
        ),
    ] = None,
    freeze: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A train, line or category that must stay. Repeatable."),
    ] = None,
    trials: Annotated[
        int | None, typer.Option(metavar="N", help="Simulations to search with. Default: 256.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The scenario to write; else advice-NAME.toml in the home."),
    ] = None,
    clock_face: Annotated[
        bool, typer.Option("--clock-face", help="Move all trains of a line and direction together.")
    ] = False,
    supplements: Annotated[
        bool, typer.Option("--supplements", help="Also move running and dwell supplements along journeys.")
    ] = False,
    keep_times: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[NAME@]PLACE",
            help="Where times must stay, for all trains or for one train, line or category. Repeatable.",
        ),
    ] = None,
    objective: Annotated[
        str | None,
        typer.Option(
            metavar="WHAT", help="delay (the default), or measure for your own punctuality measure."
        ),
    ] = None,
    top: TopOption = 15,
    home: HomeOption = None,
) -> None:
    """Find retimings that cut delay, say why they help, and write them as a scenario."""
    located = Home.locate(home)
    if output and (output.is_dir() or not output.parent.is_dir()):
        raise KnockonError(f"{output}: --output needs a file in a folder that exists.")
    output = output or located.root / f"advice-{re.sub(r'[^0-9A-Za-z_-]', '_', name)[:100]}.toml"
    config = {
        "forecast": name,
        "date": date,
        "max_shift_s": max_shift,
        "step_s": step,
        "max_share": max_share,
        "freeze": freeze,
        "trials": trials,
        "clock_face": clock_face,
        "supplements": supplements,
        "keep_times": keep_times,
        "objective": objective,
    }
    with after_running(located, "advise", "advice", config) as warehouse:
        show_advice(warehouse, name, top)
        output.write_text(warehouse.read(ADVICE, forecast=name)["scenario"][0], encoding="utf-8")
    say(f"Scenario: {output}")


@app.command()
def disruptions(
    log: Annotated[
        Path | None,
        typer.Argument(metavar="[LOG]", help="A CSV file of infrastructure faults; else they are detected."),
    ] = None,
    top: TopOption = 10,
    home: HomeOption = None,
) -> None:
    """Fit random disruptions to the records, for scenarios to use."""
    located = Home.locate(home)
    with after_running(
        located, "fit_disruptions", "disruption_fits", {"log": located_file(log)}
    ) as warehouse:
        show_disruptions(warehouse, top)
