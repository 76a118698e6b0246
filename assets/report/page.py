"""Gathers the report's figures and renders them as one HTML file."""

import json
import re
from datetime import date
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from typing import Any

import polars as pl
import polars.selectors as cs
from jinja2 import Environment, PackageLoader, StrictUndefined
from jinja2.utils import htmlsafe_json_dumps
from markupsafe import Markup

from assets.base.wording import counted, duration, percent
from assets.forecasts.backtest import LEAST_DAYS
from assets.forecasts.requests import busiest_day, chosen_forecast
from assets.model.settings import Calibration
from assets.records.history import history_days
from assets.report import knock_on, weak_points, what_if
from assets.report.against import against, changes_by
from assets.report.diagram import diagram
from assets.report.fits import fits
from assets.report.headways import headways
from assets.report.late_trains import late_trains, links
from assets.report.network_map import network_map
from assets.report.punctuality import backtest, punctuality
from assets.report.records import records
from assets.report.vega_bundle import vega_bundle
from assets.warehouse.database import Warehouse
from quality_checks.tables.diagnosis import DIAGNOSES

_NEED_A_FORECAST = (
    *("day", "against", "diagnosis", "overall", "map", "diagram", "late", "links", "held", "causes"),
    *("points", "margins", "capacity", "advice", "comparisons"),
)


def _plain(value: pl.DataFrame | date) -> Any:
    """A frame travels by column, which is several times smaller than by row."""
    if isinstance(value, date):
        return value.isoformat()
    return {
        "columns": value.with_columns(cs.float().fill_nan(None).round_sig_figs(5)).to_dict(as_series=False)
    }


def _as_json(data: Any) -> Markup:
    return htmlsafe_json_dumps(data, dumps=json.dumps, default=_plain, separators=(",", ":"), allow_nan=False)


def _unbroken(words: str) -> str:
    return words.replace(" ", "\N{NO-BREAK SPACE}")


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("assets.report"),
        autoescape=True,
        undefined=StrictUndefined,
    )
    environment.filters |= {
        "as_json": _as_json,
        "counted": counted,
        "duration": lambda seconds: _unbroken(duration(seconds)),
        "rough": lambda seconds: _unbroken(duration(seconds if seconds < 300 else round(seconds / 60) * 60)),
        "percent": percent,
        "whole_percent": "{:.0%}".format,
        "number": "{:,.0f}".format,
        "day": lambda day: f"{day.day} {day:%B %Y}",
        "clock": "{:%H:%M}".format,
        # The report is passed round; the folders of its author are nobody's business.
        "file_name": lambda path: re.split(r"[/\\]", path)[-1],
    }
    environment.globals |= {
        "static": lambda name: Markup((files("assets.report") / "static" / name).read_text(encoding="utf-8")),
        "vega": lambda: Markup(vega_bundle()),
        "version": version("knockon"),
        "least_backtest_days": LEAST_DAYS,
    }
    return environment


def _of_the_forecast(
    warehouse: Warehouse, about: dict[str, Any], history: list[date], other: str | None
) -> dict[str, Any]:
    name = about["forecast"]
    day = busiest_day(warehouse, name)
    compared = None if other is None else against(warehouse, name, day, other)
    return {
        "day": day,
        "against": compared,
        "diagnosis": next(iter(warehouse.read(DIAGNOSES, forecast=name).to_dicts()), None),
        "overall": punctuality(warehouse, about),
        "map": network_map(warehouse, about, day, changes_by(compared, "location")),
        "diagram": diagram(warehouse, name, day, history, compared),
        "late": late_trains(warehouse, name, day),
        "links": links(warehouse, name),
        "held": knock_on.forecast_by_place(warehouse, name),
        "causes": knock_on.forecast_causes(warehouse, name),
        "points": weak_points.ranked(warehouse, name),
        "margins": weak_points.margins(warehouse, name),
        "capacity": weak_points.capacity(warehouse, name),
        "advice": what_if.advice(warehouse, name),
        "comparisons": what_if.comparisons(warehouse, name),
    }


def render_report(
    warehouse: Warehouse, settings: Calibration, forecast: str | None = None, other: str | None = None
) -> str:
    """Of a forecast that has been diagnosed, set against the `other`."""
    about, days = chosen_forecast(warehouse, forecast), history_days(warehouse, settings.model)
    recorded = knock_on.recorded(warehouse, days)
    worst_places = [place["name"] for place in recorded["places"]] if recorded else []
    return (
        _environment()
        .get_template("report.html")
        .render(
            _of_the_forecast(warehouse, about, days, other) if about else dict.fromkeys(_NEED_A_FORECAST),
            notice=warehouse.get_property("notice"),
            timezone=warehouse.timezone,
            about=about,
            n_history_days=len(days),
            backtest=backtest(warehouse, about),
            recorded=recorded,
            headways=headways(warehouse, settings.headways, worst_places),
            fits=fits(warehouse, days),
            records=records(warehouse),
        )
    )
