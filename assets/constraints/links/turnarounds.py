"""Learns how vehicles turn: which train forms which where the records do not say, and how quickly."""

from collections import Counter
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from assets.base.frames import frame_of, lookup
from assets.constraints.chance import is_refuted, is_shown_by_search, of_another
from assets.constraints.links.workings import (
    SHARED,
    STABLED_AFTER_S,
    Rule,
    Terminus,
    by_block,
    termini,
    workings,
)
from assets.constraints.movements import spaced
from assets.constraints.processes import FAST_QUANTILE
from propagation.base.arrays import Array, spans
from propagation.base.cache import cached_njit
from quality_checks.tables.constraints import LINKS, WORKING_RULES

_LEAST_TRAINS = 20
_TURNS_S = np.arange(30.0, 1801, 30)
_LONGEST_LAYOVER_S = 3600
_LAYOVERS_TRIED = 30
# One pair of trains counts for no more than this, however late.
_MOST_EXPLAINED_S = 300
# A terminus gets a rule of its own only if that explains clearly more than the railway's usual one.
_CLEARLY_MORE = 1.15
# Late vehicles are often swapped, and no rule gets every working right.
_TOLERATED = 0.3
_DOUBT_S = 30
_LEAST_PRESSED, _PRESSED_FOR_OWN = 10, 50


@cached_njit(nogil=True)
def _gains_s(came_s: Array, left_s: Array, usual_s: float, turns_s: Array) -> Array:
    gains_s = np.zeros(len(turns_s))
    for pair in range(len(came_s)):
        came, left = came_s[pair], left_s[pair]
        if came + turns_s[-1] > usual_s and not np.isnan(left):
            for turn in range(len(turns_s)):
                gain_s = abs(left - usual_s) - abs(left - max(came + turns_s[turn], usual_s))
                gains_s[turn] += min(max(gain_s, -_MOST_EXPLAINED_S), _MOST_EXPLAINED_S)
    return gains_s


class Turns(NamedTuple):
    """Pairs of trains, in seconds after the planned departure; NaN if not measured."""

    came_s: Array
    left_s: Array
    usual_s: float  # the median of all departures there

    def explained_s(self, most_s: float = np.inf) -> tuple[float, float]:
        """The usual turn that best predicts the departures, and how much of their error it removes."""
        turns_s = _TURNS_S[max(most_s, _TURNS_S[0]) >= _TURNS_S]
        gains_s = _gains_s(self.came_s.astype(float), self.left_s.astype(float), float(self.usual_s), turns_s)
        return float(turns_s[gains_s.argmax()]), float(gains_s.max())


def _with_times(ends: pl.DataFrame) -> pl.DataFrame:
    return ends.with_row_index("train_id").with_columns(actual_s=pl.col("planned_s") + pl.col("delay_s"))


def _layovers_s(terminus: Terminus) -> Array:
    """The shortest layovers at which the pairing can change."""
    came_s, leaves_s = (
        np.sort(spaced(ends, pl.col("planned_s"))) for ends in (terminus.arrivals, terminus.departures)
    )
    departure, arrival = spans(
        np.searchsorted(came_s, leaves_s - _LONGEST_LAYOVER_S), np.searchsorted(came_s, leaves_s)
    )
    gaps_s = np.unique((leaves_s[departure] - came_s[arrival]).round())
    # Thinned towards the long ones, where little depends on the exact value.
    picks = np.geomspace(1, max(len(gaps_s), 1), _LAYOVERS_TRIED).round().astype(int) - 1
    return gaps_s if len(gaps_s) <= _LAYOVERS_TRIED else gaps_s[np.unique(picks)]


