"""Charts of line capacity, for the command line and the report."""

from pathlib import Path

import altair as alt

from assets.base.errors import KnockonError
from assets.capacity.study import Rows

_FORMATS = ("html", "svg", "png", "pdf")
_SIZE = {"width": 560, "height": 340}
# Knock-on delay soars at small buffers; the crossings would be lost if the axis followed it.
_TOP_OVER_ACCEPTED = 3


def _colour(rows: Rows) -> alt.Color:
    names = list(dict.fromkeys(row["buffer_distribution"] for row in rows))
    legend = alt.Legend(title="Buffers", symbolOpacity=1)
    return alt.Color("buffer_distribution:N", legend=legend, scale=alt.Scale(domain=names))


def capacity_chart(curves: Rows, *, title: str = "", planned_buffer_s: float | None = None) -> alt.LayerChart:
    """Knock-on delay against mean buffer, from one section's rows of `capacity_curves`.

    A curve crosses the level of service at its least mean buffer. `planned_buffer_s` marks the timetable.
    """
    points = [
        {
            "buffer_distribution": row["buffer_distribution"],
            "buffer": row["mean_buffer_s"] / 60,
            "knock_on": row["knock_on_s"] / 60,
            "low": (row["knock_on_s"] - 1.96 * row["knock_on_error_s"]) / 60,
            "high": (row["knock_on_s"] + 1.96 * row["knock_on_error_s"]) / 60,
            "accepted": row["accepted_knock_on_s"] / 60,
        }
        for row in curves
    ]
    last = max(points, key=lambda point: point["buffer"])
    x = alt.X("buffer:Q", title="Mean buffer (min)", scale=alt.Scale(zero=False, nice=False))
    scale = alt.Scale(domain=[0, _TOP_OVER_ACCEPTED * last["accepted"]])

    def y(field: str) -> alt.Y:
        return alt.Y(f"{field}:Q", title="Knock-on delay per train (min)", scale=scale)

    base, colour = alt.Chart(alt.InlineData(points)), _colour(curves)
    tooltip = [
        alt.Tooltip("buffer_distribution:N", title="Buffers"),
        alt.Tooltip("buffer:Q", title="Mean buffer (min)", format=".1f"),
        alt.Tooltip("knock_on:Q", title="Knock-on delay (min)", format=".2f"),
    ]
    layers = [
        base.mark_area(opacity=0.2, clip=True, interpolate="monotone").encode(
            x, y("low"), colour, y2="high:Q"
        ),
        base.mark_line(clip=True, interpolate="monotone").encode(x, y("knock_on"), colour, tooltip=tooltip),
        base.mark_line(color="gray", strokeDash=[6, 4]).encode(x, y("accepted")),
        alt.Chart(alt.InlineData([last]))
        .mark_text(text="Level of service", color="gray", align="right", dy=-10)
        .encode(x, y("accepted")),
    ]
    if planned_buffer_s is not None:
        planned = alt.Chart(alt.InlineData([{"buffer": planned_buffer_s / 60}])).encode(x)
        layers += [
            planned.mark_rule(color="gray"),
            planned.mark_text(text="Timetable", color="gray", align="left", dx=4, y=10),
        ]
    return alt.LayerChart(layer=layers, title=title, **_SIZE)  # type: ignore[arg-type]


def sweep_chart(rows: Rows, parameter: str, *, title: str) -> alt.Chart:
    """Nominal capacity against the parameter that was varied."""
    horizon = f"Trains in {rows[0]['horizon_min']:g} min"
    return (
        alt.Chart(alt.InlineData(rows), title=title)
        .mark_line(point=True)
        .encode(alt.X(f"{parameter}:Q"), alt.Y("nominal_capacity:Q", title=horizon), _colour(rows))
        .properties(**_SIZE)
    )


def check_chart_path(path: Path) -> None:
    if path.suffix[1:].lower() not in _FORMATS:
        raise KnockonError(f"{path}: a chart's name must end in one of .{', .'.join(_FORMATS)}.")
    if not path.parent.is_dir():
        raise KnockonError(f"{path}: there is no folder {path.parent}.")


def save_chart(chart: alt.Chart | alt.LayerChart, path: Path) -> None:
    """HTML is the drawn SVG in a page, so that it needs neither a network nor scripts."""
    import vl_convert

    spec, kind = chart.to_dict(), path.suffix[1:].lower()
    if kind == "png":
        path.write_bytes(vl_convert.vegalite_to_png(spec, scale=2))
    elif kind == "pdf":
        path.write_bytes(vl_convert.vegalite_to_pdf(spec))
    else:
        page = '<!doctype html><meta charset="utf-8"><title>Line capacity</title>' if kind == "html" else ""
        path.write_text(page + vl_convert.vegalite_to_svg(spec), encoding="utf-8")
