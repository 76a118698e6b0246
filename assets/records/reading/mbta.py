"""The one step in reading the MBTA's files that a mapping cannot express."""

import polars as pl


def align_departures(stops: pl.DataFrame) -> pl.DataFrame:
    """Give each stop its own departure, which the file has on the next stop's row.

    The file also plans an arrival at a trip's first stop and a departure from its last, which are no events.
    """
    trip = ["servicedate", "tripid"]
    order = pl.col("stopsequence").cast(pl.Float64, strict=False)
    is_first, is_last = order == order.min().over(trip), order == order.max().over(trip)
    has_arrival, has_departure = ~is_first | is_last, ~is_last
    columns = {
        "scheduledarrivaltime": pl.when(has_arrival).then("scheduledarrivaltime"),
        "stoptimestamp": pl.when(has_arrival).then("stoptimestamp"),
        "scheduleddeparturetime": pl.when(has_departure).then("scheduleddeparturetime"),
        "movetimestamp": pl.col("movetimestamp").shift(-1).over(trip, order_by=order),
    }
    return stops.with_columns(value.alias(name) for name, value in columns.items() if name in stops)
