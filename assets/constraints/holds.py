"""Applies the rules to what happened: when each train could have gone, and who held it for how long."""

import numpy as np
import polars as pl

from assets.constraints.movements import spaced
from assets.constraints.rules import Rules
from propagation.base.arrays import Array
from propagation.base.result import CONNECTION, HEADWAY, PLATFORM, SINGLE_TRACK, TURNAROUND
from propagation.network.claims import rivals
from propagation.network.conflicts import Conflicts, preceding_pairs
from propagation.network.links import COMES_BEFORE_ENTRY, WAITS_IN_VAIN

# A held train follows within this long of the way being clear; one that comes later had its own reasons.
_FOLLOWS_WITHIN_S = 60
# Of a train that was free to go first, only following more closely shows that it was held.
_CLOSELY_S = 20
# The least loss that tells anything about the size of a train's own delay.
_SMALL_S = 30


def _waits(event: Array, other: Array, begun: Array, after_s: Array, cause: Array | int) -> pl.DataFrame:
    """`event` waits until `after_s` after `other`, whose train is in the way from its event `begun`."""
    events = {"event": event, "other": other, "begun": begun, "cause": np.broadcast_to(cause, len(event))}
    return pl.DataFrame(
        {name: values.astype(np.int32) for name, values in events.items()} | {"after_s": after_s}
    )


def _behind(runs: pl.DataFrame, rules: Rules, time_s: Array, actual_s: Array) -> pl.DataFrame:
    """For each event, the trains ahead of it in order of `time_s`, and when each left the way `clear_s`."""
    run, conflicts, claims, links = runs["run"].to_numpy(), rules.conflicts, rules.claims, rules.links
    first, second, conflict, _ = preceding_pairs(time_s, rules.movement, run, conflicts)
    occupies = conflicts.occupies[conflict]
    stood = occupies & (runs["kind"] != "entry").to_numpy()[first]
    lanes = np.arange(rules.lane.max() + 1)
    in_turn = Conflicts(lanes, lanes, np.zeros(len(lanes)), np.zeros(len(lanes), bool))
    leader, follower, *_ = preceding_pairs(np.roll(actual_s, 1), rules.lane, run, in_turn)
    own, rival = rivals(claims, time_s, run)
    waits = pl.concat(
        [
            _waits(
                second,
                first,
                first - stood,
                conflicts.headway_s[conflict],
                np.where(occupies, PLATFORM, HEADWAY),
            ),
            _waits(follower, leader, leader - 1, np.zeros(len(leader)), HEADWAY),
            _waits(
                claims.enter[own],
                claims.leave[rival],
                claims.enter[rival],
                claims.clearance_s[rival],
                SINGLE_TRACK,
            ),
        ]
    )
    waits = waits.with_columns(clear_s=actual_s[waits["other"]] + waits["after_s"].to_numpy())
    fed_s = actual_s[links.first] + links.minimum_s
    latest_s = spaced(runs, pl.col("planned_s"))[links.second] + links.longest_wait_s
    until_s = np.where(links.manner == WAITS_IN_VAIN, np.minimum(fed_s, latest_s), fed_s)
    cause = np.where(np.isinf(latest_s), TURNAROUND, CONNECTION)
    linked = _waits(links.second, links.first, np.full(len(cause), -1), links.minimum_s, cause)
    linked = linked.with_columns(clear_s=until_s).filter(until_s <= latest_s)
    return pl.concat([waits, linked]).filter(pl.col("clear_s").is_not_nan())


def _actual_s(runs: pl.DataFrame) -> Array:
    return spaced(runs, pl.when("timed").then(pl.col("planned_s") + pl.col("delay_s")))


