"""The history as a few numeric arrays, small enough to hold for a national network."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from assets.headways.movements import ids_in
from assets.warehouse.database import Warehouse
from assets.warehouse.days import batches
from propagation.arrays import Array
from quality_checks.tables.primary_delays import PRIMARY_DELAYS

# Trains that agree in all of these are alike to the model.
PROFILE = ["process", "kind", "category", "track", "line", "hour", "train", "weekend"]
WEEKEND = pl.col("service_date").dt.weekday() > 5


@dataclass(frozen=True)
class Observations:
    """One entry for each unhindered process, in running order."""

    profiles: pl.DataFrame
    days: list[date]
    day_weight: Array
    profile: Array
    day: Array
    lateness_s: Array
    excess_s: Array
    follows: Array  # whether the entry before is the same train's previous process

    @property
    def weight(self) -> Array:
        return self.day_weight[self.day]


def read_observations(warehouse: Warehouse, days: list[date], half_life_days: float) -> Observations:
    profiles = warehouse.frame(
        f"""SELECT DISTINCT {", ".join(PROFILE[:-1])}, isodow(service_date) > 5 AS weekend FROM primary_delays
            WHERE NOT hindered AND service_date IN (SELECT unnest(?::DATE[])) ORDER BY ALL""",
        [days],
    ).with_row_index("id")
    parts = []
    for batch in batches(warehouse, days):
        rows = (
            warehouse.read(PRIMARY_DELAYS, service_date=batch)
            .sort("service_date", "train", "sequence")
            .with_columns(
                weekend=WEEKEND,
                follows=(pl.col("kind") != "entry") & ~pl.col("hindered").shift(fill_value=True),
            )
            .filter(~pl.col("hindered"))
        )
        parts.append(
            rows.select(
                pl.col("lateness_s", "excess_s").cast(pl.Float32),
                "follows",
                profile=ids_in(profiles, rows.select(PROFILE)).astype(np.int32),
                day=pl.Series(days).search_sorted(rows["service_date"]).cast(pl.Int16),
            )
        )
    age_days = np.array([(days[-1] - day).days for day in days])
    day_weight = np.maximum(0.5 ** (age_days / half_life_days), 1e-6).astype(np.float32)
    return Observations(
        profiles, days, day_weight, **{column.name: column.to_numpy() for column in pl.concat(parts)}
    )
