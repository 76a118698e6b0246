"""Each section's nominal capacity, from its own headways, train mix, delays and buffers."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from assets.base.frames import lookup, numbered
from assets.capacity.line_file import STRELE
from assets.capacity.sections import MEASURED, LineSection
from assets.capacity.settings import CapacitySettings
from assets.capacity.study import Rows, capacities, curve_rows
from assets.constraints.headways.minimum import is_passenger
from assets.constraints.settings import HeadwaySettings
from assets.distributions.families import FittedDistribution
from assets.distributions.fitting import MIN_VALUES, Sample, fit_samples
from assets.warehouse.database import Warehouse
from propagation import capacity
from propagation.base.arrays import Array
from propagation.capacity import Line, LineSimulation, Shape

# An hour counts as busy with this share of the trains in the median train's hour. The night would dilute
# every figure, and a share of the peak would let one odd hour stand for the day.
_BUSY_SHARE = 0.5
_CURVE_POINTS = 12
_ENTRY = ["process", "track", "category"]

# The delay that a train brings, before anything on the section holds it, in steps of 5 s.
_DELAYS_BROUGHT = """
    SELECT p.process, p.track, p.category, count(*) AS n,
           round(greatest(lateness_s + CASE WHEN hindered THEN 0 ELSE excess_s END, 0) / 5) * 5 AS delay_s
    FROM primary_delays p SEMI JOIN entries USING (process)
    WHERE measured AND service_date IN (SELECT unnest(?::DATE[])) GROUP BY ALL
"""
_KNOCK_ON_RECORDED = """
    SELECT process, track, coalesce(sum(knock_on_s), 0) / count(*) AS knock_on_s
    FROM primary_delays p LEFT JOIN knock_on_delays k
         ON k.service_date = p.service_date AND affected_train = train AND affected_sequence = sequence
    WHERE p.service_date IN (SELECT unnest(?::DATE[])) GROUP BY ALL
