"""`knockon query` and `knockon ui`: looking at what a home holds."""

import os
import socket
import sys
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from assets.base.errors import KnockonError
from assets.base.home import Home
from pipelines.commands.shared import HomeOption, say, show_table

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
    csv: Annotated[bool, typer.Option("--csv", help="Print every row as CSV.")] = False,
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
def ui(
    port: Annotated[int, typer.Option(min=1, max=65535)] = 3000,
    host: Annotated[
        str, typer.Option(help="The UI has no login, so it listens on this machine only.")
    ] = "127.0.0.1",
    home: HomeOption = None,
) -> None:
    """Open the Dagster UI, and run the inbox sensor and the daily schedule while it is up."""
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
    environment = os.environ | {"KNOCKON_HOME": str(located.root), "DAGSTER_HOME": str(located.dagster)}
    options = [
        "--module-name",
        "pipelines.definitions",
        "--host",
        host,
        "--port",
        str(port),
        "--log-level",
        "warning",
    ]
    os.execve(sys.executable, [sys.executable, "-W", "ignore", "-m", "dagster", "dev", *options], environment)
