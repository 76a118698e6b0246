"""Trains known only as a rate: real trains in dispatch, and random holds in the other engines."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, gammaincinv, logit

from propagation.base.arrays import Array
from propagation.base.random_numbers import STREAM, ample, uniforms
from propagation.delays.families import Discrete
from propagation.delays.primary import Scores
from propagation.network.claims import Claims
from propagation.network.network import Network, Stream
from propagation.network.priorities import give_way_s, rank_factor

_PREDECESSORS = 3
_SAMPLES = 20_000
_ROUNDING_S = 5
_LOG_ODDS = np.linspace(-20, 20, 2001)


class Holds(NamedTuple):
    """Streams hold `event[k]` for a time drawn from `sources[source[k]]`."""

    event: Array
    source: Array
    sources: tuple[Discrete, ...]


def _n_trains(stream: Stream) -> int:
    return ample((stream.end_s - stream.start_s) / stream.mean_interval_s, stream.variation)


@lru_cache
def _gamma_quantiles(shape: float) -> Array:
    return gammaincinv(shape, expit(_LOG_ODDS))


def _arrivals_s(stream: Stream, levels: Array) -> Array:
    """Times from an arbitrary moment to the next trains: one fewer than `levels` has columns."""
    shape = 1 / max(stream.variation, 1e-3) ** 2
    intervals = np.interp(logit(levels[:, 1:]), _LOG_ODDS, _gamma_quantiles(shape))
    # An arbitrary moment falls into long intervals more often, and anywhere within them.
    intervals[:, 0] = levels[:, 0] * np.interp(logit(levels[:, 1]), _LOG_ODDS, _gamma_quantiles(shape + 1))
    return np.cumsum(intervals, axis=1) * stream.mean_interval_s / shape


def _planned_entries_s(stream: Stream) -> Array:
    return stream.start_s + np.arange(_n_trains(stream)) * stream.mean_interval_s


def entry_delays_s(streams: tuple[Stream, ...], bits: Array) -> Array:
    """How late each train added by `with_stream_trains` enters in each run; inf if it does not."""
    columns = [np.zeros((len(bits), 0))]
    for number, stream in enumerate(streams):
        levels = uniforms((bits ^ STREAM) + np.uint64(number), _n_trains(stream) + 1)
        entry_s = stream.start_s + _arrivals_s(stream, levels)
        columns.append(np.where(entry_s < stream.end_s, entry_s - _planned_entries_s(stream), np.inf))
    return np.concatenate(columns, axis=1)


def with_stream_trains(network: Network) -> Network:
    """The network followed by enough trains for each stream, planned at its mean interval."""
    for stream in network.streams:
        n_trains, n_stops = _n_trains(stream), len(stream.movement)
        n_events = n_trains * n_stops
        added: dict[str, Any] = {
            "planned_s": np.add.outer(_planned_entries_s(stream), stream.after_s).ravel(),
            "train": network.train[-1] + 1 + np.arange(n_events) // n_stops,
            "movement": np.tile(stream.movement, n_trains),
            "lane": -1 if stream.lane is None else np.tile(stream.lane, n_trains),
            "earliest_s": -np.inf,
            "rank": stream.rank,
            "source": -1,
            "run_probability": 1,
            "key": np.uint64(0),
            "supplement_s": 0,
            "trigger_s": 0,
        }
        longer: dict[str, Any] = {
            name: np.append(getattr(network, name), np.broadcast_to(values, n_events))
            for name, values in added.items()
        }
        old = network.scores
        mean, spread, carry, loading = (
            np.pad(values, (0, n_events)) for values in (old.mean, old.spread, old.carry, old.day_loading)
        )
        copy, claim = np.indices((n_trains, len(stream.claims.resource))).reshape(2, -1)
        claims = stream.claims.take(claim, network.n_events + copy * n_stops)
        longer["claims"] = Claims.joined(network.claims, claims)
        network = replace(network, **longer, scores=Scores(mean, spread, carry, loading, old.day_effects))
    return network


def _blocked_by(network: Network, stream: Stream) -> Iterator[tuple[Array, int, int, float]]:
    """Events that a stream train blocks, from one point of its route until a headway after another."""
    conflicts, claims = network.conflicts, network.claims
    for stop, movement in enumerate(stream.movement):
        for conflict in np.flatnonzero(conflicts.first == movement):
            events = np.flatnonzero(network.movement == conflicts.second[conflict])
            yield events, max(stop - conflicts.occupies[conflict], 0), stop, conflicts.headway_s[conflict]
    for resource, enter, leave, side, clearance_s, _ in zip(*vars(stream.claims).values(), strict=True):
        yield (
            claims.enter[(claims.resource == resource) & (claims.side * side <= 0)],
            enter,
            leave,
            clearance_s,
        )


def _meetings(network: Network, stream: Stream) -> list[tuple[int, float, float]]:
    """(event, time for which one stream train blocks it, headway) for each stretch shared with the stream.

    The same stream train is ahead all along a stretch, so only the point where it is caught up most counts.
    """
    found = []
    for events, begun, stop, headway_s in _blocked_by(network, stream):
        occupied_s = stream.after_s[stop] - stream.after_s[begun]
        for event in events.tolist():
            entry_s = network.planned_s[event] - stream.after_s[stop]
            if stream.start_s <= entry_s < stream.end_s:
                found.append((event, stop, entry_s + occupied_s, headway_s + occupied_s))
    meetings: list[tuple[int, float, float]] = []
    last_event, last_stop, first_entry_s = -1, 0, 0.0
    for event, stop, entry_s, headway_s in sorted(found):
        same_train = last_event >= 0 and network.train[event] == network.train[last_event]
        if not (same_train and event - last_event <= 2 and stop >= last_stop - 1):
            meetings.append((event, headway_s, headway_s))
            first_entry_s = entry_s
        elif (blocked_s := headway_s + first_entry_s - entry_s) > meetings[-1][1]:
            meetings[-1] = (event, blocked_s, headway_s)
        last_event, last_stop = event, stop
    return meetings


def stream_holds(network: Network) -> Holds:
    """The wait behind up to three unseen trains of each stream, which may be queuing themselves."""
    events, chosen, sources = [], [], list[Discrete]()
    giving_s = give_way_s(network) if network.streams else np.zeros(0)
    for stream in network.streams:
        ago_s = _arrivals_s(stream, uniforms(np.arange(_SAMPLES, dtype=np.uint64), _PREDECESSORS + 1))
        known: dict[tuple[int, int], int] = {}
        for event, blocked_s, headway_s in _meetings(network, stream):
            blocked_s += rank_factor(network.rank[event], stream.rank) * giving_s[event]
            kind = round(blocked_s / _ROUNDING_S) * _ROUNDING_S, round(headway_s)
            if kind not in known:
                known[kind] = len(sources)
                wait_s = np.maximum((kind[0] + kind[1] * np.arange(_PREDECESSORS) - ago_s).max(axis=1), 0)
                sources.append(Discrete(wait_s + network.offset_s * (wait_s > 0)))
            events.append(event)
            chosen.append(known[kind])
    return Holds(np.array(events, np.int64), np.array(chosen, np.int64), tuple(sources))