def with_readiness(runs: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    """To runs with their lateness, add when each train could have gone had it lost no time of its own.

    `vehicle` is the event that brought its vehicle, which was ready `vehicle_s` after the planned departure.
    `ready_s` allows for all other rules too, and `hindered` says whether those made it later. The train's own
    actual time plays no part: judging by the realised gap, or order, would pick out the slow ones.
    """
    actual_s, planned_s, links = _actual_s(runs), spaced(runs, pl.col("planned_s")), rules.links
    turns = links.manner == COMES_BEFORE_ENTRY
    vehicle, vehicle_s = np.full((2, len(runs)), np.nan)
    vehicle[links.second[turns]] = links.first[turns]
    vehicle_s[links.second[turns]] = (actual_s[links.first] + links.minimum_s - planned_s[links.second])[
        turns
    ]
    is_late = pl.col("vehicle_s") > 0
    runs = runs.with_columns(
        vehicle=pl.Series(vehicle, nan_to_null=True).cast(pl.Int64),
        vehicle_s=pl.Series(vehicle_s, nan_to_null=True),
    ).with_columns(
        lateness_s=pl.when(is_late).then("vehicle_s").otherwise("lateness_s"),
        free_s=pl.when(is_late).then(pl.col("planned_s") + pl.col("vehicle_s")).otherwise("free_s"),
    )
    free_s = spaced(runs, pl.col("free_s"))
    ahead, ready_s = _behind(runs, rules, free_s, actual_s), free_s.copy()
    np.maximum.at(ready_s, ahead["event"].to_numpy(), ahead["clear_s"].to_numpy())
    # When a train could have entered is out of sight, unless it starts here and waits for another.
    in_sight = (pl.col("kind") != "entry") | pl.Series(np.isin(np.arange(len(runs)), links.second))
    return runs.with_columns(
        ready_s=pl.col("free_s") + pl.Series(ready_s - free_s),
        # What a coupled portion does is learned once, from the one that leads.
        hindered=(in_sight & pl.Series(ready_s > free_s + 0.01)) | pl.col("coupled_to").is_not_null(),
    )


def find_holds(runs: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    """For each `event` that was held: the `other` that cleared last, the `cause`, and for how long.

    A wait `for_vehicle` has a row of its own, since any other begins only once the vehicle is there.
    `knock_on_s` is the part of `held_s` after the planned time. The runs have their readiness.
    """
    actual_s, planned_s = _actual_s(runs), spaced(runs, pl.col("planned_s"))
    waits = _behind(runs, rules, actual_s, actual_s)
    event, begun, clear_s, cause = (waits[name].to_numpy() for name in ("event", "begun", "clear_s", "cause"))
    slack_s, hindered = actual_s[event] - clear_s, runs["hindered"].to_numpy()[event]
    is_link, is_turn = begun < 0, cause == TURNAROUND
    follows = (slack_s >= -_FOLLOWS_WITHIN_S) & (
        slack_s <= np.where(hindered | is_link, _FOLLOWS_WITHIN_S, _CLOSELY_S)
    )
    # A turn takes as long as it takes, and the train was late for its vehicle all the same.
    follows |= is_turn & (slack_s > 0)
    follows &= runs["measured"].to_numpy()[event]
    waits, event, begun, hindered, is_link, is_turn = (
        waits.filter(follows),
        *(values[follows] for values in (event, begun, hindered, is_link, is_turn)),
    )
    all_free_s, until_s = spaced(runs, pl.col("free_s")), np.minimum(actual_s[event], clear_s[follows])
    free_s = np.where(is_turn, planned_s[event], all_free_s[event])
    # A train that let another go first was not ready when that one came. It was by the time that it went, and
    # with no scale to go by, the geometric mean of those two losses is the best guess at its own.
    came_s = np.where(hindered, all_free_s[begun] - waits["after_s"].to_numpy(), actual_s[begun])
    least_s = np.where(is_link, 0, np.nan_to_num(came_s - free_s).clip(0))
    most_s = (until_s - free_s).clip(0)
    guess_s = np.sqrt((least_s + _SMALL_S) * (most_s + _SMALL_S)) - _SMALL_S
    own_s = free_s + np.where(hindered | is_link, least_s, guess_s)
    return (
        waits.select(
            "event",
            "other",
            "cause",
            "clear_s",
            for_vehicle=is_turn & runs["vehicle_s"].is_not_null().to_numpy()[event],
            held_s=until_s - own_s,
            knock_on_s=until_s - np.maximum(own_s, planned_s[event]),
        )
        .filter(pl.col("held_s") > 0)
        .sort("event", -pl.col("clear_s"), "other", "cause")
        .unique(["event", "for_vehicle"], keep="first", maintain_order=True)
    )