"""


@dataclass(frozen=True, eq=False)
class _Traffic:
    """What a section carries in its busy hours."""

    facts: dict[str, Any]  # columns of line_capacity
    entries: pl.DataFrame  # each train's `type`, and how it comes to the section
    types: pl.DataFrame  # a category in one direction
    headway_s: Array  # (first type, second type)
    buffers_s: Array


def _traffic(section: LineSection, events: pl.DataFrame, knock_on_s: Array) -> _Traffic:
    trains = section.trains
    per_hour = trains.select(pl.len().over("hour")).to_series().to_numpy()
    busy = per_hour >= _BUSY_SHARE * np.median(per_hour)
    types, kind = numbered(trains.filter(busy), ["category", "backwards"])
    member = np.eye(len(types))[kind] / np.bincount(kind)
    deciding = section.conflict.diagonal(1)
    deciding_kinds = section.kinds[deciding[deciding >= 0]]
    first, last = trains["first"].to_numpy(), trains["last"].to_numpy()
    # A pass ends one section as it begins the next; what held the train was on the first.
    held_from = first + (events["event"].gather(first) == "pass").to_numpy()
    facts = trains.select("section", "from_location", "to_location", "track", "single_track").row(
        0, named=True
    )
    facts |= {
        "n_trains": len(trains),
        "trains_per_hour": busy.sum() / trains.filter(busy)["hour"].n_unique(),
        "peak_trains_per_hour": int(per_hour.max()),
        "tightest_location": deciding_kinds["location"].mode().min(),
        "measured_share": deciding_kinds["status"].is_in(MEASURED).mean(),
        "recorded_knock_on_s": np.mean(
            [knock_on_s[a : b + 1].sum() for a, b in zip(held_from, last, strict=True)]
        ),
    }
    entries = events.select(_ENTRY)[first[busy]].with_columns(section=pl.lit(section.name), type=kind)
    headway_s = member.T @ section.headway_s[np.ix_(busy, busy)] @ member
    # An infeasible plan has no buffer; it does not make the next train's any smaller.
    buffers_s = section.buffers_s[busy[1:] & busy[:-1]].clip(0)
    types = types.with_columns(n_trains=np.bincount(kind))
    return _Traffic(facts, entries.unique(), types, headway_s, buffers_s[buffers_s <= 3600])


def _delays(seen: pl.DataFrame) -> tuple[float, float, Shape]:
    """The probability, mean and shape of the delays in a histogram."""
    late = seen.filter(pl.col("delay_s") > 0)
    if late.is_empty():
        return 0.0, 0.0, capacity.degenerate()
    delay_s, n = late["delay_s"].to_numpy(), late["n"].to_numpy()
    return n.sum() / seen["n"].sum(), np.average(delay_s, weights=n), capacity.empirical(delay_s, n)


def _line(
    traffic: _Traffic, delays: pl.DataFrame, settings: CapacitySettings, headways: HeadwaySettings
) -> Line:
    own = (delays.filter(type=kind) for kind in traffic.types["id"])
    probability, mean_s, shapes = zip(
        *(_delays(seen if seen["n"].sum() >= MIN_VALUES else delays) for seen in own), strict=True
    )
    ranks, categories = settings.ranks, traffic.types["category"]
    last_rank = max(ranks.values(), default=0) + 1
    return Line(
        share=traffic.types["n_trains"].to_numpy(),
        rank=np.array([ranks.get(category, last_rank) for category in categories]),
        passenger=np.array([is_passenger(category, headways) for category in categories]),
        delay_probability=np.array(probability),
        mean_delay_s=np.array(mean_s),
        headway_s=traffic.headway_s,
        delay_shapes=shapes,
    )


def _buffer_shapes(traffics: list[_Traffic]) -> Iterator[tuple[Shape, dict[str, Any]]]:
    """The fitted family where one passes its test. Clock-face timetables often leave none."""
    samples = (Sample("buffer", each.facts["section"], None, each.buffers_s) for each in traffics)
    passing = fit_samples(samples).filter(chosen=True, rejected=False)
    fits = {name: fit for name, *fit in passing.select("group_key", "family", "parameters").iter_rows()}
    for traffic in traffics:
        family, parameters = fits.get(traffic.facts["section"], ("empirical", None))
        if not traffic.buffers_s.any():
            shape = capacity.degenerate()
        elif parameters:
            shape = capacity.scaled(FittedDistribution.from_row(family, parameters).quantile)
        else:
            shape = capacity.empirical(traffic.buffers_s)
        yield shape, {"buffer_family": family, "buffer_parameters": parameters}


def _assessed(line: Line, buffers: Shape, trains_per_hour: float, runs: int) -> tuple[dict[str, Any], Rows]:
    simulation = LineSimulation(line, runs=runs)
    shapes = {"exponential": capacity.exponential(), "timetable": buffers}
    found = capacities(simulation, shapes)
    per_hour = {name: each.trains(3600) for name, each in found.items()}
    mean_buffer_s = max(3600 / trains_per_hour - line.mean_headway_s, 0.0)
    late = line.mix * line.delay_probability
    figures = {
        "nominal_capacity_per_hour": per_hour["timetable"],
        "nominal_capacity_error": found["timetable"].trains_error(3600),
        "utilisation": trains_per_hour / per_hour["timetable"],
        "exponential_capacity_per_hour": per_hour["exponential"],
        "exponential_bias": per_hour["exponential"] / per_hour["timetable"] - 1,
        "strele_capacity_per_hour": per_hour[STRELE],
        "mean_headway_s": line.mean_headway_s,
        "mean_buffer_s": mean_buffer_s,
        "min_buffer_s": found["timetable"].min_buffer_s,
        "delay_probability": min(late.sum(), 1.0),
        "mean_delay_s": np.average(line.mean_delay_s, weights=late) if late.any() else 0.0,
        "passenger_share": line.passenger_share,
        "knock_on_s": simulation.knock_on(buffers, mean_buffer_s).mean_s.item(),
        "accepted_knock_on_s": capacity.level_of_service_s(line, mean_buffer_s).item(),
    }
    around_s = [mean_buffer_s, *(each.min_buffer_s for each in found.values())]
    return figures, curve_rows(simulation, shapes, around_s, _CURVE_POINTS)


def nominal_capacities(
    warehouse: Warehouse,
    events: pl.DataFrame,
    sections: Iterable[LineSection],
    days: list[date],
    settings: CapacitySettings,
    headways: HeadwaySettings,
) -> tuple[Rows, Rows]:
    """Rows of `line_capacity`, the fullest first, and of `capacity_curves`. Delays are those of `days`."""
    recorded = lookup(events, warehouse.frame(_KNOCK_ON_RECORDED, [days]), ["process", "track"])
    knock_on_s = recorded["knock_on_s"].fill_null(0).to_numpy()
    enough = (section for section in sections if len(section.trains) >= settings.min_trains)
    traffics = [_traffic(section, events, knock_on_s) for section in enough]
    if not traffics:
        return [], []
    entries = pl.concat(traffic.entries for traffic in traffics)
    brought = entries.join(
        warehouse.frame(_DELAYS_BROUGHT, [days], entries=entries), on=_ENTRY, nulls_equal=True
    )
    delays = brought.sort("delay_s", "n").partition_by("section", as_dict=True)
    rows, curves = [], []
    for traffic, (buffers, fit) in zip(traffics, _buffer_shapes(traffics), strict=True):
        name = traffic.facts["section"]
        seen = delays.get((name,), brought.clear())
        if seen["n"].sum() >= MIN_VALUES and traffic.headway_s.any():
            line = _line(traffic, seen, settings, headways)
            figures, points = _assessed(line, buffers, traffic.facts["trains_per_hour"], settings.runs)
            rows.append(traffic.facts | fit | figures)
            curves += [{"section": name} | point for point in points]
    rows.sort(key=lambda row: -row["utilisation"])
    return [row | {"is_bottleneck": row is rows[0]} for row in rows], curves
