"""Events that a forecast needs although the user's timetable lacks them. They are left out of what it stores.

A hidden event has a `sequence` between those of its neighbours, and `shown` is false.
"""

import polars as pl


def with_hidden(timetable: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    return pl.concat([timetable, rows.with_columns(shown=False)], how="diagonal_relaxed")


def shown_events(events: pl.DataFrame) -> pl.Series:
    return (
        events["shown"].fill_null(True)
        if "shown" in events.columns
        else pl.repeat(True, len(events), eager=True)
    )


def hidden_trains(events: pl.DataFrame) -> pl.Series:
    """Those of which no event is shown."""
    trains = events["train"].unique()
    return trains.filter(~trains.is_in(events["train"].filter(shown_events(events)).implode()))