def _tried(terminus: Terminus, formed_by: Array) -> dict[tuple[str, bool, float], tuple[float, Rule]]:
    """The best rule of each family, with its score: by the blocks where there are any, else by delay."""
    arrivals, departures = terminus.arrivals, terminus.departures
    named = departures["block"].is_not_null().to_numpy()
    train, truth = np.append(arrivals["train_id"], -1), formed_by[departures["train_id"]]
    came_s = np.append(arrivals["actual_s"].to_numpy(), np.nan)
    planned_s, left_s = departures["planned_s"].to_numpy(), departures["delay_s"].to_numpy()
    usual_s = float(np.nanmedian(np.append(left_s, 0)))

    def turns(arrival: Array) -> Turns:
        return Turns(came_s[arrival] - planned_s, left_s, usual_s)

    layovers_s, best = _layovers_s(terminus), {}
    shared = [same for same in SHARED if same == "nothing" or departures[same].null_count() < len(departures)]
    for same, first_in, stabled_s in (
        product(shared, (True, False), STABLED_AFTER_S) if len(layovers_s) else ()
    ):
        rules = [Rule(same, first_in, layover_s, layover_s + stabled_s) for layover_s in layovers_s]
        pairings = [terminus.paired(rule) for rule in rules]
        if named.mean() > 0.5:
            scores = [_MOST_EXPLAINED_S * (train[arrival] == truth)[named].sum() for arrival in pairings]
        else:
            scores = [
                turns(one).explained_s(rule.shortest_s + usual_s)[1]
                for rule, one in zip(rules, pairings, strict=True)
            ]
        ties = np.flatnonzero(np.array(scores) >= max(scores) - 1e-6)
        turn_s, _ = turns(pairings[ties[-1]]).explained_s()
        # The history only brackets the shortest layover. A planner allows for the usual turn at least.
        least_s = layovers_s[ties[0] - 1] + 1 if ties[0] else 0
        shortest_s = float(np.clip(turn_s - usual_s, least_s, layovers_s[ties[-1]]))
        best[same, first_in, stabled_s] = (
            max(scores),
            Rule(same, first_in, shortest_s, layovers_s[ties[-1]] + stabled_s),
        )
    return best


def _best_rules(lasts: pl.DataFrame, firsts: pl.DataFrame) -> pl.DataFrame:
    formed_by = by_block(lasts, firsts)
    tried = {
        location: found
        for location, terminus in termini(_with_times(lasts), _with_times(firsts)).items()
        if min(len(terminus.arrivals), len(terminus.departures)) >= _LEAST_TRAINS
        and (found := _tried(terminus, formed_by))
    }
    totals = Counter[tuple[str, bool, float]]()
    for found in tried.values():
        totals.update({family: max(score, 0) for family, (score, _) in found.items()})
    rows = []
    for location, found in tried.items():
        usual_score, usual = found[max(found, key=totals.__getitem__)]
        own_score, own = max(found.values(), key=lambda one: one[0])
        is_better = own_score > _CLEARLY_MORE * max(usual_score, 0) + _MOST_EXPLAINED_S
        rows.append({"location": location} | (own if is_better else usual)._asdict())
    return frame_of(WORKING_RULES, rows)


def _pairs(lasts: pl.DataFrame, firsts: pl.DataFrame, formed_by: Array) -> pl.DataFrame:
    delay_s = pl.col("delay_s")
    departures = (
        firsts.with_columns(formed_by=formed_by)
        .drop_nulls("delay_s")
        .sort("planned_s", "train")
        .with_columns(
            usual_s=delay_s.median().over("location"),
            other_s=of_another(delay_s, "service_date", "location", "line"),
        )
        .filter(pl.col("formed_by") >= 0)
    )
    arrivals = lasts[departures["formed_by"]]
    return departures.select(
        "location",
        "usual_s",
        "other_s",
        from_line=arrivals["line"],
        to_line="line",
        from_blocks=pl.col("block").is_not_null(),
        came_s=arrivals["planned_s"] + arrivals["delay_s"] - pl.col("planned_s"),
        left_s="delay_s",
    ).filter(arrivals["delay_s"].is_not_null(), arrivals["location"] == departures["location"])


def _fitted(pairs: pl.DataFrame) -> dict[str, Any]:
    """The turn times, if late vehicles show them, and the evidence."""
    came_s, left_s, other_s = (pairs[name].to_numpy() for name in ("came_s", "left_s", "other_s"))
    turn_s, _ = Turns(came_s, left_s, pairs["usual_s"][0]).explained_s()
    pressed = came_s + turn_s > pairs["usual_s"][0] + _DOUBT_S
    taken_s = (left_s - came_s)[pressed]
    # Much quicker turns are swapped vehicles or wrong times.
    kept_s = taken_s[taken_s > turn_s / 2]
    if len(kept_s) < _LEAST_PRESSED:
        return {"minimum_s": None, "spread_s": None}
    low_s, high_s = np.quantile(kept_s, [FAST_QUANTILE, 0.9]).round()
    is_limit = (other_s[pressed] - came_s[pressed] < low_s - _DOUBT_S).sum() >= _LEAST_PRESSED / 2
    return {"minimum_s": low_s if is_limit else None, "spread_s": high_s - low_s if is_limit else None}


