"""Entries that depend on when trains really come: links, disruptions, random delays and streams."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl
import scipy  # Loads scipy.stats on first use, which spares every other command.
from scipy.special import gamma

from assets.constraints.settings import Connection, Link
from assets.model.settings import ForecastSettings
from assets.scenarios.entries import TrackSection, Window
from assets.scenarios.format import (
    FreightStream,
    InfrastructureFaults,
    RollingStock,
    RunningNoise,
    SectionClosure,
    SpeedRestriction,
    TrainFaults,
    WeibullDelay,
)
from assets.scenarios.headway_edits import vehicle
from assets.scenarios.selection import Unmatched, among, matching, of_trains, runs_on, through_runs
from assets.scenarios.timetable_edits import run_of
from propagation.base.arrays import Array
from propagation.base.random_numbers import keys_for
from propagation.delays.families import Discrete, FromScipy
from propagation.delays.primary import PrimaryDelay
from propagation.network.blocking_times import restriction_loss_s
from propagation.network.disruptions import Closure, Disruption, InfrastructureFault, Restriction, TrainFault
from propagation.network.network import Network, Stream

# A Weibull distribution of this shape is a constant, to a ten-thousandth.
_NO_SCATTER = 1e4
_WEIBULL_POINTS = 20_000


def linked(options: ForecastSettings, link: Link, events: pl.DataFrame) -> ForecastSettings:
    """The settings from which the network is built, with one more connection or turnaround."""
    for train in (link.from_train, link.to_train):
        if link.location not in run_of(events, train)["location"]:
            raise Unmatched(f"train {train} does not come to {link.location}")
    kind = "connection" if isinstance(link, Connection) else "turnaround"
    return options.model_copy(update={kind: (*getattr(options, kind), link)})


def disrupted(network: Network, *disruptions: Disruption) -> Network:
    return replace(network, disruptions=(*network.disruptions, *disruptions))


def _key(events: pl.DataFrame, *place: object) -> int:
    return int(keys_for(["\t".join(map(str, (events["service_date"][0], *place)))])[0])


def _ids(rows: pl.DataFrame) -> Array:
    return rows["id"].cast(pl.Int64).to_numpy()


def _first_runs(events: pl.DataFrame, section: TrackSection) -> pl.DataFrame:
    """The runs with which trains enter the section."""
    runs = runs_on(events, section)
    number = events.select((pl.col("kind") != "dwell").cum_sum()).to_series().gather(runs["id"])
    turns = pl.col("previous_location").is_in([section.origin, section.to])
    return runs.filter((number.diff() != 1).fill_null(True) | turns)


def _within(window: Window, events: pl.DataFrame) -> tuple[float, float]:
    """The window, in which a missing end is the time of the first or the last of the events."""
    # Random times are drawn across the window, so a train that is added or moved must not change it.
    known_s = events["timetabled_s"].drop_nulls()
    times_s = known_s if len(known_s) else events["planned_s"]
    start_s, end_s = window.window_s
    start_s = start_s if window.start else float(times_s.to_numpy().min())
    end_s = end_s if window.end else float(times_s.to_numpy().max()) + 1
    if start_s >= end_s:
        raise Unmatched("no train runs there within its time window")
    return start_s, end_s


def restricted(
    network: Network, restriction: SpeedRestriction, events: pl.DataFrame, stock: Sequence[RollingStock]
) -> Network:
    """A train's loss is spread over its runs on the section, in proportion to their planned times."""
    runs = runs_on(events, restriction)
    limits = 1000 * restriction.length_km, restriction.line_speed_kmh, restriction.speed_kmh
    whole_s = [restriction_loss_s(vehicle(stock, category), *limits) for category in runs["category"]]
    loss_s = runs["share"].to_numpy() * whole_s
    return disrupted(network, Restriction(_ids(runs), loss_s, *restriction.window_s))


def closed(network: Network, closure: SectionClosure, events: pl.DataFrame) -> Network:
    """Trains wait before the section. Those already in it carry on."""
    return disrupted(network, Closure(_ids(_first_runs(events, closure)) - 1, *closure.window_s))


