"""`knockon forecast` and `knockon backtest`."""

from pathlib import Path
from typing import Annotated

import typer

from assets.base.home import Home
from pipelines.commands.reading_options import (
    DateOrderOption,
    DecimalOption,
    EncodingOption,
    FormatOption,
    MappingOption,
    RouteTypesOption,
    TimezoneOption,
    reading_options,
)
from pipelines.commands.running import after_running
from pipelines.commands.shared import HomeOption, located_file, say
from pipelines.commands.summaries import show_backtest, show_forecast

app = typer.Typer()

EngineOption = Annotated[str | None, typer.Option(metavar="simulation|analytic", help="Default: simulation.")]
OrderOption = Annotated[
    str | None,
    typer.Option(metavar="dispatch|pairwise|fixed", help="How trains may change order. Default: dispatch."),
]
RunsOption = Annotated[int | None, typer.Option(metavar="N", help="Simulated runs of each day.")]
SeedOption = Annotated[int | None, typer.Option(metavar="N", help="The same seed gives the same result.")]
GivenOption = Annotated[
    str | None, typer.Option(metavar="entries", help="Take each train's first actual time as known.")
]
DaskOption = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Compute on this Dask scheduler.")]


@app.command()
def forecast(
    context: typer.Context,
    name: Annotated[str, typer.Option("--name", metavar="NAME", help="What to store the forecast as.")],
    timetable: Annotated[
        Path | None,
        typer.Argument(
            metavar="[TIMETABLE]",
            help="Records, GTFS, railML, CIF or Netzgrafik; else a recorded day.",
        ),
    ] = None,
    scenario: Annotated[Path | None, typer.Option(metavar="FILE", help="What to change, as TOML.")] = None,
    date: Annotated[
        str | None, typer.Option(metavar="DAY", help="Only this service day, YYYY-MM-DD.")
    ] = None,
    engine: EngineOption = None,
    order: OrderOption = None,
    runs: RunsOption = None,
    seed: SeedOption = None,
    threshold: Annotated[
        int | None, typer.Option(metavar="SECONDS", help="A punctuality threshold of your own.")
    ] = None,
    links: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Connections and turnarounds, as CSV.")
    ] = None,
    dask: DaskOption = None,
    timezone: TimezoneOption = None,
    format: FormatOption = None,
    mapping: MappingOption = None,
    date_order: DateOrderOption = None,
    encoding: EncodingOption = None,
    decimal: DecimalOption = None,
    route_types: RouteTypesOption = None,
    given: GivenOption = None,
    home: HomeOption = None,
) -> None:
    """Forecast the punctuality of a timetable."""
    located = Home.locate(home)
    config = {
        "timetable": located_file(timetable),
        "scenario": located_file(scenario),
        "dask": dask,
        "name": name,
        "date": date,
        "engine": engine,
        "order": order,
        "runs": runs,
        "seed": seed,
        "given": given,
        "threshold_s": threshold,
        "links": located_file(links),
        "reading": reading_options(context),
    }
    with after_running(located, "forecast", "forecast_events", config, needs_database=False) as warehouse:
        show_forecast(warehouse, name)
    say(f"Stored in forecast_events, forecast_days and forecast_summaries of {located.database}")


@app.command()
def backtest(
    cut: Annotated[
        str | None, typer.Option(metavar="DAY", help="The first day to hold out; else the last fifth.")
    ] = None,
    all_engines: Annotated[bool, typer.Option("--all-engines", help="Score every engine.")] = False,
    engine: EngineOption = None,
    order: OrderOption = None,
    runs: RunsOption = None,
    seed: SeedOption = None,
    given: GivenOption = None,
    home: HomeOption = None,
) -> None:
    """Score the forecast on days that it has not seen."""
    located = Home.locate(home)
    config = {
        "cut": cut,
        "all_engines": all_engines,
        "engine": engine,
        "order": order,
        "runs": runs,
        "seed": seed,
        "given": given,
    }
    with after_running(located, "backtest", "backtest_scores", config, needs_model=False) as warehouse:
        show_backtest(warehouse, only_entries=bool(given))
