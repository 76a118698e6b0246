"""Small railways with known answers, and the pipeline's steps without Dagster around them."""

from datetime import UTC, date, datetime, timedelta

import numpy as np
import polars as pl

from assets.constraints.refresh import (
    refresh_constraints,
    refresh_headways,
)
from assets.forecasts.forecasting import forecast_day
from assets.model.learning import learn_model, refresh_fits
from assets.scenarios.format import Scenario
from assets.scenarios.planning import Planner
from assets.warehouse.days import record_days
from pipelines.settings import Settings
from quality_checks.tables.records import EVENTS

DAY = date(2025, 3, 3)
DEFAULTS = Settings()
NEVER = {"probability": 0, "mean_s": 0}
UNDISTURBED = DEFAULTS.changed(
    model={"defaults": {"entry": NEVER, "run": NEVER, "dwell": NEVER, "run_supplement": 0}}
)


def train(name, *calls, day=DAY, category="IC", line="L1"):
    """Each call is (location, event, track, planned seconds after 06:00, delay or None)."""
    start = datetime(day.year, day.month, day.day, 6, tzinfo=UTC)
    return [
        {
            "service_date": day,
            "train": name,
            "sequence": sequence,
            "location": location,
            "event": event,
            "track": track,
            "category": category,
            "line": line,
            "planned": start + timedelta(seconds=float(planned_s)),
            "actual": None if delay_s is None else start + timedelta(seconds=round(planned_s + delay_s)),
        }
        for sequence, (location, event, track, planned_s, delay_s) in enumerate(calls, 1)
    ]


def frame(rows):
    types = dict.fromkeys(("track", "category", "line"), pl.String) | {"actual": pl.Datetime("us", "UTC")}
    return pl.DataFrame(rows, schema_overrides=types, infer_schema_length=None)


def queueing_line(
    *, days=20, n_trains=60, gap_s=240, headway_s=150, mean_delay_s=90, seed=0, categories=("IC",)
):
    """Trains leave A first come, first served, and run to B. `headway_s` may be a dict by category."""
    random = np.random.default_rng(seed)
    rows = []
    for day in range(days):
        planned_s = np.cumsum(random.choice([gap_s, gap_s + 60, gap_s + 120], n_trains))
        ready_s = planned_s + random.exponential(mean_delay_s, n_trains).round()
        clear_s = 0
        for number in np.argsort(ready_s):
            category = categories[number // 2 % len(categories)]
            left_s = max(ready_s[number], clear_s)
            clear_s = left_s + (headway_s[category] if isinstance(headway_s, dict) else headway_s)
            delay_s = left_s - planned_s[number]
            calls = [
                ("A", "departure", "1", planned_s[number], delay_s),
                ("B", "arrival", "1", planned_s[number] + 300, delay_s),
            ]
            rows += train(f"T{number}", *calls, day=DAY + timedelta(day), category=category)
    return frame(rows)


def load(warehouse, records, zone="UTC"):
    warehouse.remember_timezone(zone)
    if records.schema["planned"].time_zone is None:
        records = records.with_columns(pl.col("planned", "actual").dt.replace_time_zone(zone))
    records = records.with_columns(
        delay_s=(pl.col("actual") - pl.col("planned")).dt.total_seconds(),
        cancelled=pl.col("cancelled") if "cancelled" in records.columns else False,
    )
    days = records["service_date"].unique().to_list()
    warehouse.replace(EVENTS, records, service_date=days)
    record_days(warehouse, days)
    return warehouse


def derive_headways(warehouse, settings=DEFAULTS):
    return refresh_headways(warehouse, settings.calibration)


def derive_delays(warehouse, settings=DEFAULTS):
    refresh_constraints(warehouse, settings.calibration)


def calibrated(warehouse, settings=DEFAULTS):
    derive_delays(warehouse, settings)
    refresh_fits(warehouse, settings.model)
    return learn_model(warehouse, settings.calibration)


def forecast(timetable, model, settings=DEFAULTS, **options):
    settings = settings.forecast.changed(**{"runs": 300} | options)
    return pl.concat(day.rows for day in forecast_each_day(timetable, model, settings))


def forecast_each_day(timetable, model, settings):
    return (
        forecast_day(plan, timetable, settings)
        for plan in Planner(Scenario(), model, settings).plans(timetable)
    )
