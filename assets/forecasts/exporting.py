"""A stored forecast's timetable as its scenario and its advice leave it."""

import polars as pl

from assets.forecasts.requests import Request, stored_request
from assets.timetables.links import resolved_waits
from assets.timetables.names import own_names, renamed
from assets.timetables.stated import completed, waits, with_waits
from assets.warehouse.database import Warehouse
from quality_checks.tables.forecasts import FORECAST_EVENTS
from quality_checks.tables.records import EVENTS
from quality_checks.tables.what_if import ADVICE, RETIMED_EVENTS, RETIMINGS

_PLAN = (*EVENTS.key, "location", "event", "track", "category", "line", "planned")
_SHIFT = {"service_date": pl.Date, "train": pl.String, "sequence": pl.Int64, "shift_s": pl.Float64}


def advised_shifts(warehouse: Warehouse, name: str, n_changes: int | None = None) -> pl.DataFrame:
    """By event. With `n_changes`, only the best so many."""
    day = warehouse.read(ADVICE, forecast=name)["service_date"].to_list()
    trains = warehouse.read(RETIMINGS, forecast=name)
    if n_changes is not None:
        trains = trains.filter(pl.coalesce("^change$", "rank") <= n_changes)
    events = warehouse.read(FORECAST_EVENTS, forecast=name, service_date=day).select(EVENTS.key)
    events = events.join(trains.select("train", "shift_s"), on="train")
    # Release 0.1.0 moved only whole trains, and its database lacks the table until a run has migrated it.
    if not warehouse.has(RETIMED_EVENTS):
        return events
    own = warehouse.read(RETIMED_EVENTS, forecast=name).select("train", "sequence", "shift_s")
    return events.update(own, on=["train", "sequence"])


def _with_declared_links(events: pl.DataFrame, request: Request) -> pl.DataFrame:
    """Those of the settings and of the scenario displace what the file said of the same two trains."""
    rows = [
        {"kind": kind, "date": None, "longest_wait_s": None} | link.model_dump()
        for declaring in (request.options, request.scenario)
        for kind in ("connection", "turnaround")
        for link in getattr(declaring, kind)
    ]
    stated = waits(events, *EVENTS.key)
    if rows:
        leaving = events.sort(pl.col("event") != "departure", "sequence").unique(
            ["service_date", "train", "location"], keep="first"
        )
        declared = (
            pl.DataFrame(rows, infer_schema_length=None)
            .join(
                leaving.select(*EVENTS.key, "location"),
                left_on=["to_train", "location"],
                right_on=["train", "location"],
            )
            .filter(pl.col("date").cast(pl.Date).fill_null(pl.col("service_date")) == pl.col("service_date"))
            .rename({"to_train": "train", "location": "from_location"})
            .select(stated.columns)
        )
        others = stated.join(declared, on=[*EVENTS.key, "kind", "from_train"], how="anti")
        events = with_waits(events, pl.concat([others, declared], how="vertical_relaxed"))
    # A wait for a train that the scenario cancels is gone with it.
    return with_waits(events, resolved_waits(events))


def exported_timetable(warehouse: Warehouse, name: str, shifts: pl.DataFrame | None = None) -> pl.DataFrame:
    """In the names that its file had for the places. `shifts` are as `advised_shifts` gives them."""
    request = stored_request(warehouse, name)
    given = completed(request.timetable)
    events = warehouse.read(FORECAST_EVENTS, forecast=name).select(_PLAN)
    events = events.join(given.drop(_PLAN[3:]), on=EVENTS.key, how="left").sort(EVENTS.key)
    moves = pl.DataFrame(schema=_SHIFT) if shifts is None else shifts
    later = pl.duration(milliseconds=(1000 * pl.col("shift_s").fill_null(0)).round().cast(pl.Int64))
    events = events.join(moves, on=EVENTS.key, how="left", maintain_order="left")
    events = _with_declared_links(events.with_columns(pl.col("planned") + later).drop("shift_s"), request)
    names = {recorded: own for own, recorded in own_names(given).items()}
    codes = dict(given.select("location", "location_code").drop_nulls().unique().rows())
    location = pl.col("location")
    events = events.with_columns(
        pl.col("location_code").fill_null(
            location.replace_strict(codes, default=None, return_dtype=pl.String)
        ),
        recorded_as=pl.when(location.is_in(list(names))).then(location),
    )
    return renamed(events, names)
