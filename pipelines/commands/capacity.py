"""`knockon capacity`: a line's capacity from a description of its trains, without records or a home."""

import json
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from assets.base.errors import KnockonError
from pipelines.commands.shared import say, show_table

if TYPE_CHECKING:
    from assets.capacity.line_file import LineFile
    from assets.capacity.study import Rows

app = typer.Typer()

_CURVE_POINTS = 50


def _with_error(value: float, error: float, digits: int) -> str:
    return f"{value:.{digits}f}" + (f" ± {error:.{digits}f}" if error else "")


def _show_line(file: "LineFile", rows: "Rows") -> None:
    line = file.line()
    order = "rescheduled by rank" if len(set(line.rank)) > 1 else "served as they come"
    say(
        f"Mean minimum headway {line.mean_headway_s / 60:.2f} min;"
        f" {line.passenger_share:.0%} passenger trains; {order}."
    )
    show_table(
        None,
        ["Buffers", "Least mean buffer (min)", f"Trains in {file.horizon_min:g} min", "Trains an hour"],
        (
            [
                row["buffer_distribution"],
                _with_error(row["min_buffer_min"], row["min_buffer_error_min"], 2),
                _with_error(row["nominal_capacity"], row["nominal_capacity_error"], 2),
                f"{row['trains_per_hour']:.1f}",
            ]
            for row in rows
        ),
    )
    say("strele is the formula, for exponential buffers. The rest are simulated, ± one standard error.")


def _show_sweep(file: "LineFile", parameter: str, rows: "Rows") -> None:
    header = [parameter, *dict.fromkeys(row["buffer_distribution"] for row in rows)]
    for figure, error, title in (
        ("min_buffer_min", "min_buffer_error_min", "Least mean buffer in minutes"),
        ("nominal_capacity", "nominal_capacity_error", f"Trains in {file.horizon_min:g} min"),
    ):
        say(f"{title} (standard error at most {max(row[error] for row in rows):.2f})", style="bold")
        by_value = groupby(rows, key=lambda row: row[parameter])
        cells = ([f"{value:g}", *(f"{row[figure]:.1f}" for row in group)] for value, group in by_value)
        show_table(None, header, cells)


@app.command()
def capacity(
    path: Annotated[Path, typer.Argument(metavar="LINE.toml", help="Train types, headways and delays.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")] = False,
    sweep: Annotated[
        str | None,
        typer.Option(
            metavar="PARAMETER=VALUES",
            help="Vary minimum_headway_min, headway_scale, delay_probability, mean_delay_min or delay_scale"
            " over 2,3,5 or FIRST:LAST:STEP.",
        ),
    ] = None,
    chart: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the curves, or the sweep, as .svg, .png, .pdf or .html."),
    ] = None,
    trains: Annotated[int, typer.Option(metavar="N", help="Trains in each simulated timetable.")] = 300,
    runs: Annotated[int, typer.Option(metavar="N", help="Timetables simulated.")] = 500,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="The same seed gives the same figures.")] = 0,
) -> None:
    """How many trains a line can take at good quality. Needs no records."""
    from assets.base.toml_files import read_toml
    from assets.capacity.line_file import LineFile
    from assets.capacity.study import capacities, capacity_rows, curve_rows
    from assets.capacity.sweep import parse_sweep
    from propagation.capacity import LineSimulation

    def simulate(variant: LineFile) -> LineSimulation:
        try:
            return LineSimulation(variant.line(), trains=trains, runs=runs, seed=seed)
        except ValueError as error:
            raise KnockonError(f"--trains {trains} --runs {runs}: {error}.") from None

    file = read_toml(LineFile, path)
    shapes = file.buffer_shapes()
    if chart:
        from assets.capacity import charts

        charts.check_chart_path(chart)
    if sweep is None:
        simulation = simulate(file)
        found = capacities(simulation, shapes)
        rows = capacity_rows(found, file.horizon_min)
        if chart:
            curves = curve_rows(
                simulation, shapes, [each.min_buffer_s for each in found.values()], _CURVE_POINTS
            )
            charts.save_chart(charts.capacity_chart(curves, title=path.stem), chart)
    else:
        parameter, variants = parse_sweep(file, sweep)
        rows = [
            {parameter: value} | row
            for value, variant in variants.items()
            for row in capacity_rows(capacities(simulate(variant), shapes), file.horizon_min)
        ]
        if chart:
            charts.save_chart(charts.sweep_chart(rows, parameter, title=path.stem), chart)
    if as_json:
        print(json.dumps(rows, indent=2))
        return
    if sweep is None:
        _show_line(file, rows)
    else:
        _show_sweep(file, parameter, rows)
    if chart:
        say(f"Chart: {chart}")
