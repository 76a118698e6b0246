"""Small railways, taken as far as the capacity tables."""

from datetime import date, datetime, timedelta

import polars as pl

from assets.capacity.refresh import refresh_indicators, refresh_line_capacity
from assets.constraints.lanes import find_lanes
from assets.constraints.processes import read_runs
from assets.constraints.refresh import (
    refresh_constraints,
)
from assets.distributions.fitting import fit_samples
from assets.model.samples import buffer_samples
from assets.timetables.typical_day import typical_day
from assets.warehouse.days import record_days
from pipelines.settings import Settings
from quality_checks.tables.fits import DISTRIBUTION_FITS
from quality_checks.tables.model import LANES
from quality_checks.tables.records import EVENTS

DAY = date(2025, 3, 3)


def train(name, start_min, route, *, category="local", track="1", late_s=0, gain_s=0, day=DAY):
    """`route` is such as "A 4 B+1 4 C": minutes of running between places, and of dwell after a plus.

    A place without a dwell is passed; "B/2" is on track 2. The train gains `gain_s` on each run.
    """
    time, rows = datetime.combine(day, datetime.min.time()) + timedelta(minutes=start_min), []
    words = route.split()
    for index, word in enumerate(words):
        if index % 2:
            time, late_s = time + timedelta(minutes=float(word)), late_s - gain_s
            continue
        place, _, dwell_min = word.partition("+")
        location, _, own_track = place.partition("/")
        on_the_way = ["arrival", "departure"] if dwell_min else ["pass"]
        for event in ["departure"] if not index else ["arrival"] if index == len(words) - 1 else on_the_way:
            time += timedelta(minutes=float(dwell_min or 0) * (event == "departure"))
            rows.append((day, name, len(rows), location, event, own_track or track, category, category, time))
            rows[-1] += (time + timedelta(seconds=late_s), False)
    return pl.DataFrame(
        rows,
        [name for name in EVENTS.column_names if name not in ("delay_s", "block", "planned_track")],
        orient="row",
    )


def declaring(headway_s, locations, *more, **capacity):
    conflicts = [{"location": location, "headway_s": headway_s} for location in locations]
    return Settings(headways={"conflict": [*conflicts, *more]}, capacity=capacity)


def assess(warehouse, records, settings, *, with_fits=False):
    """`records` have local times without a zone, which are taken as UTC."""
    records = records.with_columns(
        pl.col("planned", "actual").cast(pl.Datetime("us")).dt.replace_time_zone("UTC")
    )
    delay_s = (pl.col("actual") - pl.col("planned")).dt.total_seconds()
    warehouse.append(EVENTS, records.with_columns(delay_s=delay_s))
    days = records["service_date"].unique().to_list()
    record_days(warehouse, days)
    refresh_constraints(warehouse, settings.calibration)
    warehouse.replace(LANES, find_lanes(read_runs(warehouse, days)))
    if with_fits:
        warehouse.replace(DISTRIBUTION_FITS, fit_samples(buffer_samples(warehouse, typical_day(warehouse))))
    refresh_line_capacity(warehouse, settings.capacity, settings.calibration)
    refresh_indicators(warehouse, settings.capacity)
