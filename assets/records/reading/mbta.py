"""The one step in reading the MBTA's files that a mapping cannot express."""

import polars as pl


def align_departures(stops: pl.DataFrame) -> pl.DataFrame:
    """Give each stop its own departure, which the file has on the next stop's row."""
    if "movetimestamp" not in stops:
        return stops
    order = pl.col("stopsequence").cast(pl.Float64, strict=False)
    return stops.with_columns(pl.col("movetimestamp").shift(-1).over("servicedate", "tripid", order_by=order))
