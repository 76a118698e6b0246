"""Finds what is wrong with a network before a kernel, which checks nothing, can read past an array."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from propagation.base.arrays import Array, require
from propagation.delays.primary import SCORES, ConditionalDelay, PrimaryDelay
from propagation.network.claims import Claims
from propagation.network.disruptions import Closure, Disruption, InfrastructureFault, Restriction, TrainFault
from propagation.network.network import TRAIN_BITS, Network, Stream

# About 63 years: what a dispatch ticket has room for.
_LATEST_S = 2e9
_WHOLE = ("train", "source", "key", "movement", "lane")
_REAL = ("planned_s", "supplement_s", "earliest_s", "trigger_s", "rank", "run_probability")


def _check_array(name: str, values: Any, length: int, kinds: str = "iuf") -> None:
    if not (isinstance(values, np.ndarray) and values.shape == (length,) and values.dtype.kind in kinds):
        content = {"iuf": "numbers", "iu": "whole numbers", "b": "booleans"}[kinds]
        raise ValueError(f"{name} must be a NumPy array of {length} {content}")


def _check_event_numbers(name: str, events: Array, n_events: int) -> None:
    _check_array(name, events, len(events), "iu")
    require((events >= 0) & (events < n_events), f"{name} must be events from 0 to {n_events - 1}")


def _check_events(network: Network) -> None:
    scores, n_events, chance = network.scores, network.n_events, network.run_probability
    for name in (*_WHOLE, *_REAL):
        _check_array(name, getattr(network, name), n_events, "iu" if name in _WHOLE else "iuf")
    for name in ("mean", "spread", "carry", "day_loading"):
        _check_array(f"scores.{name}", getattr(scores, name), n_events)
    require(network.labels is None or len(network.labels) == n_events, f"labels must name {n_events} events")
    step = np.diff(network.train.astype(np.int64), prepend=-1)
    for holds, fault in (
        (
            (step >= 0) & (step <= 1) & (network.train >= 0),
            "trains must be numbered 0, 1, ... in event order",
        ),
        (network.train < 2 ** (TRAIN_BITS - 1), "there are too many trains"),
        (np.abs(network.planned_s) < _LATEST_S, "the planned time is missing or out of range"),
        (np.abs(network.supplement_s) < _LATEST_S, "the supplement is missing or out of range"),
        (np.abs(network.trigger_s) < _LATEST_S, "the trigger delay is missing or out of range"),
        (network.earliest_s < _LATEST_S, "the earliest delay is missing or out of range"),
        ((network.source >= -1) & (network.source < len(network.sources)), "there is no such source"),
        ((network.movement >= -1) & (network.lane >= -1), "a movement or a lane is a number from 0, or -1"),
        ((network.rank > 0) & (network.rank < np.inf), "the rank must be above 0"),
        ((chance >= 0) & (chance <= 1), "the run probability must be from 0 to 1"),
        ((step == 1) | (np.diff(chance, prepend=0) == 0), "the run probability changes along the run"),
        (np.isfinite(scores.mean + scores.spread + scores.day_loading), "the scores must be finite"),
        (np.abs(scores.carry) <= 1, "the carry of the scores must be from -1 to 1"),
    ):
        if not holds.all():
            raise ValueError(f"{network.label(int(holds.argmin()))}: {fault}")
    require(len(scores.day_effects) and np.isfinite(scores.day_effects), "day effects are missing")


def _are_sound(tables: Sequence[ConditionalDelay]) -> bool:
    knots_s = np.concatenate([table.lateness_s for table in tables])
    rises = knots_s[1:] > knots_s[:-1]
    rises[np.cumsum([len(table.lateness_s) for table in tables])[:-1] - 1] = True
    total_s = knots_s.sum() + np.concatenate([table.quantiles_s for table in tables]).sum(dtype=float)
    return bool(rises.all() and np.isfinite(total_s))


def _check_sources(sources: Sequence[PrimaryDelay | ConditionalDelay]) -> None:
    tables = {}
    for number, source in enumerate(sources):
        if isinstance(source, ConditionalDelay):
            tables[number], n_knots = source, len(source.lateness_s)
            if not (n_knots and source.quantiles_s.shape == (n_knots, len(SCORES))):
                raise ValueError(f"source {number} needs a row of {len(SCORES)} quantiles for each lateness")
        elif not isinstance(source, PrimaryDelay):
            raise ValueError(
                f"source {number} is not a primary delay: wrap a SciPy distribution in FromScipy"
            )
    # All at once, as a calibrated network has thousands.
    if tables and not _are_sound(list(tables.values())):
        number = next(number for number, table in tables.items() if not _are_sound([table]))
        raise ValueError(f"source {number} needs finite values and increasing lateness")


def _check_conflicts_and_links(network: Network) -> None:
    conflicts, links = network.conflicts, network.links
    for name, kinds in (("first", "iu"), ("second", "iu"), ("headway_s", "iuf"), ("occupies", "b")):
        _check_array(f"conflicts.{name}", getattr(conflicts, name), len(conflicts.first), kinds)
    require((conflicts.first >= 0) & (conflicts.second >= 0), "conflicts must join movements from 0")
    require(np.abs(conflicts.headway_s) < _LATEST_S, "a conflict's headway is missing or out of range")
    for name in ("second", "minimum_s", "longest_wait_s", "manner"):
        _check_array(f"links.{name}", getattr(links, name), len(links.first))
    _check_event_numbers("links.first", links.first, network.n_events)
    _check_event_numbers("links.second", links.second, network.n_events)
    require(np.abs(links.minimum_s) < _LATEST_S, "a link's minimum time is missing or out of range")
    require(links.longest_wait_s >= 0, "a link's longest wait must be at least 0")


def _check_claims(name: str, claims: Claims, train: Array) -> None:
    kinds = {"clearance_s": "iuf", "waits_clear": "b"}
    for column, values in vars(claims).items():
        _check_array(f"{name}.{column}", values, len(claims.resource), kinds.get(column, "iu"))
    _check_event_numbers(f"{name}.enter", claims.enter, len(train))
    _check_event_numbers(f"{name}.leave", claims.leave, len(train))
    in_order = (claims.enter < claims.leave) & (train[claims.enter] == train[claims.leave])
    require(in_order, f"{name} must end at a later event of the same train")
    require((claims.resource >= 0) & (np.abs(claims.side) <= 1), f"{name} need a resource and a side")
    require(np.abs(claims.clearance_s) < _LATEST_S, f"{name}: a clearance is missing or out of range")


def _check_stream(name: str, stream: Stream) -> None:
    require(len(stream.movement), f"{name} has no route")
    _check_array(f"{name}: movement", stream.movement, len(stream.movement), "iu")
    _check_array(f"{name}: after_s", stream.after_s, len(stream.movement))
    if stream.lane is not None:
        _check_array(f"{name}: lane", stream.lane, len(stream.movement), "iu")
    _check_claims(f"{name}: claims", stream.claims, np.zeros(len(stream.movement)))
    require(np.isfinite(stream.after_s), f"{name} needs a time for every point of its route")
    require(-_LATEST_S < stream.start_s < stream.end_s < _LATEST_S, f"{name} must start before it ends")
    require(1 <= stream.mean_interval_s < np.inf, f"{name} needs a mean interval of at least 1 s")
    require(0 <= stream.variation <= 10, f"{name} needs a variation from 0 to 10")
    require(stream.rank > 0, f"{name} needs a rank above 0")


def _check_disruption(name: str, one: Disruption, n_events: int) -> None:
    require(isinstance(one, Disruption), f"{name} is of no known kind")
    _check_event_numbers(f"{name}: events", one.events, n_events)
    if not isinstance(one, TrainFault):
        require(one.start_s <= one.end_s, f"{name} must start before it ends")
    if isinstance(one, Restriction):
        _check_array(f"{name}: loss_s", one.loss_s, len(one.events))
        require(np.isfinite(one.loss_s), f"{name} needs a finite loss of time")
    elif isinstance(one, Closure):
        require(one.end_s < _LATEST_S, f"{name} needs an end")
    if isinstance(one, InfrastructureFault):
        require(np.isfinite([one.start_s, one.end_s]), f"{name} needs a start and an end")
        require(
            0 <= one.incidents < np.inf and one.median_duration_s > 0, f"{name} needs a rate and a duration"
        )
    if isinstance(one, TrainFault):
        require(0 <= one.probability <= 1, f"{name} needs a probability from 0 to 1")
    if isinstance(one, InfrastructureFault | TrainFault):
        require(one.shape > 0 and one.scale_s >= 0, f"{name} needs a Weibull shape and scale above 0")


def validate(network: Network) -> None:
    """Raise a ValueError that names the first fault found."""
    require(network.n_events, "the network has no events")
    require(0 <= network.offset_s < np.inf, f"the offset must be at least 0 s, not {network.offset_s}")
    _check_events(network)
    _check_conflicts_and_links(network)
    _check_claims("claims", network.claims, network.train)
    _check_event_numbers("pinned", network.pinned, network.n_events)
    _check_sources(network.sources)
    for number, stream in enumerate(network.streams):
        _check_stream(f"stream {number}", stream)
    for number, disruption in enumerate(network.disruptions):
        _check_disruption(f"disruption {number}", disruption, network.n_events)


def validate_request(network: Network, thresholds_s: Sequence[int] = (), keep: Sequence[int] = ()) -> None:
    for threshold_s in thresholds_s:
        if not (0 <= threshold_s <= 86400 and threshold_s == int(threshold_s)):
            raise ValueError(f"a threshold is a whole number of seconds within a day, not {threshold_s}")
    if len(keep):
        _check_event_numbers("keep", np.asarray(keep), network.n_events)
