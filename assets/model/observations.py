"""The history as a few numeric arrays, small enough to hold for a national network."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from assets.base.frames import ids_in, lookup
from assets.timetables.context import WEEKEND
from assets.warehouse.database import Warehouse
from assets.warehouse.days import batches
from propagation.base.arrays import Array
from propagation.network.links import VEHICLE_REACH_S
from quality_checks.tables.bookkeeping import SERVICE_DAYS

# Trains that agree in all of these are alike to the model.
PROFILE = ["process", "kind", "category", "track", "line", "hour", "train", "weekend"]
_THIN_SHARE, _FULL_SHARE = 0.85, 0.99
_EVENT = ["service_date", "train", "sequence"]
_VEHICLE_S = (pl.col("vehicle_s") + VEHICLE_REACH_S).clip(0).fill_null(0)
_OBSERVED = f"""
    SELECT service_date, sequence, {", ".join(PROFILE[:-1])},
           hindered, vehicle_s, lateness_s, excess_s, held_s
    FROM primary_delays WHERE service_date IN (SELECT unnest(?::DATE[]))
"""


@dataclass(frozen=True)
class Observations:
    """One entry for each unhindered process, in running order."""

    profiles: pl.DataFrame
    days: list[date]
    day_weight: Array
    thinness: Array  # of each day
    usual_events: list[float]
    profile: Array
    day: Array
    lateness_s: Array
    excess_s: Array
    follows: Array  # whether the entry before is the same train's previous process

    @property
    def weight(self) -> Array:
        return self.day_weight[self.day]


def thinness(day: date, n_events: int, usual_events: list[float]) -> float:
    """From 0 for a full service to 1 for one much reduced, as in a strike or on a holiday."""
    usual = usual_events[day.isoweekday() > 5]
    return float(np.interp(n_events / usual, [_THIN_SHARE, _FULL_SHARE], [1, 0])) if usual else 0.0


def _service_levels(warehouse: Warehouse, days: list[date]) -> tuple[Array, list[float]]:
    sizes = warehouse.read(SERVICE_DAYS, service_date=days).sort("service_date")
    sizes = sizes.with_columns(pl.col("n_events") - pl.col("n_cancelled"))
    usual = [sizes.filter(weekend == WEEKEND)["n_events"].quantile(0.75) or 0.0 for weekend in (False, True)]
    by_day = sizes.select("service_date", "n_events").iter_rows()
    return np.array([thinness(day, n_events, usual) for day, n_events in by_day]), usual


def read_observations(
    warehouse: Warehouse, days: list[date], half_life_days: float, without: pl.DataFrame | None = None
) -> Observations:
    """`without` names events, by service day, train and sequence, to leave out as if they were hindered."""
    profiles = warehouse.frame(
        f"""SELECT DISTINCT {", ".join(PROFILE[:-1])}, isodow(service_date) > 5 AS weekend FROM primary_delays
            WHERE NOT hindered AND service_date IN (SELECT unnest(?::DATE[])) ORDER BY ALL""",
        [days],
    ).with_row_index("id")
    parts = []
    for batch in batches(warehouse, days):
        rows = warehouse.frame(_OBSERVED, [batch]).sort(_EVENT, maintain_order=True)
        if without is not None:
            left_out = lookup(rows.select(_EVENT), without.select(*_EVENT, out=True).unique(), _EVENT)["out"]
            rows = rows.with_columns(hindered=pl.col("hindered") | left_out.fill_null(False))
        follows = (pl.col("kind") != "entry") & ~pl.col("hindered").shift(fill_value=True)
        rows = rows.with_columns(weekend=WEEKEND, follows=follows).filter(~pl.col("hindered"))
        parts.append(
            rows.select(
                "follows",
                lateness_s=pl.when(kind="entry").then(_VEHICLE_S).otherwise("lateness_s").cast(pl.Float32),
                excess_s=(pl.col("excess_s") - pl.col("held_s").fill_null(0)).cast(pl.Float32),
                profile=ids_in(profiles, rows.select(PROFILE)).astype(np.int32),
                day=pl.Series(days).search_sorted(rows["service_date"]).cast(pl.Int16),
            )
        )
    age_days = np.array([(days[-1] - day).days for day in days])
    day_weight = np.maximum(0.5 ** (age_days / half_life_days), 1e-6).astype(np.float32)
    columns = {column.name: column.to_numpy() for column in pl.concat(parts)}
    seen = np.bincount(columns["profile"], minlength=len(profiles)) > 0
    columns["profile"] = (np.cumsum(seen, dtype=np.int32) - 1)[columns["profile"]]
    thin, usual_events = _service_levels(warehouse, days)
    return Observations(profiles.filter(seen), days, day_weight, thin, usual_events, **columns)
