"""Railways to try what-ifs on, which the tests of several folders share."""

import shutil
from contextlib import closing

import polars as pl
import pytest

from assets.constraints.refresh import (
    refresh_constraints,
)
from assets.forecasts.forecasting import store_forecasts
from assets.forecasts.recorded_days import timetable_of
from assets.forecasts.requests import Request
from assets.model.learning import refresh_model
from assets.records.demo import TIMEZONE, generate
from assets.timetables.typical_day import typical_day
from assets.warehouse.days import record_days
from assets.warehouse.migrations import create_warehouse
from pipelines.settings import Settings
from quality_checks.tables.records import EVENTS
from tests.assets.scenarios.helpers import Line


@pytest.fixture(scope="session")
def planted():
    return generate(days=25)


@pytest.fixture(scope="session")
def small_database(planted, tmp_path_factory):
    """The demo railway, calibrated, with the forecast "typical"."""
    path, settings = tmp_path_factory.mktemp("demo") / "knockon.duckdb", Settings()
    events = planted.records.with_columns(
        pl.col("planned", "actual").dt.replace_time_zone(TIMEZONE),
        delay_s=(pl.col("actual") - pl.col("planned")).dt.total_seconds(),
    )
    with closing(create_warehouse(path)) as warehouse:
        warehouse.remember_timezone(TIMEZONE)
        warehouse.append(EVENTS, events)
        record_days(warehouse, events["service_date"].unique().to_list())
        refresh_constraints(warehouse, settings.calibration)
        refresh_model(warehouse, settings.calibration)
        timetable = timetable_of(warehouse, [typical_day(warehouse)])
        store_forecasts(
            warehouse,
            [Request("typical", timetable, settings.forecast.changed(runs=160))],
            settings.calibration,
        )
    return path


@pytest.fixture(scope="module")
def small_demo(small_home):
    with closing(create_warehouse(small_home / "knockon.duckdb")) as warehouse:
        yield warehouse


@pytest.fixture(scope="module")
def small_home(small_database, tmp_path_factory):
    return shutil.copytree(small_database.parent, tmp_path_factory.mktemp("own") / "home")


@pytest.fixture(scope="session")
def line(tmp_path_factory):
    with closing(create_warehouse(tmp_path_factory.mktemp("empty") / "knockon.duckdb")) as warehouse:
        yield Line(warehouse)
