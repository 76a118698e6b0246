"""Pairs each movement with the conflicting one planned before it."""

import polars as pl

from assets.constraints.movements import pairs_by
from quality_checks.tables.headways import KIND


def planned_headways(events: pl.DataFrame, conflicts: pl.DataFrame) -> pl.DataFrame:
    """Rows of `planned_headways`, from events in context, with each conflict's minimum where it has one."""
    pairs, kinds = pairs_by(events, pl.col("planned_s"), conflicts)
    route = kinds.select(pl.struct("first_track", "first_direction").rank("dense")).to_series()
    successive = (
        pl.DataFrame(pairs._asdict())
        .with_columns(route=route.gather(pairs.conflict), time_s=events["planned_s"].gather(pairs.first))
        # A train that passed after one that stopped, on the same route, is the only one directly ahead.
        .filter(pl.col("time_s") == pl.col("time_s").max().over("second", "route"))
        .filter("adjacent")
        .sort("second", "conflict")
    )
    needed = events.select("service_date", "train", "sequence", "category", "hour", "planned_s", "delay_s")
    first, second = needed[successive["first"]], needed[successive["second"]]
    return kinds.select(*KIND, "^(h_used_s|status)$")[successive["conflict"]].with_columns(
        second["service_date"],
        second["hour"],
        *(first[name].alias(f"first_{name}") for name in ("train", "sequence", "category", "delay_s")),
        *(second[name].alias(f"second_{name}") for name in ("train", "sequence", "category")),
        planned_headway_s=second["planned_s"] - first["planned_s"],
        delay_change_s=second["delay_s"] - first["delay_s"],
    )
