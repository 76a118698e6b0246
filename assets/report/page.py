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
from assets.forecasts.requests import stored_forecast
from assets.forecasts.settings import TYPICAL
from assets.model.settings import Calibration
from assets.records.history import history_days
from assets.report import knock_on, weak_points, what_if
from assets.report.diagram import diagram
from assets.report.fits import fits
from assets.report.headways import headways
from assets.report.punctuality import backtest, punctuality
from assets.report.records import records
from assets.report.vega_bundle import vega_bundle
from assets.warehouse.database import Warehouse


def _plain(value: pl.DataFrame | date) -> Any:
    """A frame travels by column, which is several times smaller than by row."""
    if isinstance(value, date):
        return value.isoformat()
    return {
        "columns": value.with_columns(cs.float().fill_nan(None).round_sig_figs(5)).to_dict(as_series=False)
    }


def _as_json(data: Any) -> Markup:
    return htmlsafe_json_dumps(data, dumps=json.dumps, default=_plain, separators=(",", ":"), allow_nan=False)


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
        "duration": lambda seconds: duration(seconds).replace(" ", "\N{NO-BREAK SPACE}"),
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


def chosen_forecast(warehouse: Warehouse, name: str | None) -> dict[str, Any] | None:
    """Without a name, the typical day's, else the one stored last."""
    if name is None:
        name = warehouse.value("SELECT forecast FROM forecasts ORDER BY forecast <> ?, rowid DESC", [TYPICAL])
    return None if name is None else stored_forecast(warehouse, name)


def render_report(warehouse: Warehouse, settings: Calibration, forecast: str | None = None) -> str:
    about, days = chosen_forecast(warehouse, forecast), history_days(warehouse, settings.model)
    recorded = knock_on.recorded(warehouse, days)
    worst_places = [place["name"] for place in recorded["places"]] if recorded else []
    name = about and about["forecast"]
    return (
        _environment()
        .get_template("report.html")
        .render(
            notice=warehouse.get_property("notice"),
            timezone=warehouse.timezone,
            about=about,
            n_history_days=len(days),
            overall=about and punctuality(warehouse, about),
            backtest=backtest(warehouse, about),
            diagram=name and diagram(warehouse, name, days),
            held=name and knock_on.forecast_by_place(warehouse, name),
            causes=name and knock_on.forecast_causes(warehouse, name),
            recorded=recorded,
            losses=name and weak_points.time_losses(warehouse, name),
            margins=weak_points.margins(warehouse),
            capacity=weak_points.capacity(warehouse),
            advice=name and what_if.advice(warehouse, name),
            comparisons=name and what_if.comparisons(warehouse, name),
            headways=headways(warehouse, settings.headways, worst_places),
            fits=fits(warehouse, days),
            records=records(warehouse),
        )
    )
