"""The single track that a timetable's own file states."""

from collections import defaultdict
from itertools import pairwise

import polars as pl

from assets.base.frames import frame_of
from quality_checks.tables.constraints import SINGLE_TRACKS

Stretch = tuple[str, str]
Times = dict[Stretch, float]  # the planned seconds from one location to the next

# A chain of stretches that takes this much longer than a run between its ends is another line.
_ANOTHER_WAY = 2


def _runs(events: pl.DataFrame) -> Times:
    runs = (
        events.filter("single_track", kind="run")
        .group_by("previous_location", "location")
        .agg(pl.col("planned_time_s").median().clip(1))
    )
    return {(start, end): time_s for start, end, time_s in runs.sort("previous_location", "location").rows()}


def _in_one_row(runs: Times, loops: set[str]) -> Times:
    """By both ends in alphabetical order. Signals that only one direction is timed at are put in one row."""
    before, after = defaultdict(set), defaultdict(set)
    for start, end in runs:
        after[start].add(end)
        before[end].add(start)
    one_way = {
        place
        for place in before.keys() - loops
        if len(before[place]) == len(after[place]) == 1 and before[place] != after[place]
    }
    along: dict[Stretch, dict[str, float]] = defaultdict(dict)
    lengths_s = {}
    for start, end in (run for run in runs if run[0] not in one_way):
        reached_s = {start: 0.0}
        time_s = runs[start, end]
        while end in one_way:
            reached_s[end], following = time_s, min(after[end])
            time_s, end = time_s + runs[end, following], following
        ends = min(start, end), max(start, end)
        lengths_s[ends] = time_s
        along[ends] |= {
            place: at_s / time_s if start < end else 1 - at_s / time_s
            for place, at_s in reached_s.items()
            if place != start
        }
    stretches = {}
    for (one, other), shares in along.items():
        row = [(0.0, one), *sorted((share, place) for place, share in shares.items()), (1.0, other)]
        for (early, start), (late, end) in pairwise(row):
            if start != end:
                stretches[min(start, end), max(start, end)] = max(1.0, (late - early) * lengths_s[one, other])
    return stretches


def _without_shortcuts(stretches: Times) -> Times:
    """A run that skips timing points lies over the shorter stretches between them."""
    beside: dict[str, dict[str, float]] = defaultdict(dict)
    for (one, other), time_s in stretches.items():
        beside[one][other] = beside[other][one] = time_s
    for one, other in sorted(stretches, key=stretches.__getitem__, reverse=True):
        time_s = beside[one].pop(other)
        del beside[other][one]
        reached_s, waiting = {one: 0.0}, [one]
        for place in waiting:
            for onward, leg_s in beside[place].items():
                if onward not in reached_s and reached_s[place] + leg_s <= _ANOTHER_WAY * time_s:
                    reached_s[onward] = reached_s[place] + leg_s
                    waiting.append(onward)
        if other not in reached_s:
            beside[one][other] = beside[other][one] = time_s
    return {(one, other): time_s for (one, other), time_s in stretches.items() if other in beside[one]}


def _waiting_places(events: pl.DataFrame, loops: set[str]) -> set[str]:
    """Where a train stands between two loops while the plan lets another come against it there."""
    inside = ~pl.col("location").is_in(list(loops))
    passages = events.with_columns(
        passage=pl.struct("run", inside).rle_id(), onward_s=pl.col("planned_s").shift(-1)
    ).filter(inside)
    passages = passages.with_columns(
        begin_s=pl.col("previous_planned_s").first().over("passage"),
        end_s=pl.col("onward_s").last().over("passage"),
    )
    coming = passages.filter(kind="run").select(
        "service_date", "location", "previous_location", "passage", "begin_s", "end_s"
    )
    met = coming.join(coming, on=["service_date", "location"], suffix="_other").filter(
        pl.col("previous_location") != pl.col("previous_location_other"),
        pl.col("begin_s") < pl.col("end_s_other"),
        pl.col("begin_s_other") < pl.col("end_s"),
    )
    stops = passages.join(met, on="passage", how="semi").filter(
        pl.col("kind") == "dwell", pl.col("planned_time_s") > 0
    )
    return set(stops["location"])


def with_stated(known: pl.DataFrame, events: pl.DataFrame) -> pl.DataFrame:
    """`single_tracks` with the stretches of a timetable's events, which have their processes.

    Within single track, a place has a loop if the timetable uses two tracks there, or needs one to run.
    """
    is_run = pl.col("kind") == "run"
    open_ends = events.filter(is_run & ~pl.col("single_track").fill_null(False)).select(
        "previous_location", "location"
    )
    is_end = pl.col("run").is_first_distinct() | pl.col("run").is_last_distinct()
    places = (
        events.with_columns(is_end=is_end)
        .group_by("location")
        .agg(has_room=(pl.col("track").drop_nulls().n_unique() > 1) | pl.col("is_end").any())
    )
    loops = {*open_ends["previous_location"], *open_ends["location"], *places.filter("has_room")["location"]}
    loops |= {place for end in ("one", "other") for place in known.filter(f"{end}_has_loop")[end]}
    loops |= _waiting_places(events, loops)
    stretches = _without_shortcuts(_in_one_row(_runs(events), loops))
    rows = [
        {
            "one": one,
            "other": other,
            "run_s": run_s,
            "one_has_loop": one in loops,
            "other_has_loop": other in loops,
        }
        | {"basis": "declared", "one_at_a_time": False}
        | dict.fromkeys(("n", "n_met", "n_by_chance"), 0)
        for (one, other), run_s in stretches.items()
    ]
    both = pl.concat([known, frame_of(SINGLE_TRACKS, rows)], how="vertical_relaxed").unique(
        SINGLE_TRACKS.key, keep="first"
    )
    # The plan may have a point within a stretch that was learned whole.
    times = {(one, other): run_s or 1.0 for one, other, run_s in both.select("one", "other", "run_s").rows()}
    stated = {place for ends in stretches for place in ends}
    kept = _without_shortcuts(times)
    return both.filter(
        pl.Series([ends in kept or not stated.issuperset(ends) for ends in times], dtype=pl.Boolean)
    ).sort(SINGLE_TRACKS.key)
