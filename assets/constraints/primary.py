"""What is left of each delay once the holds are taken out."""

import numpy as np
import polars as pl


def primary_delays(runs: pl.DataFrame, holds: pl.DataFrame) -> pl.DataFrame:
    """Rows of `primary_delays`, from runs with their readiness."""
    held_s = np.zeros(len(runs))
    # The wait for a vehicle is already in the lateness.
    holds = holds.filter(~pl.col("for_vehicle"))
    held_s[holds["event"]] = holds["held_s"]
    runs = runs.with_columns(excess_s=pl.col("delay_s") - pl.col("lateness_s"), held_s=held_s)
    waiting = ((pl.col("kind") == "dwell") & (pl.col("lateness_s") < 0)) | (
        pl.col("vehicle_s") > 0
    ).fill_null(False)
    usable = pl.col("measured") & ~pl.col("hindered") & ~waiting & pl.col("supplement_s").is_not_null()
    return runs.with_columns(
        primary_delay_s=pl.when(usable).then((pl.col("excess_s") - pl.col("held_s")).clip(0))
    )
