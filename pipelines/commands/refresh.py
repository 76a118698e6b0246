"""`knockon run` and `knockon demo`: everything, from records to report."""

from pathlib import Path
from typing import Annotated, Any

import typer

from assets.base.errors import KnockonError
from assets.base.home import Home
from pipelines.commands.reading_options import (
    DateOrderOption,
    DecimalOption,
    EncodingOption,
    FormatOption,
    MappingOption,
    TimezoneOption,
    reading_options,
)
from pipelines.commands.shared import HomeOption, located_file, running_checked, say
from pipelines.commands.summaries import show_backtest, show_forecast, show_load_summary

app = typer.Typer()

_DEMO_FILE = "synthetic-railway.parquet"


def _refresh(home: Home, loading: dict[str, Any]) -> None:
    with running_checked("Starting"):
        from assets.forecasts.settings import TYPICAL
        from assets.warehouse.publishing import published
        from pipelines.runner import materialize

        result = materialize(home, "refresh", {"events": loading})
    show_load_summary(result)
    with published(home) as warehouse:
        show_forecast(warehouse, TYPICAL)
        show_backtest(warehouse)
    say(f"\nReport:   {home.report}\nDatabase: {home.database}")


@app.command()
def run(
    context: typer.Context,
    paths: Annotated[
        list[Path] | None, typer.Argument(metavar="[PATH...]", help="Files, folders or archives.")
    ] = None,
    timezone: TimezoneOption = None,
    format: FormatOption = None,
    mapping: MappingOption = None,
    date_order: DateOrderOption = None,
    encoding: EncodingOption = None,
    decimal: DecimalOption = None,
    home: HomeOption = None,
) -> None:
    """Load records (and the home's inbox), then refresh everything made from them."""
    _refresh(Home.locate(home), {"paths": list(map(located_file, paths or [])), **reading_options(context)})


@app.command()
def demo(home: HomeOption = None) -> None:
    """Run everything on a generated railway."""
    from assets.records.demo import NOTICE, TIMEZONE, generate
    from assets.warehouse.publishing import draft
    from quality_checks.tables.records import EVENTS

    located = Home.locate(home)
    records = located.root / _DEMO_FILE
    with draft(located) as pending:
        if pending.warehouse.count(EVENTS) and pending.warehouse.get_property("notice") != NOTICE:
            raise KnockonError(f"{located.root} holds records of its own. Give the demo another --home.")
        pending.warehouse.set_property("notice", NOTICE)
        pending.publish()
    say(NOTICE)
    generate().records.write_parquet(records)
    _refresh(located, {"paths": [str(records)], "timezone": TIMEZONE})
    say("Explore the pipeline with `knockon ui`. For your own records, use another --home.")
