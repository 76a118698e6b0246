"""What each section carries in its busy hours: its train mix, headways, buffers and delays."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from assets.base.frames import lookup, numbered
from assets.capacity.sections import LineSection
from assets.capacity.settings import CapacitySettings
from assets.constraints.headways.minimum import MEASURED, is_passenger
from assets.constraints.settings import HeadwaySettings
from assets.distributions.fitting import MIN_VALUES
from assets.model.samples import LONGEST_BUFFER_S
from assets.warehouse.database import Warehouse
from propagation import capacity
from propagation.base.arrays import Array
from propagation.capacity import Line, Shape

# An hour counts as busy with this share of the trains in the median train's hour. The night would dilute
# every figure, and a share of the peak would let one odd hour stand for the day.
_BUSY_SHARE = 0.5
_ENTRY = ["process", "track", "category"]

# The delay that a train brings, before anything on the section holds it, in steps of 5 s.
_DELAYS_BROUGHT = """
    SELECT p.process, p.track, p.category, count(*) AS n,
           round(greatest(lateness_s + if(hindered, 0, excess_s - coalesce(held_s, 0)), 0) / 5) * 5 AS delay_s
    FROM primary_delays p SEMI JOIN entries USING (process)
    WHERE measured AND NOT (hindered AND kind = 'entry') AND service_date IN (SELECT unnest(?::DATE[]))
    GROUP BY ALL
"""
_KNOCK_ON_RECORDED = """
    SELECT process, track, coalesce(sum(knock_on_s), 0) / count(*) AS knock_on_s
    FROM primary_delays p LEFT JOIN knock_on_delays k
         ON k.service_date = p.service_date AND affected_train = train AND affected_sequence = sequence
    WHERE p.service_date IN (SELECT unnest(?::DATE[])) GROUP BY ALL
"""


@dataclass(frozen=True, eq=False)
class Traffic:
    facts: dict[str, Any]  # columns of line_capacity
    entries: pl.DataFrame  # each train's `type`, and how it comes to the section
    types: pl.DataFrame  # a category in one direction
    headway_s: Array  # (first type, second type)
    buffers_s: Array
    deciding: pl.DataFrame  # for each train, the row of minimum_headways that decides how closely it follows


def _traffic(section: LineSection, events: pl.DataFrame, knock_on_s: Array) -> Traffic:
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
    return Traffic(
        facts, entries.unique(), types, headway_s, buffers_s[buffers_s <= LONGEST_BUFFER_S], deciding_kinds
    )


def _delays(seen: pl.DataFrame) -> tuple[float, float, Shape]:
    """The probability, mean and shape of the delays in a histogram."""
    late = seen.filter(pl.col("delay_s") > 0)
    if late.is_empty():
        return 0.0, 0.0, capacity.degenerate()
    delay_s, n = late["delay_s"].to_numpy(), late["n"].to_numpy()
    return n.sum() / seen["n"].sum(), np.average(delay_s, weights=n), capacity.empirical(delay_s, n)


def _line(
    traffic: Traffic, delays: pl.DataFrame, settings: CapacitySettings, headways: HeadwaySettings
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


def section_lines(
    warehouse: Warehouse,
    events: pl.DataFrame,
    sections: Iterable[LineSection],
    days: list[date],
    settings: CapacitySettings,
    headways: HeadwaySettings,
) -> dict[Traffic, Line]:
    """For the sections with enough trains, and enough delays on `days`."""
    recorded = lookup(events, warehouse.frame(_KNOCK_ON_RECORDED, [days]), ["process", "track"])
    knock_on_s = recorded["knock_on_s"].fill_null(0).to_numpy()
    enough = (section for section in sections if len(section.trains) >= settings.min_trains)
    traffics = [_traffic(section, events, knock_on_s) for section in enough]
    if not traffics:
        return {}
    entries = pl.concat(traffic.entries for traffic in traffics)
    brought = entries.join(
        warehouse.frame(_DELAYS_BROUGHT, [days], entries=entries), on=_ENTRY, nulls_equal=True
    )
    delays = brought.sort("delay_s", "n").partition_by("section", as_dict=True)
    seen = {traffic: delays.get((traffic.facts["section"],), brought.clear()) for traffic in traffics}
    return {
        traffic: _line(traffic, own, settings, headways)
        for traffic, own in seen.items()
        if own["n"].sum() >= MIN_VALUES and traffic.headway_s.any()
    }