def _counted(pairs: pl.DataFrame, by: list[str]) -> pl.DataFrame:
    ready_s = pl.col("came_s") + pl.col("minimum_s")
    return pairs.group_by(by).agg(
        pl.col("minimum_s", "spread_s", "evidence").first(),
        pl.col("from_blocks").mean() > 0.5,
        n=pl.len(),
        n_pressed=(ready_s > 0).sum(),
        n_broken=((ready_s > 0) & (pl.col("left_s") < ready_s - _DOUBT_S)).sum(),
        n_by_chance=((ready_s > 0) & (pl.col("other_s") < ready_s - _DOUBT_S)).sum(),
    )


def _with_minimums(pairs: pl.DataFrame, default_s: float) -> pl.DataFrame:
    """The kind's own, else its location's, else the railway's, and never more than trains achieve."""
    kind = ["location", "from_line", "to_line"]
    choices = []
    for evidence, by, least in (("own", kind, _PRESSED_FOR_OWN), ("location", kind[:1], 0)):
        rows = [dict(zip(by, key, strict=True)) | _fitted(group) for key, group in pairs.group_by(by)]
        times = pl.DataFrame(
            rows, dict.fromkeys(by, pl.String) | dict.fromkeys(("minimum_s", "spread_s"), pl.Float64)
        )
        enough = (pl.col("came_s") + pl.col("minimum_s") > 0).sum().over(by) >= least
        choices.append(
            lookup(pairs, times, by)
            .select(
                pl.when(enough & pl.col("minimum_s").is_not_null()).then(
                    pl.struct("minimum_s", "spread_s", evidence=pl.lit(evidence))
                )
            )
            .to_series()
        )
    elsewhere_s = times["minimum_s"].median()
    achieved_s = (pl.col("left_s") - pl.col("came_s")).quantile(0.01).over(kind).clip(0)
    assumed = pl.struct(
        minimum_s=achieved_s.clip(upper_bound=pl.lit(default_s if elsewhere_s is None else elsewhere_s)),
        spread_s=pl.lit(None, pl.Float64),
        evidence=pl.lit("settings" if elsewhere_s is None else "elsewhere"),
    )
    return pairs.with_columns(pl.coalesce(*map(pl.lit, choices), assumed).struct.unnest())


def learn_turnarounds(
    lasts: pl.DataFrame, firsts: pl.DataFrame, default_s: float
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Rows of `links` and of `working_rules`, from the `ends_of` a history's runs."""
    rules = _best_rules(lasts, firsts)
    pairs = _with_minimums(_pairs(lasts, firsts, workings(lasts, firsts, rules, None)), default_s)
    broken, by_chance, n = pl.col("n_broken"), pl.col("n_by_chance"), pl.col("n")
    places = _counted(pairs, ["location"])
    shown = is_shown_by_search(broken, by_chance, _TOLERATED)
    # A terminus with slack to spare shows nothing. Where most others do, it is taken to work as they do.
    is_usual = 2 * n.filter(shown | pl.col("from_blocks")).sum() > n.sum()
    holds = shown | (is_usual & ~is_refuted(broken, by_chance, _TOLERATED))
    turning = places.filter(pl.col("from_blocks") | holds)["location"].implode()
    kinds = _counted(pairs.filter(pl.col("location").is_in(turning)), ["location", "from_line", "to_line"])
    rows = kinds.with_columns(kind=pl.lit("turnaround"), basis=pl.lit("learned"), waits_in_vain=False)
    return (
        frame_of(LINKS, rows.sort("location", "from_line", "to_line").to_dicts()),
        rules.with_columns(same=pl.when(pl.col("location").is_in(turning)).then("same")),
    )
