"""The samples that distributions are fitted to, and the use of those fits in the model."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import polars as pl

from assets.distributions.families import FittedDistribution
from assets.distributions.fitting import Sample
from assets.distributions.tails import empirical_quantiles
from assets.model.conditional import SCORE_LEVELS, with_family
from assets.model.model import as_delay, source_frame, source_row
from assets.warehouse.database import Warehouse
from quality_checks.tables.headways import KIND

# A longer gap is a pause in the service, not a buffer.
LONGEST_BUFFER_S = 3600


def primary_delay_samples(warehouse: Warehouse, days: list[date]) -> Iterator[Sample]:
    """One for each process."""
    counts = warehouse.frame(
        """SELECT kind, process, location, round(primary_delay_s) AS value, count(*) AS n FROM primary_delays
           WHERE primary_delay_s IS NOT NULL AND service_date IN (SELECT unnest(?::DATE[]))
           GROUP BY ALL ORDER BY ALL""",
        [days],
    )
    for (kind, process, location), group in counts.group_by(
        "kind", "process", "location", maintain_order=True
    ):
        yield Sample(kind, process, location, np.repeat(group["value"].to_numpy(), group["n"].to_numpy()))


def buffer_group(location: str, pattern: str, *routes: str | None) -> str:
    """The `group_key` of a kind of conflict."""
    first, second = (" ".join(filter(None, routes[which::2])) for which in (0, 1))
    return f"{location} {pattern}: {first}" + ("" if first == second else f", then {second}")


def buffer_samples(warehouse: Warehouse, day: date) -> Iterator[Sample]:
    """One for each kind of conflict, from one day: more days would only repeat the same timetable."""
    buffers = warehouse.frame(
        f"SELECT {', '.join(KIND)}, buffer_s FROM buffer_times"
        " WHERE service_date = ? AND buffer_s <= ? ORDER BY ALL",
        [day, LONGEST_BUFFER_S],
    )
    for kind, group in buffers.group_by(KIND, maintain_order=True):
        yield Sample("buffer", buffer_group(*kind), kind[0], group["buffer_s"].to_numpy(), zero_mass=False)


def with_fitted_families(
    sources: pl.DataFrame, fits: pl.DataFrame, samples: Iterator[Sample]
) -> pl.DataFrame:
    """`delay_model` with the families of `fits`, one row for each process that is to use one."""
    rows = sources.to_dicts()
    chosen = {fit["group_key"]: fit for fit in fits.iter_rows(named=True)}
    for sample in samples:
        if fit := chosen.get(sample.group_key):
            observed = empirical_quantiles(sample.values, SCORE_LEVELS)
            fitted = FittedDistribution.from_row(fit["family"], fit["parameters"]).quantile(SCORE_LEVELS)
            for index in (sources["process"] == sample.group_key).arg_true():
                row = rows[index]
                table = as_delay(row["lateness_s"], row["quantiles_s"])
                table = with_family(table, observed, fitted, waits=sample.quantity == "dwell")
                rows[index] = row | source_row(row["process"], table) | {"basis": fit["family"]}
    return source_frame(rows)
