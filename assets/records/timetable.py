"""Reads a record file or a GTFS feed as a timetable."""

from datetime import date
from pathlib import Path

import polars as pl

from assets.errors import KnockonError
from assets.records.options import ReadOptions


def read_records(path: Path, zone: str) -> pl.DataFrame:
    rows = pl.read_parquet(path) if path.suffix == ".parquet" else pl.read_csv(path, infer_schema=False)
    absent = [name for name in ("track", "category", "line", "block", "actual") if name not in rows]
    rows = rows.with_columns(pl.lit(None, pl.String).alias(name) for name in absent)
    for name in ("planned", "actual"):
        time = pl.col(name).str.to_datetime(time_unit="us") if rows[name].dtype == pl.String else pl.col(name)
        rows = rows.with_columns(time)
        if rows[name].dtype == pl.Datetime("us"):
            rows = rows.with_columns(pl.col(name).dt.replace_time_zone(zone, ambiguous="earliest"))
    return rows.with_columns(
        pl.col("service_date").cast(pl.String).str.to_date(),
        pl.col("sequence").cast(pl.Int64),
        pl.col("planned", "actual").dt.convert_time_zone(zone),
        cancelled=pl.col("cancelled").cast(pl.String) == "true" if "cancelled" in rows else False,
    ).with_columns(delay_s=(pl.col("actual") - pl.col("planned")).dt.total_seconds().cast(pl.Float64))


def read_timetable(path: Path, options: ReadOptions, day: date | None = None) -> pl.DataFrame:
    """The columns of `events` without `actual` and `delay_s`, and `block`."""
    rows = read_records(path, options.timezone or "UTC").drop("actual", "delay_s")
    if day and day not in rows["service_date"]:
        raise KnockonError(f"{path} has no trains on {day}.")
    return rows.filter(pl.col("service_date") == day if day else True).sort(
        "service_date", "train", "sequence"
    )
