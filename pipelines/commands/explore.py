"""`knockon query`, `knockon dump` and `knockon ui`: looking at what a home holds."""

import io
import os
import runpy
import socket
import sys
import warnings
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from assets.base.errors import KnockonError
from assets.base.home import Home
from assets.base.wording import counted
from pipelines.commands.shared import HomeOption, say, show_table, showing_progress

app = typer.Typer()

_ROWS_SHOWN = 200


def _shown(value: str | None, kind: str) -> str:
    if value is None:
        return ""
    if kind in ("DOUBLE", "FLOAT"):
        return (
            f"{float(value):.3f}".rstrip("0").rstrip(".")
            if abs(float(value)) >= 0.1
            else f"{float(value):.3g}"
        )
    return value


@app.command()
def query(
    sql: Annotated[str, typer.Argument(help="A DuckDB query. The database is opened read-only.")],
    csv: Annotated[bool, typer.Option("--csv", help="Print every row as CSV, in UTF-8.")] = False,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write a .csv or .parquet file.")
    ] = None,
    home: HomeOption = None,
) -> None:
    """Ask the database a question in SQL."""
    from assets.warehouse.queries import answer

    with answer(Home.locate(home), sql) as result:
        if output:
            result.export(output)
            say(f"Wrote {output}")
        elif csv:
            if isinstance(sys.stdout, io.TextIOWrapper):
                # The same bytes as in a file, whatever the system's code page.
                sys.stdout.reconfigure(encoding="utf-8", newline="")
            result.write_csv(sys.stdout)
        else:
            rows = list(islice(result.rows(), _ROWS_SHOWN + 1))
            cells = [list(map(_shown, row, result.types)) for row in rows[:_ROWS_SHOWN]]
            n_labels = next(
                (place for place, kind in enumerate(result.types) if kind not in ("VARCHAR", "DATE")),
                len(result.types),
            )
            show_table(None, result.columns, cells, labels=n_labels, squeeze=False)
            if len(rows) > _ROWS_SHOWN:
                say(f"Only the first {_ROWS_SHOWN} rows are shown. Use --csv or --output for all.")


@app.command()
def dump(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="It is made if need be.")],
    home: HomeOption = None,
) -> None:
    """Export every table and view as a Parquet file."""
    from assets.warehouse.queries import export_tables

    with showing_progress("Exporting"):
        names = export_tables(Home.locate(home), folder)
    say(f"Wrote {counted(len(names), 'Parquet file')} to {folder}")


@app.command()
def ui(
    port: Annotated[int, typer.Option(min=1, max=65535)] = 3000,
    host: Annotated[
        str, typer.Option(help="The UI has no login, so it listens on this machine only.")
    ] = "127.0.0.1",
    home: HomeOption = None,
) -> None:
    """Open the Dagster UI, and run the sensors and the daily schedules while it is up."""
    from pipelines.settings import load_settings, prepare

    located = Home.locate(home)
    load_settings(located)
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except OSError as error:
        raise KnockonError(
            f"Cannot listen on {host}:{port} ({error.strerror}). Try another --port."
        ) from None
    prepare(located)
    say(
        f"Home: {located.root}\nThe UI will be at http://{host}:{port}/asset-groups shortly. Ctrl-C stops it."
    )
    # Relative paths typed into the UI then mean the home, and no package in the user's folder shadows ours.
    os.chdir(located.root)
    # Dagster's processes open their files in the system's encoding unless told otherwise.
    os.environ.update(KNOCKON_HOME=str(located.root), DAGSTER_HOME=str(located.dagster), PYTHONUTF8="1")
    warnings.simplefilter("ignore")
    sys.argv[1:] = ["dev", "--module-name", "pipelines.definitions", "--log-level", "warning"]
    sys.argv += ["--host", host, "--port", str(port)]
    # In this process, so that Ctrl-C and a service manager's signals reach it on every system.
    runpy.run_module("dagster", run_name="__main__")
