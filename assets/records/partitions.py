"""Service days as Dagster partitions.

Days are unknown until a file is read, and one file may change hundreds of them. So no job needs a partition
to run: each publish reports the days that it holds, and a partition is run only to do its day again.
"""

from collections.abc import Collection
from datetime import date, timedelta
from itertools import pairwise

import dagster as dg
import polars as pl

LOADED_DAYS = dg.AssetKey("loaded_days")
_NAME = "service_days"
DAYS = dg.DynamicPartitionsDefinition(name=_NAME)
# Missing days show as gaps. A stray record must not bring years of them.
_LONGEST_GAP_DAYS = 62


def _keys(days: list[date]) -> list[str]:
    between = (
        earlier + timedelta(step)
        for earlier, later in pairwise(days)
        if (later - earlier).days <= _LONGEST_GAP_DAYS
        for step in range(1, (later - earlier).days)
    )
    return sorted(map(str, {*days, *between}))


def show_days(instance: dg.DagsterInstance, days: pl.DataFrame) -> None:
    """Make the partitions those of `days`, the rows of service_days."""
    wanted, listed = _keys(sorted(days["service_date"])), instance.get_dynamic_partitions(_NAME)
    # Dagster lists partitions, and reads a range, in the order in which they were added.
    n_right = next(
        (place for place, (one, other) in enumerate(zip(wanted, listed, strict=False)) if one != other),
        min(len(wanted), len(listed)),
    )
    for key in listed[n_right:]:
        instance.delete_dynamic_partition(_NAME, key)
    if wanted[n_right:]:
        instance.add_dynamic_partitions(_NAME, wanted[n_right:])
    if listed[n_right:]:
        instance.wipe_asset_cached_status([LOADED_DAYS])


def day_materializations(days: pl.DataFrame, keys: Collection[str]) -> list[dg.AssetMaterialization]:
    """For those of `keys` that are among the rows of service_days."""
    return [
        dg.AssetMaterialization(
            LOADED_DAYS,
            partition=key,
            metadata={name: row[name] for name in ("n_trains", "n_events", "n_measured", "n_cancelled")},
        )
        for row in days.sort("service_date").iter_rows(named=True)
        if (key := str(row["service_date"])) in keys
    ]
