"""The data of the time-distance diagram: one day's paths, with their forecast and recorded delays."""

from datetime import date, datetime, time
from typing import Any
from zoneinfo import ZoneInfo

import polars as pl

from assets.base.frames import lookup
from assets.report.against import changes_by
from assets.report.corridors import find_corridors, positions_s, running_times_s
from assets.warehouse.database import Warehouse

MOST_CORRIDORS = 40
# About 5 MB.
MOST_EVENTS = 100_000

_EVENTS = """
    WITH plan AS (FROM forecast_events WHERE forecast = $name AND service_date = $day),
    history AS (
        SELECT train, location, event, quantile_cont(delay_s, [0.5, 0.75, 0.9]) AS quantiles_s,
               avg(greatest(delay_s, 0)) AS mean_s,
               any_value(delay_s) FILTER (service_date = $day) AS that_day_s
        FROM events SEMI JOIN plan USING (train, location, event)
        WHERE delay_s IS NOT NULL AND service_date IN (SELECT unnest($history::DATE[]))
        GROUP BY train, location, event
        -- A call that the train makes only when it is disrupted would show as a spike.
        QUALIFY count(*) >= 0.25 * max(count(*)) OVER (PARTITION BY train)
    )
    SELECT train, line, category, location, track, epoch(planned) - $midnight AS planned_s,
           delay_quantiles_s[10] AS forecast_50, delay_quantiles_s[15] AS forecast_75,
           delay_quantiles_s[18] AS forecast_90, mean_delay_s AS forecast_mean, knock_on_s AS knock_on,
           quantiles_s[1] AS recorded_50, quantiles_s[2] AS recorded_75, quantiles_s[3] AS recorded_90,
           mean_s AS recorded_mean, that_day_s AS that_day
    FROM plan LEFT JOIN history USING (train, location, event) ORDER BY train, sequence
"""


def _trains_that_fit(
    events: pl.DataFrame, corridors: list[list[str]], peak_s: float, most: int
) -> pl.DataFrame:
    """Those on a corridor; if they are too many, those that run nearest to the busiest hour."""
    on_corridor = events.filter(pl.col("location").is_in({name for names in corridors for name in names}))
    trains = on_corridor.group_by("train").agg(
        pl.len(), pl.col("location").n_unique(), from_peak_s=(pl.col("planned_s") - peak_s).abs().min()
    )
    kept = (
        trains.filter(pl.col("location") > 1)
        .sort("from_peak_s", "train")
        .filter(pl.col("len").cum_sum() <= most)
    )
    return events.join(kept, on="train", how="semi", maintain_order="left")


def codes(names: pl.Series) -> tuple[list[str], pl.Series]:
    distinct = names.drop_nulls().unique().sort()
    return distinct.to_list(), names.cast(pl.Enum(distinct)).to_physical()


def midnight_s(warehouse: Warehouse, day: date) -> float:
    return datetime.combine(day, time(), ZoneInfo(warehouse.timezone)).timestamp()


def _events(warehouse: Warehouse, name: str, day: date, history: list[date]) -> pl.DataFrame:
    given = {"name": name, "day": day, "midnight": midnight_s(warehouse, day), "history": history}
    return warehouse.frame(_EVENTS, given)


def diagram(
    warehouse: Warehouse, name: str, day: date, history: list[date], against: dict[str, Any] | None = None
) -> dict[str, Any] | None:
    """Times are seconds from the day's midnight, and names are numbered. The trains `against` come second."""
    events = _events(warehouse, name, day, history)
    moves = events.filter(pl.col("location").ne_missing(pl.col("location").shift().over("train")))
    corridors = find_corridors(moves.group_by("train").agg("location")["location"].to_list(), MOST_CORRIDORS)
    if not corridors:
        return None
    running_s, n_trains = running_times_s(events), events["train"].n_unique()
    peak_s = events.select((pl.col("planned_s") // 3600).mode().min() * 3600 + 1800).item()
    sides = [events, *([_events(warehouse, against["name"], against["day"], [])] if against else [])]
    events = pl.concat(
        _trains_that_fit(side, corridors, peak_s, MOST_EVENTS // len(sides)).with_columns(
            is_other=bool(number)
        )
        for number, side in enumerate(sides)
    )
    locations = sorted({*events["location"], *(location for names in corridors for location in names)})
    number = {location: place for place, location in enumerate(locations)}
    tracks, track = codes(events["track"])
    trains = events.group_by("is_other", "train", maintain_order=True).agg(
        service=pl.coalesce("line", "category").first(), n_events=pl.len()
    )
    if (changes := changes_by(against, "train")) is not None:
        trains = lookup(trains, changes.rename({"name": "train"}), ["train"])
    columns = events.select(
        pl.col(pl.Float64).round().cast(pl.Int64),
        location=pl.col("location").replace_strict(number),
        track=track,
    )
    return {
        "n_left_out": n_trains - len(trains.filter(is_other=False)),
        "has_records": events["recorded_50"].is_not_null().any(),
        "has_that_day": events["that_day"].is_not_null().any(),
        "ends": [(names[0], names[-1], len(names)) for names in corridors],
        "data": {
            "midnight_s": midnight_s(warehouse, day),
            "timezone": warehouse.timezone,
            "against": against and against["name"],
            "locations": locations,
            "tracks": tracks,
            "corridors": [
                {"locations": [number[one] for one in names], "positions": positions_s(names, running_s)}
                for names in corridors
            ],
            "trains": trains,
            "events": columns.select(column.name for column in columns if not column.is_null().all()),
        },
    }
