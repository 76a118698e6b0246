"""Tells the planner what was taken from their timetable, and what had to be assumed."""

import polars as pl

from assets.base.wording import counted, duration, percent
from assets.constraints.links.stated import CHANGE_S, LONGEST_WAIT_S
from assets.model.settings import Defaults, ForecastSettings
from assets.timetables.names import match_note
from assets.timetables.portions import coupled_stretches, portions_note, shared_events
from assets.timetables.stated import completed, waits
from assets.timetables.timing_points import BRIDGED, IMPLIED


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _stated(events: pl.DataFrame, options: ForecastSettings) -> str | None:
    links = waits(events)
    connections, turns = (links.filter(kind=kind) for kind in ("connection", "turnaround"))
    counts = {
        "vehicle block": events.drop_nulls("block").n_unique(["service_date", "block"]),
        "turnaround": len(turns),
        "connection": len(connections),
        "single-track run": int(events["single_track"].sum()),
        "minimum time": events["minimum_s"].count(),
    }
    if not any(counts.values()):
        return None
    assumed = []
    if counts["vehicle block"] or turns["minimum_s"].has_nulls():
        assumed.append(f"a turn takes up to {duration(options.block_turnaround_s)}")
    if connections["minimum_s"].has_nulls():
        assumed.append(f"passengers get up to {duration(CHANGE_S)} to change")
    if connections["longest_wait_s"].has_nulls():
        assumed.append(f"a train waits up to {duration(LONGEST_WAIT_S)} for passengers")
    if counts["single-track run"]:
        assumed.append("single track has loops only where the timetable shows or needs them")
    stated = _listed([counted(number, noun) for noun, number in counts.items() if number])
    note = f"The timetable states {stated}."
    return f"{note} Unless it or the records say otherwise, {_listed(assumed)}." if assumed else note


def _timing_points(timetable: pl.DataFrame) -> str:
    own = timetable.filter(pl.col("role").ne_missing(IMPLIED)).select("service_date", "train", "location")
    added = timetable.filter(role=IMPLIED).join(own, on=own.columns, how="anti")["location"].n_unique()
    bridged = timetable.filter(role=BRIDGED)["location"].n_unique()
    sentences = {
        f"Trains are also followed past {counted(added, 'recorded point')} that they leave out.": added,
        f"At {counted(bridged, 'unknown point')} trains get the result of their nearest event.": bridged,
    }
    return " ".join(sentence for sentence, number in sentences.items() if number)


def timetable_notes(timetable: pl.DataFrame, options: ForecastSettings, known: set[str] | None) -> list[str]:
    """`known` has the recorded locations, for a timetable that came from a file."""
    rows = (
        completed(timetable)
        if "role" in timetable
        else completed(timetable).with_columns(role=pl.lit(None, pl.String))
    )
    own = rows.filter(pl.col("role").ne_missing(IMPLIED)).sort("service_date", "train", "sequence")
    from_file = [] if known is None else [match_note(own, known), _timing_points(rows), _stated(own, options)]
    return list(filter(None, [*from_file, portions_note(coupled_stretches(own, shared_events(own)))]))


def defaults_note(defaults: Defaults) -> str:
    entry, run, dwell = defaults.entry, defaults.run, defaults.dwell
    return (
        f"The defaults, under [model.defaults]: {percent(entry.probability)} of trains start late, by"
        f" {duration(entry.mean_s)} on average; {percent(run.probability)} lose {duration(run.mean_s)} in"
        f" ten minutes of running, and {percent(dwell.probability)} lose {duration(dwell.mean_s)} at a stop."
        f" Where no minimum is stated, {percent(defaults.run_supplement)} of a run is spare and a stop needs"
        f" {duration(defaults.fast_dwell_s)}."
    )