def with_faults_on(network: Network, faults: InfrastructureFaults, runs: pl.DataFrame) -> Network:
    """Each of `severities_s` is a kind of incident of its own, so the delays keep their separate peaks."""
    if faults.severities_s:
        shape = faults.shape or _NO_SCATTER
        scales_s = [severity_s / gamma(1 + 1 / shape) for severity_s in faults.severities_s]
    else:
        shape, scales_s = faults.shape or 1.0, [faults.scale_s]
    start_s, end_s = _within(faults, runs)
    place = faults.origin, faults.to, faults.track
    # Two entries for one place must not strike together.
    n_before = sum(
        isinstance(other, InfrastructureFault) and other.events[0] == runs["id"][0]
        for other in network.disruptions
    )
    kinds = [
        InfrastructureFault(
            _ids(runs),
            start_s,
            end_s,
            incidents=faults.per_day / len(scales_s),
            median_duration_s=faults.median_duration_s,
            duration_sigma=faults.duration_sigma,
            shape=shape,
            scale_s=scale_s,
            shared_severity=faults.severity == "incident" and not faults.severities_s,
            key=_key(runs, *place, number),
        )
        for number, scale_s in enumerate(scales_s, n_before)
    ]
    return disrupted(network, *kinds)


def with_infrastructure_faults(
    network: Network, faults: InfrastructureFaults, events: pl.DataFrame
) -> Network:
    return with_faults_on(network, faults, _first_runs(events, faults))


def with_train_faults(network: Network, faults: TrainFaults, events: pl.DataFrame) -> Network:
    kinds = (faults.during,) if faults.during else ("run", "dwell")
    condition = among("kind", kinds) & among("location", faults.location) & of_trains(events, faults)
    exposed = matching(events, condition, f"none of its trains has a {' or '.join(kinds)} there").arg_true()
    key = _key(events, "train fault", sum(isinstance(other, TrainFault) for other in network.disruptions))
    exposed_ids = exposed.cast(pl.Int64).to_numpy()
    return disrupted(network, TrainFault(exposed_ids, faults.probability, faults.shape, faults.scale_s, key))


def _with_source(network: Network, chosen: pl.Series, source: PrimaryDelay) -> Network:
    numbers = np.where(chosen.to_numpy(), len(network.sources), network.source)
    return replace(network, source=numbers, sources=(*network.sources, source))


def with_running_noise(network: Network, noise: RunningNoise, events: pl.DataFrame) -> Network:
    on_way = pl.int_range(pl.len()).is_in(_ids(runs_on(events, noise)).tolist())
    chosen = matching(events, on_way & of_trains(events, noise), "none of its trains runs there")
    return _with_source(network, chosen, FromScipy(scipy.stats.norm(noise.mean_s, noise.sigma_s)))


def with_entry_delay(network: Network, delay: WeibullDelay, events: pl.DataFrame) -> Network:
    condition = (pl.col("kind") == "entry") & among("location", delay.location) & of_trains(events, delay)
    levels = (np.arange(_WEIBULL_POINTS) + 0.5) / _WEIBULL_POINTS
    late_s = scipy.stats.weibull_min.ppf(levels, delay.shape, scale=delay.scale_s)
    chances = np.append(1 - delay.probability, np.full(len(levels), delay.probability / len(levels)))
    chosen = matching(events, condition, "none of its trains starts there")
    return _with_source(network, chosen, Discrete(np.append(0, late_s), chances))


def _route(events: pl.DataFrame, stream: FreightStream) -> Array:
    """The events of the train that the stream follows: the one named, else the slowest of the day."""
    numbered = events.with_columns(number=pl.int_range(pl.len()))
    trains = run_of(numbered, stream.like) if stream.like else numbered
    if stream.origin is None or stream.to is None:
        return trains["number"].to_numpy()
    journeys = (
        through_runs(trains, stream.origin, stream.to, stream.via)
        .group_by("journey", maintain_order=True)
        .agg(
            first=pl.col("number").min() - 1,
            last=pl.col("number").max(),
            time_s=pl.col("planned_time_s").sum(),
        )
    )
    if journeys.is_empty():
        who = f"train {stream.like} does not run" if stream.like else "no train runs"
        raise Unmatched(f"{who} from {stream.origin} to {stream.to}")
    slowest = journeys.sort("time_s", maintain_order=True).row(-1, named=True)
    return np.arange(slowest["first"], slowest["last"] + 1)


def with_stream(network: Network, stream: FreightStream, events: pl.DataFrame) -> Network:
    route = _route(events, stream)
    if not stream.trains_per_hour:
        return network
    planned_s, claims = network.planned_s[route], network.claims
    flow = Stream(
        network.movement[route],
        (planned_s - planned_s[0]) * stream.running_time_scale,
        *_within(stream, events),
        mean_interval_s=3600 / stream.trains_per_hour,
        variation=stream.variation,
        rank=stream.rank or float(network.rank.max()),
        lane=np.append(-1, network.lane[route[1:]]),
        claims=claims.take((claims.enter >= route[0]) & (claims.leave <= route[-1]), -route[0]),
    )
    return replace(network, streams=(*network.streams, flow))
