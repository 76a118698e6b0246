"""`knockon forecast` and `knockon backtest`."""

from pathlib import Path
from typing import Annotated

import typer

from assets.base.home import Home
from pipelines.commands.records import (
    DateOrderOption,
    DecimalOption,
    EncodingOption,
    FormatOption,
    MappingOption,
    TimezoneOption,
    reading_options,
)
from pipelines.commands.shared import HomeOption, located_file, say, showing_progress

app = typer.Typer()

EngineOption = Annotated[str | None, typer.Option(metavar="simulation|analytic", help="Default: simulation.")]
OrderOption = Annotated[
    str | None,
    typer.Option(metavar="dispatch|pairwise|fixed", help="How trains may change order. Default: dispatch."),
]
RunsOption = Annotated[int | None, typer.Option(metavar="N", help="Simulated runs of each day.")]
SeedOption = Annotated[int | None, typer.Option(metavar="N", help="The same seed gives the same result.")]
DaskOption = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Compute on this Dask scheduler.")]


def job_for(home: Home, job: str) -> str:
    """The job, or the one that learns the model first if records or settings have changed since."""
    from assets.model.learning import model_is_stale
    from assets.warehouse.publishing import published
    from pipelines.settings import load_settings

    if not home.database.exists():
        return job
    with published(home) as warehouse:
        return f"calibrate_and_{job}" if model_is_stale(warehouse, load_settings(home).calibration) else job


@app.command()
def forecast(
    context: typer.Context,
    name: Annotated[str, typer.Option("--name", metavar="NAME", help="What to store the forecast as.")],
    timetable: Annotated[
        Path | None,
        typer.Argument(
            metavar="[TIMETABLE]",
            help="A record file (its actual times are not read) or a GTFS feed; else a recorded day.",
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
        "threshold_s": threshold,
        "links": located_file(links),
        "reading": reading_options(context),
    }
    with showing_progress("Starting"):
        from assets.warehouse.publishing import published
        from pipelines.commands.summaries import show_forecast
        from pipelines.runner import materialize

        materialize(located, job_for(located, "forecast"), {"forecast_events": config})
    with published(located) as warehouse:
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
    }
    with showing_progress("Starting"):
        from assets.warehouse.publishing import published, require_database
        from pipelines.commands.summaries import show_backtest
        from pipelines.runner import materialize

        require_database(located)
        materialize(located, "backtest", {"backtest_scores": config})
    with published(located) as warehouse:
        show_backtest(warehouse)
