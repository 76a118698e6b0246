"""Puts each event in the context of its run."""

import polars as pl

from quality_checks.tables.records import EVENTS

WEEKEND = pl.col("service_date").dt.weekday() > 5


def in_running_order(events: pl.DataFrame) -> pl.DataFrame:
    """Sort events into runs and add what follows from their neighbours.

    `run` numbers the runs; `previous_*` describe the run's event before; `direction` is the location that
    an arrival comes from or that anything else leaves for; `planned_s` counts from the day's midnight.
    """
    day, train, sequence = (pl.col(name) for name in EVENTS.key)
    same_day = day == day.shift()
    same_run = same_day & (train == train.shift())
    onward = pl.when(same_run).then(sequence >= sequence.shift()).when(same_day).then(train > train.shift())
    # Stored events nearly always are in order, which is much quicker to see than to bring about.
    if not events.select(onward.otherwise(day > day.shift()).all()).item():
        events = events.sort(EVENTS.key, maintain_order=True)
    events = events.with_columns(run=(~same_run).fill_null(False).cum_sum())
    run, location = pl.col("run"), pl.col("location")

    def neighbour(step: int) -> pl.Expr:
        """The nearest other location, before (1) or after (-1); empty where the run ends."""
        beside = pl.when(run.shift(step) == run).then(location.shift(step)).otherwise(pl.lit(""))
        other = pl.when(beside != location).then(beside)
        return other.forward_fill() if step > 0 else other.backward_fill()

    zone = getattr(events.schema["planned"], "time_zone", None)
    # Noon always exists, which midnight does not in every zone.
    noon = (pl.col("service_date").cast(pl.Datetime("us")) + pl.duration(hours=12)).dt.replace_time_zone(zone)
    events = events.with_columns(
        direction=pl.when(pl.col("event") == "arrival")
        .then(neighbour(1))
        .otherwise(neighbour(-1))
        .replace("", None),
        planned_s=(pl.col("planned").dt.epoch("ms") - noon.dt.epoch("ms")) / 1000 + 43200,
        hour=pl.col("planned").dt.hour(),
    )
    return events.with_columns(
        pl.when(run.shift() == run).then(pl.col(name).shift()).alias(f"previous_{name}")
        for name in ("location", "event", "track", "planned_s", "delay_s")
        if name in events.columns
    )
