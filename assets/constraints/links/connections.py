"""Learns who waits for whose passengers.

A connection shows when a train that was free to leave stayed for a late feeder. Trains are late together on a
bad day too, so the yardstick is what the train would have done with the own delay of its like that same day.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import polars as pl

from assets.base.frames import frame_of, numbered
from assets.constraints.chance import is_shown, is_shown_by_search, of_another
from assets.constraints.movements import DAY_SPACING_S
from propagation.base.arrays import Array
from propagation.base.cache import cached_njit
from quality_checks.tables.constraints import LINKS

# Passengers are not planned to change between trains further apart than this.
LONGEST_CHANGE_S = 1800
# Nobody changes trains faster. A train that leaves sooner after another has come was waiting for the way.
_QUICKEST_CHANGE_S = 45
_TRANSFERS_S = np.arange(30.0, 421, 30)
_WAITS_S = np.array([60.0, 120, 180, 300])
_DOUBT_S = 20
_LEAST_DAYS = 5
_MOST_FEEDERS = 4
_FINE_S = 5.0
_LONGEST_WAIT_S = 1200
# A departure that the rule misses by more than this had some other cause.
_MISS_S = 45
_KIND = ["line", "direction"]


def calls_of(runs: pl.DataFrame) -> pl.DataFrame:
    """The little that is needed of runs that have `ready_s`, and `vehicle`, the event that brought theirs."""
    return (
        runs.with_columns(own=pl.int_range(pl.len()))
        .with_columns(brought=pl.when(kind="dwell").then(pl.col("own") - 1).otherwise("vehicle"))
        .filter("measured", pl.col("event") != "pass", pl.col("direction").is_not_null())
        .select(
            "service_date",
            pl.col("location", *_KIND).cast(pl.Categorical),
            pl.col("planned_s", "ready_s").cast(pl.Float32),
            leaves=pl.col("event") == "departure",
            actual_s=(pl.col("planned_s") + pl.col("delay_s")).cast(pl.Float32),
            arrival=pl.when(event="arrival").then("own").otherwise("brought").fill_null(-1).cast(pl.Int32),
        )
    )


@cached_njit(nogil=True)
def _screen(feeders: Array, waiters: Array, counts: Array) -> None:
    """Count the waits broken by (waiting kind, feeding kind, transfer, longest wait, really or by chance)."""
    came_s = feeders["actual_s"].copy()
    for waiter in waiters:
        begin = np.searchsorted(came_s, waiter.ready_s + _DOUBT_S - _TRANSFERS_S[-1])
        for feeder in feeders[begin : np.searchsorted(came_s, waiter.planned_s + _WAITS_S[-1])]:
            change_s = waiter.planned_s - feeder.planned_s
            if change_s > LONGEST_CHANGE_S or feeder.arrival == waiter.arrival:
                continue
            for transfer, transfer_s in enumerate(_TRANSFERS_S):
                until_s = feeder.actual_s + transfer_s
                if transfer_s > change_s or until_s - waiter.planned_s > _WAITS_S[-1]:
                    break
                if until_s - _DOUBT_S > waiter.ready_s:
                    wait = np.searchsorted(_WAITS_S, until_s - waiter.planned_s)
                    counts[waiter.kind, feeder.kind, transfer, wait, 0] += (
                        waiter.actual_s < until_s - _DOUBT_S
                    )
                    counts[waiter.kind, feeder.kind, transfer, wait, 1] += waiter.other_s < until_s - _DOUBT_S


def _until_s(fed_s: Array, longest_s: Array | float, in_vain: bool) -> Array:
    return np.minimum(fed_s, longest_s) if in_vain else np.where(fed_s <= longest_s, fed_s, -np.inf)


def _fitted(came_s: Array, ready_s: Array, left_s: Array, near_s: float) -> tuple[float, float, bool]:
    """The transfer time, longest wait and manner that best predict departures. Times count from the plan."""
    usual_loss_s = np.median(left_s - ready_s)
    late = came_s + near_s + 2 * _MISS_S > ready_s
    came_s, alone_s, left_s = came_s[late], ready_s[late] + usual_loss_s, left_s[late]
    waits_s = np.arange(30, _LONGEST_WAIT_S + 1, 2 * _FINE_S)[:, None]
    fits = []
    transfers_s = np.arange(max(near_s - _MISS_S, 0), near_s + 2 * _MISS_S, _FINE_S)
    for in_vain, transfer_s in product((False, True), transfers_s):
        expected_s = np.maximum(alone_s, _until_s(came_s + transfer_s, waits_s, in_vain))
        misses_s = np.minimum(np.abs(left_s - expected_s), _MISS_S).sum(axis=1)
        fits.append((misses_s.min(), in_vain, float(transfer_s), float(waits_s[misses_s.argmin(), 0])))
    _, in_vain, transfer_s, longest_s = min(fits)
    return transfer_s, longest_s, in_vain


def _connection(feeders: Array, waiters: Array, near_s: float) -> tuple[dict[str, Any] | None, Array]:
    """Between two kinds of train: its columns if it stands the test, and how long each train waits for it."""
    feeders = np.sort(feeders, order="planned_s")
    feeder = feeders[np.searchsorted(feeders["planned_s"], waiters["planned_s"] - near_s, "right") - 1]
    change_s = waiters["planned_s"] - feeder["planned_s"]
    fed = (change_s >= near_s) & (change_s <= LONGEST_CHANGE_S) & (feeder["arrival"] != waiters["arrival"])
    if not fed.any():
        return None, waiters["ready_s"]
    came_s = np.where(fed, feeder["actual_s"] - waiters["planned_s"], -np.inf)
    ready_s, left_s, other_s = (
        waiters[name] - waiters["planned_s"] for name in ("ready_s", "actual_s", "other_s")
    )
    transfer_s, longest_s, in_vain = _fitted(came_s[fed], ready_s[fed], left_s[fed], near_s)
    until_s = _until_s(came_s + transfer_s, longest_s, in_vain)
    pressed = until_s - _DOUBT_S > ready_s
    n_broken, n_by_chance = (
        int((pressed & (time_s < until_s - _DOUBT_S)).sum()) for time_s in (left_s, other_s)
    )
    # A conflict too keeps a train after the feeder has come. Only a connection keeps it before.
    ahead = pressed & (came_s - _DOUBT_S > ready_s) | (transfer_s >= longest_s - _DOUBT_S)
    days = np.unique(waiters["planned_s"][pressed & ahead] // DAY_SPACING_S)
    is_evident = is_shown_by_search(n_broken, n_by_chance) and len(days) >= _LEAST_DAYS
    if not is_evident or transfer_s < _QUICKEST_CHANGE_S:
        return None, waiters["ready_s"]
    row = {
        "minimum_s": transfer_s,
        "longest_wait_s": longest_s,
        "waits_in_vain": in_vain,
        "n": int(fed.sum()),
    }
    row |= {"n_pressed": int(pressed.sum()), "n_broken": n_broken, "n_by_chance": n_by_chance}
    return row, waiters["planned_s"] + np.maximum(ready_s, until_s)


def _as_records(calls: pl.DataFrame) -> tuple[pl.DataFrame, Array]:
    kinds, kind = numbered(calls.with_columns(pl.col(_KIND).cast(pl.String)), _KIND)
    day_s = pl.col("service_date").cast(pl.Float64) * DAY_SPACING_S
    loss_s = of_another(pl.col("actual_s") - pl.col("ready_s"), "service_date", "kind")
    return kinds, (
        calls.with_columns(kind=kind)
        .sort("planned_s", "actual_s")
        .with_columns(other_s=pl.col("ready_s") + loss_s)
        .select("kind", pl.col("^.*_s$").cast(pl.Float64) + day_s, arrival=pl.col("arrival").cast(pl.Int64))
        .sort("actual_s", "kind")
        .to_numpy(structured=True)
    )


def _at_location(calls: pl.DataFrame, single: list[str]) -> Iterator[dict[str, Any]]:
    """Each kind of train's strongest feeder first, so that those which merely follow it get no credit."""
    feeding, feeders = _as_records(calls.filter(~pl.col("leaves")))
    waiting, waiters = _as_records(calls.filter("leaves"))
    # A train that waits for one off the single track that it needs itself is waiting for the track.
    onward = waiting["direction"]
    tested = (onward.to_numpy()[:, None] == feeding["direction"].to_numpy()) & onward.is_in(
        single
    ).to_numpy()[:, None]
    is_open = np.ones(len(waiting), bool)
    for _ in range(_MOST_FEEDERS if len(feeding) else 0):
        counts = np.zeros((len(waiting), len(feeding), len(_TRANSFERS_S), len(_WAITS_S), 2), np.int32)
        _screen(feeders, waiters[is_open[waiters["kind"]]], counts)
        broken, by_chance = np.moveaxis(counts.cumsum(axis=3, out=counts), -1, 0)
        strength = ((by_chance - broken) * is_shown(broken, by_chance)).max(axis=3) * ~tested[:, :, None]
        is_open = strength.any(axis=(1, 2))
        for waiter in np.flatnonzero(is_open):
            feeder, transfer = np.unravel_index(strength[waiter].argmax(), strength[waiter].shape)
            own, tested[waiter, feeder] = waiters["kind"] == waiter, True
            row, ready_s = _connection(
                feeders[feeders["kind"] == feeder], waiters[own], float(_TRANSFERS_S[transfer])
            )
            waiters["other_s"][own] = np.maximum(waiters["other_s"][own], ready_s)
            waiters["ready_s"][own] = ready_s
            if row:
                yield row | {
                    f"{end}_{name}": kinds[name][int(number)]
                    for end, kinds, number in (("from", feeding, feeder), ("to", waiting, waiter))
                    for name in _KIND
                }
        if not is_open.any():
            return


def learn_connections(calls: pl.DataFrame, stretches: pl.DataFrame) -> pl.DataFrame:
    """Rows of `links`, from the `calls_of` a history and its `single_tracks`."""
    same = {"kind": "connection", "basis": "learned", "evidence": "own", "from_blocks": False}
    rows = [
        row | same | {"location": location}
        for (location,), there in calls.group_by("location")
        for row in _at_location(
            there, [*stretches.filter(one=location)["other"], *stretches.filter(other=location)["one"]]
        )
    ]
    return frame_of(LINKS, rows).sort(LINKS.key)
