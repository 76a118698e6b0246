"""Separates primary delay from knock-on delay."""

import numpy as np
import polars as pl

from assets.constraints.movements import pairs_by


def primary_delays(runs: pl.DataFrame, headways: pl.DataFrame) -> pl.DataFrame:
    """Rows of `primary_delays`, from runs with their lateness.

    A train is unhindered if the one that was ready before it had cleared by the time it could have come. Its
    own actual time plays no part: judging by the realised gap, or order, would pick out the slow ones.
    """
    pairs, kinds = pairs_by(runs, pl.col("free_s"), headways)
    actual_s = (
        runs.select(pl.when("timed").then(pl.col("planned_s") + pl.col("delay_s"))).to_series().to_numpy()
    )
    clear_s = actual_s[pairs.first] + kinds["h_used_s"].to_numpy()[pairs.conflict]
    hindered = np.zeros(len(runs), bool)
    hindered[pairs.second[clear_s > runs["free_s"].to_numpy()[pairs.second]]] = True
    kind = pl.col("kind")
    # What held a train before it entered is out of sight, and counts as its own delay.
    runs = runs.with_columns(
        hindered=pl.Series(hindered) & (kind != "entry"), excess_s=pl.col("delay_s") - pl.col("lateness_s")
    )
    waiting = (kind == "dwell") & (pl.col("lateness_s") < 0)
    usable = pl.col("measured") & ~pl.col("hindered") & ~waiting & pl.col("supplement_s").is_not_null()
    return runs.with_columns(primary_delay_s=pl.when(usable).then(pl.col("excess_s").clip(0)))
