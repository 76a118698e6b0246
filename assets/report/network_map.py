"""The data of the map: places and stretches, with their positions and their forecast figures."""

from datetime import date
from typing import Any

import numpy as np
import polars as pl

from assets.base.frames import lookup
from assets.report.corridors import running_times_s
from assets.report.lines import stretches_under
from assets.report.schematic import filled_in, schematic
from assets.warehouse.database import Warehouse
from propagation.base.arrays import Array
from quality_checks.tables.diagnosis import FORECAST_SINGLE_TRACKS
from quality_checks.tables.forecasts import FORECAST_SUMMARIES
from quality_checks.tables.positions import LOCATION_POSITIONS, SYSTEMS

MOST_PLACES = 2000
_STRETCH = ["one", "other"]
_EVENTS = """
    WITH day AS (FROM forecast_events WHERE forecast = $name AND service_date = $day AND run_probability > 0)
    SELECT train, location, epoch(planned) AS planned_s, hour(planned) AS hour, run_probability,
           p_within_3min, mean_delay_s, knock_on_s
    FROM day SEMI JOIN (
        SELECT location FROM day GROUP BY ALL ORDER BY count(*) DESC, location LIMIT $most
    ) USING (location) ORDER BY train, sequence
"""


def _stretches(events: pl.DataFrame, single_tracks: pl.DataFrame) -> pl.DataFrame:
    """The figures are of the trains as they come to the end of the run that takes them over the stretch."""
    trains_at = {place: set(trains) for place, trains in events.group_by("location").agg("train").rows()}
    under, chance = stretches_under(running_times_s(events), trains_at), pl.col("run_probability")
    ends = ("location", pl.col("location").shift().over("train"))
    runs = events.with_columns(start=pl.min_horizontal(ends), end=pl.max_horizontal(ends))
    single = under.join(single_tracks, left_on=["start", "end"], right_on=_STRETCH, how="semi")
    return (
        runs.join(under, on=["start", "end"])
        .with_columns(in_hour=chance.sum().over(*_STRETCH, "hour"))
        .group_by(_STRETCH)
        .agg(
            pl.col("run_s").first(),
            *(
                pl.col(name).dot(chance) / chance.sum()
                for name in ("p_within_3min", "mean_delay_s", "knock_on_s")
            ),
            n_trains=chance.sum().round(),
            peak=pl.col("in_hour").max().round(),
        )
        .pipe(lookup, single.select(_STRETCH).unique().with_columns(single_track=True), _STRETCH)
        .with_columns(pl.col("single_track").fill_null(False))
        .rename({"p_within_3min": "within_3min"})
        .sort(_STRETCH)
    )


def _given_positions(warehouse: Warehouse, names: pl.Series) -> tuple[str, Array] | None:
    """In the first system that places most of them; NaN for the rest."""
    for system in SYSTEMS:
        known = lookup(
            names.to_frame("location"), warehouse.read(LOCATION_POSITIONS, system=system), ["location"]
        )
        east, north = known["east"].to_numpy(), known["north"].to_numpy()
        if known.drop_nulls().n_unique(["east", "north"]) > max(1, len(names) / 2):
            squeeze = np.cos(np.radians(np.nanmedian(north))) if system == "degrees" else 1
            return system, east * squeeze + 1j * north
    return None


def network_map(
    warehouse: Warehouse, about: dict[str, Any], day: date, changes: pl.DataFrame | None
) -> dict[str, Any] | None:
    """`changes` are by location, as `against.changes_by` gives them."""
    name = about["forecast"]
    events = warehouse.frame(_EVENTS, {"name": name, "day": day, "most": MOST_PLACES})
    stretches = _stretches(events, warehouse.read(FORECAST_SINGLE_TRACKS, forecast=name))
    if stretches.is_empty():
        return None
    names = pl.concat(stretches.select(_STRETCH)).unique().sort()
    stretches = stretches.with_columns(pl.col(_STRETCH).cast(pl.Enum(names)).to_physical().cast(pl.Int64))
    ends, run_s = stretches.select(_STRETCH).to_numpy(), stretches["run_s"].to_numpy()
    given = _given_positions(warehouse, names)
    points = filled_in(given[1], ends, run_s) if given else schematic(len(names), ends, run_s)
    points = (points - points.mean()) / np.abs(points - points.mean()).max()
    summaries = warehouse.read(FORECAST_SUMMARIES, forecast=name, dimension="location")
    figures = summaries.select(
        "n_events",
        "within_3min",
        "punctuality",
        "mean_delay_s",
        "knock_on_s",
        "held_min_per_day",
        name="value",
    )
    places = lookup(names.to_frame("name"), figures, ["name"]).with_columns(x=points.real, y=-points.imag)
    return {
        "system": given and given[0],
        "n_unplaced": int(np.isnan(given[1]).sum()) if given else 0,
        "n_left_out": len(summaries) - len(names),
        "has_single_track": stretches["single_track"].any(),
        "data": {
            "measure": about["measure"],
            "is_to_scale": given is not None and given[0] != "drawing",
            "places": places if changes is None else lookup(places, changes, ["name"]),
            "stretches": stretches.drop("run_s"),
        },
    }
