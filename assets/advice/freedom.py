"""Which times of a day's plan move together, which stay, and how short a run or dwell may become."""

import numpy as np
import polars as pl
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from assets.advice.feasibility import Space, meeting_rules, rules_between
from assets.advice.meetings import Meetings
from assets.advice.options import AdviceOptions
from assets.advice.patterns import find_patterns
from assets.base.errors import KnockonError, suggestion
from assets.base.frames import numbered
from assets.model.stated import stated_supplement_s
from assets.scenarios.planning import DayPlan
from assets.scenarios.selection import VISIT
from assets.timetables.hidden import shown_events
from propagation.base.arrays import Array

_NAMES = ("train", "line", "category")


def _named(events: pl.DataFrame, name: str, purpose: str) -> Array:
    """The events of every train that is called so, or is of that line or category anywhere."""
    is_named = events.select(pl.any_horizontal(pl.col(_NAMES) == name).any().over("train")).to_series()
    if not is_named.any():
        known = sorted({one for column in _NAMES for one in events[column].drop_nulls().unique()})
        raise KnockonError(
            f"There is no train, line or category {name!r} {purpose}.{suggestion(name, known)}"
        )
    return is_named.to_numpy()


def _kept(events: pl.DataFrame, limit: str, places: dict[str, str]) -> Array:
    """The events that "PLACE" or "NAME@PLACE" stands for."""
    name, _, place = ("", "", limit) if limit in places else limit.rpartition("@")
    if place not in places:
        raise KnockonError(f"There is no location {place!r} to keep times at.{suggestion(place, [*places])}")
    kept = (events["location"] == places[place]).to_numpy()
    kept = kept & _named(events, name, "to keep times for") if name else kept
    if not kept.any():
        raise KnockonError(f"No train of {name!r} comes to {place}, so there are no times to keep.")
    return kept


def _staying(events: pl.DataFrame, options: AdviceOptions, aliases: dict[str, str]) -> Array:
    # A portion cannot move without the train that it is coupled to.
    leaders = events["coupled_to"].drop_nulls().implode()
    is_coupled = (pl.col("coupled_to").is_not_null() | pl.col("train").is_in(leaders)).any().over("train")
    # A train that the records lack that day moves only with others of its pattern.
    stays = events.select(is_coupled | ~pl.col("shown").any().over("pattern")).to_series().to_numpy()
    for name in options.freeze:
        stays = stays | _named(events, name, "to freeze")
    places = {place: place for place in events["location"].unique().sort()} | aliases
    for limit in options.keep_times:
        stays = stays | _kept(events, limit, places)
    return stays


def _joined(n_items: int, *pairs: tuple[Array, Array]) -> Array:
    a, b = map(np.concatenate, zip(*pairs, strict=True))
    return connected_components(sparse.coo_array((np.ones(len(a), bool), (a, b)), (n_items, n_items)))[1]


def _variables(events: pl.DataFrame) -> Array:
    """When supplements may move: one for each call of a pattern, but that journeys keep their length."""
    events = events.with_columns(leaves=pl.col("event") != "arrival", visit=VISIT)
    calls, call = numbered(events, ["pattern", "location", "visit", "leaves"])
    is_published = np.bincount(call, events["shown"].to_numpy()) > 0
    # A pass stays one, and a time that no timetable shows follows the one before.
    is_rigid = (events["kind"] != "entry").to_numpy() & (
        (events["planned_time_s"] <= 0).to_numpy() | ~is_published[call]
    )
    rigid = np.flatnonzero(is_rigid)
    ends = (
        events.with_columns(call=call)
        .group_by("train")
        .agg(
            first=pl.col("call").first(),
            last=pl.col("call").last(),
            first_shown=pl.col("call").filter("shown").first(),
            last_shown=pl.col("call").filter("shown").last(),
        )
    )
    shown = ends.drop_nulls()
    return _joined(
        len(calls),
        (call[rigid - 1], call[rigid]),
        (ends["first"].to_numpy(), ends["last"].to_numpy()),
        (shown["first_shown"].to_numpy(), shown["last_shown"].to_numpy()),
    )[call]


def spare_s(events: pl.DataFrame) -> Array:
    """How much each run or dwell can lose and still take what fast trains need, and any stated minimum."""
    stated_s = stated_supplement_s(events)
    # Rounded records make the fastest trains look faster than they were.
    learned_s = pl.col("supplement_s") - pl.col("resolution_s") / 2
    # What other places can do says too little to shorten this one by.
    is_guessed = (pl.col("basis") == "pooled") & stated_s.is_null()
    spare = pl.min_horizontal(learned_s, stated_s, pl.col("planned_time_s") - 1)
    return events.select(pl.when(is_guessed).then(0).otherwise(spare).clip(0)).to_series().to_numpy()


def space_of(plan: DayPlan, meetings: Meetings, options: AdviceOptions, aliases: dict[str, str]) -> Space:
    """`aliases` lead from the timetable's own names for places to those of the records."""
    network = plan.network
    pattern = find_patterns(plan.events) if options.clock_face else np.arange(network.train[-1] + 1)
    own = pattern[network.train]
    events = plan.events.with_columns(shown=shown_events(plan.events), pattern=own)
    variable = _variables(events) if options.supplements else own
    owner, reach = np.zeros(variable.max() + 1, int), np.full(variable.max() + 1, options.most_steps)
    owner[variable], reach[variable[_staying(events, options, aliases)]] = own, 0
    sizes = np.bincount(pattern, np.bincount(network.train, events["shown"].to_numpy()) > 0).astype(int)
    space = Space(options.unit_s, variable, owner, pattern, sizes, reach)
    ends, links = np.flatnonzero(~network.is_first), network.links
    changes = np.isfinite(links.longest_wait_s)
    return space.within(
        meeting_rules(meetings, network.planned_s),
        rules_between(ends - 1, ends, -spare_s(events)[ends]),
        # Passengers wait no longer for a connection than any train may move.
        rules_between(links.second[changes], links.first[changes], -options.max_shift_s),
    )
