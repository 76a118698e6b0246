"""Cuts the railway into sections: one track each, between the places where trains join, leave or overtake."""

import polars as pl

from assets.base.frames import lookup, numbered
from assets.constraints.lanes import DIVISIONS, STRETCH

# A stretch runs on into the next if this share of the trains on each go straight through, on one track.
_THROUGH_SHARE = 0.9
_LANE = ["from_location", "to_location", "lane_track", "single_track"]


def _runs(events: pl.DataFrame, lanes: pl.DataFrame, stretches: pl.DataFrame) -> pl.DataFrame:
    """Every run from one location to the next, with the lane that it uses; `end` is the row of its event."""
    runs = events.with_row_index("end").filter(pl.col("kind") == "run", pl.col("previous_event") != "arrival")
    runs = lookup(runs, lanes, STRETCH).with_columns(pl.col("divided_by").fill_null("both"))
    both_ways = pl.concat(
        stretches.select(previous_location=start, location=end, is_single=True)
        for start, end in (("one", "other"), ("other", "one"))
    )
    single_track = pl.col("is_single").fill_null(False)
    backwards = single_track & (pl.col("previous_location") > pl.col("location"))
    lane_track = pl.coalesce(
        pl.when(divided_by=name).then(
            pl.concat_list(tracks).list.unique(maintain_order=True).list.join(" to ")
        )
        for name, tracks in DIVISIONS.items()
        if tracks
    )
    return lookup(runs, both_ways.unique(), STRETCH).with_columns(
        from_location=pl.when(backwards).then("location").otherwise("previous_location"),
        to_location=pl.when(backwards).then("previous_location").otherwise("location"),
        lane_track=pl.when(~single_track).then(lane_track).fill_null(""),
        single_track=single_track,
        backwards=backwards,
    )


def _continuations(runs: pl.DataFrame) -> dict[int, tuple[int, float]]:
    """For each stretch that runs on into another: that one, and the usual time from start to start."""
    columns = [*STRETCH, "run", "stretch", "n_runs", "lane_track", "single_track", "previous_planned_s"]
    runs = runs.with_columns(n_runs=pl.len().over("stretch"))
    links = (
        runs.with_columns(pl.col(columns).shift(-1).name.prefix("next_"))
        .filter(
            pl.col("next_run") == pl.col("run"),
            pl.col("next_previous_location") == pl.col("location"),
            pl.col("next_location") != pl.col("previous_location"),
            pl.col("next_lane_track") == pl.col("lane_track"),
            ~pl.col("single_track") & ~pl.col("next_single_track"),
        )
        .sort("planned_s", "next_previous_planned_s")
        .group_by("stretch", "next_stretch", "n_runs", "next_n_runs")
        .agg(
            on_one_track=pl.col("track").unique_counts().max(),
            overtaking=(pl.col("next_previous_planned_s").diff() < 0).any(),
            time_s=(pl.col("next_previous_planned_s") - pl.col("previous_planned_s")).median(),
        )
        .filter(
            pl.col("on_one_track") >= _THROUGH_SHARE * pl.max_horizontal("n_runs", "next_n_runs"),
            ~pl.col("overtaking"),
        )
    )
    return {row[0]: row[1:] for row in links.select("stretch", "next_stretch", "time_s").iter_rows()}


def _chains(n_stretches: int, following: dict[int, tuple[int, float]]) -> pl.DataFrame:
    """Each stretch's section, its place in it, and the usual time from the section's start to its own."""
    continued = {stretch for stretch, _ in following.values()}
    places: dict[int, tuple[int, int, float]] = {}
    # Those that continue another come last, and begin a section only on a circle line.
    for head in sorted(range(n_stretches), key=lambda stretch: stretch in continued):
        stretch, position, offset_s = head, 0, 0.0
        while stretch not in places:
            places[stretch] = (head, position, offset_s)
            stretch, time_s = following.get(stretch, (stretch, 0.0))
            position, offset_s = position + 1, offset_s + time_s
    schema = {"stretch": pl.Int64, "head": pl.Int64, "position": pl.Int64, "offset_s": pl.Float64}
    return pl.DataFrame([(stretch, *place) for stretch, place in places.items()], schema, orient="row")


def _named(stretches: pl.DataFrame) -> pl.DataFrame:
    sections = (
        stretches.sort("position")
        .group_by("head")
        .agg(
            pl.col("from_location", "single_track").first(),
            pl.col("to_location").last(),
            track=pl.col("lane_track").first().replace("", None),
            via=pl.when(pl.len() > 1).then(pl.col("to_location").first()),
        )
    )
    shares_ends = pl.len().over("from_location", "to_location", "track") > 1
    name = pl.concat_str(
        "from_location",
        pl.when("single_track").then(pl.lit(" and ")).otherwise(pl.lit(" to ")),
        "to_location",
        pl.when(shares_ends).then(" via " + pl.col("via")),
        pl.when("single_track").then(pl.lit(", single track")).otherwise(", track " + pl.col("track")),
        ignore_nulls=True,
    )
    return sections.with_columns(section=name).drop("via")


def passages(events: pl.DataFrame, lanes: pl.DataFrame, single_tracks: pl.DataFrame) -> pl.DataFrame:
    """One row for each train's passage through a section, in order of entry.

    `events` are one day's, with their processes; `first` and `last` are rows of it. `came_from` numbers the
    stretch before, which the train left at `came_s`. A train that uses only part of a section has the
    `entry_s` at which it would usually have entered.
    """
    runs = _runs(events, lanes, single_tracks)
    stretches, stretch = numbered(runs, _LANE)
    runs = runs.with_columns(stretch=stretch)
    places = _chains(len(stretches), _continuations(runs))
    sections = _named(stretches.with_columns(stretch=pl.col("id").cast(pl.Int64)).join(places, on="stretch"))

    def before(name: str) -> pl.Expr:
        return pl.when(pl.col("run").shift() == pl.col("run")).then(pl.col(name).shift())

    goes_on = (before("head") == pl.col("head")) & (before("position") + 1 == pl.col("position"))
    return (
        lookup(runs, places, ["stretch"])
        .with_columns(
            passage=(~goes_on.fill_null(False)).cum_sum(),
            came_from=before("stretch"),
            came_s=before("planned_s"),
        )
        .group_by("passage")
        .agg(
            pl.col("head", "train", "category", "backwards", "came_from", "came_s").first(),
            first=pl.col("end").first() - 1,
            last=pl.col("end").last(),
            entry_s=(pl.col("previous_planned_s") - pl.col("offset_s")).first(),
            exit_s=pl.col("planned_s").last(),
        )
        .join(sections, on="head")
        .sort("section", "entry_s", "exit_s", "train")
    )
