"""Fits a plan's timing points to the records', so that what was learned between those applies.

`role` marks the rows that differ. An implied one is a recorded point that the plan leaves out: it is forecast
but not shown. A bridged one is unknown to the records, and a doubled one is a pass that they write as an
arrival and a departure: both are shown with the result of the nearest event. `place` orders a train's rows.
"""

from collections.abc import Collection

import polars as pl

from assets.timetables.stated import waits

IMPLIED, BRIDGED, DOUBLED = ROLES = ("implied", "bridged", "doubled")
_RUN = ["service_date", "train"]
_PAIR = ["start", "end"]
# The closest likeness first. Beyond these, a recorded train lends its way but not its tracks.
_SAME_TRACKS = (["train"], ["start_track", "end_track", "line"], ["start_track", "end_track"])
_SAME_WAY: tuple[list[str], ...] = (["line"], [])
_RARE = 0.05  # two points follow each other this rarely only where an event went missing
_SLOWER = 1.6  # a recorded train this much slower or quicker went another way
_NO_STOP_S = 60


def _seconds(span: pl.Expr) -> pl.Expr:
    return span.dt.total_microseconds() / 1e6


def _with_visits(events: pl.DataFrame) -> pl.DataFrame:
    events = events.sort(*_RUN, "sequence")
    return events.with_columns(run=pl.struct(_RUN).rle_id(), visit=pl.struct(*_RUN, "location").rle_id())


def _legs(events: pl.DataFrame) -> pl.DataFrame:
    """From each visit to the next among these events."""
    before = pl.col("run", "visit", "sequence", "location", "track", "planned").shift().name.prefix("start_")
    return (
        events.with_columns(before)
        .filter(pl.col("start_run") == pl.col("run"), pl.col("start_visit") != pl.col("visit"))
        .rename({"start_location": "start", "location": "end", "track": "end_track"})
        .with_columns(span_s=_seconds(pl.col("planned") - pl.col("start_planned")))
    )


def _recorded_ways(history: pl.DataFrame, pairs: pl.DataFrame) -> pl.DataFrame:
    """The recorded runs that have other points between a pair, with the events at those."""
    rows = history.with_row_index("row")
    leaving = rows.filter(pl.col("visit").is_last_distinct()).select(
        "run", "train", "line", first="row", start="location", start_track="track", start_planned="planned"
    )
    coming = rows.filter(pl.col("visit").is_first_distinct()).select(
        "run", "planned", last="row", end="location", end_track="track"
    )
    ways = (
        leaving.join(pairs, on="start")
        .join(coming, on=["run", "end"])
        .filter(pl.col("last") > pl.col("first"))
        .filter(pl.col("last") == pl.col("last").min().over("first", "end"))
        .filter(pl.col("first") == pl.col("first").max().over("last", "start"))
    )
    is_direct = pl.col("last") == pl.col("first") + 1
    ways = ways.filter(is_direct.mean().over(_PAIR) < _RARE, ~is_direct).sort("first", "last")
    between = (
        ways.with_row_index("way")
        .select(
            "way",
            "start_planned",
            end_planned="planned",
            row=pl.int_ranges(pl.col("first") + 1, "last", dtype=pl.UInt32),
        )
        .explode("row")
        .join(rows.select("row", "location", "event", "track", "planned"), on="row", maintain_order="left")
    )
    share = _seconds(pl.col("planned") - pl.col("start_planned")) / _seconds(
        pl.col("end_planned") - pl.col("start_planned")
    )
    points = between.group_by("way", maintain_order=True).agg(
        points=pl.struct("location", "event", "track", share=share.fill_nan(0).clip(0, 1)),
        route=pl.format("{}\t{}", "location", "event").str.join("\t"),
        tracks=pl.col("track").str.join("\t"),
    )
    return ways.with_columns(
        *points.drop("way"), recorded_s=_seconds(pl.col("planned") - pl.col("start_planned"))
    )


def _implied(legs: pl.DataFrame, ways: pl.DataFrame) -> pl.DataFrame:
    """For each leg, the usual points of the recorded trains that are most like its own."""
    found = []
    for like in (*_SAME_TRACKS, *_SAME_WAY):
        key = [*_PAIR, *like]
        usual = ways.sort(
            pl.len().over(*key, "route"), pl.len().over(*key, "route", "tracks"), "first"
        ).unique(key, keep="last")
        ratio = pl.col("span_s") / pl.col("recorded_s")
        fitting = legs.join(usual.select(*key, "points", "recorded_s"), on=key).filter(
            ratio.is_between(1 / _SLOWER, _SLOWER)
        )
        found.append(fitting.with_columns(has_tracks=like in _SAME_TRACKS))
        legs = legs.join(fitting, on="visit", how="anti")
    point = pl.col("points").struct
    later = pl.duration(seconds=(point["share"] * pl.col("span_s")).round().cast(pl.Int64))
    return (
        pl.concat(found)
        .explode("points")
        .select(
            *_RUN,
            "line",
            "category",
            "block",
            "cancelled",
            point.field("location", "event"),
            track=pl.when("has_tracks").then(point["track"]),
            planned=pl.col("start_planned") + later,
            after="start_sequence",
            role=pl.lit(IMPLIED),
        )
    )


def _meeting_places(events: pl.DataFrame) -> pl.Series:
    """Where one train comes while another stands."""
    visits = events.group_by("visit", "service_date", "location").agg(
        come=pl.col("planned").min(), gone=pl.col("planned").max()
    )
    stands_until = pl.when(pl.col("gone") > pl.col("come")).then("gone").cum_max().forward_fill().shift()
    ordered = visits.sort("come", "gone", descending=[False, True])
    return ordered.filter((pl.col("come") <= stands_until).over("service_date", "location"))[
        "location"
    ].unique()


def _bridged(events: pl.DataFrame, legs: pl.DataFrame, single: pl.DataFrame) -> pl.DataFrame:
    """Each `visit` to an unknown point that changes nothing on a known way, and the event it comes `after`.

    A loop on single track changes something, and so do a new stop and a call where trains wait for others.
    """
    both_ways = pl.concat([single.select(start="one", end="other"), single.select(start="other", end="one")])
    legs = legs.join(both_ways.with_columns(is_single=True), on=_PAIR, how="left")
    inside = (
        events.filter(~pl.col("is_known"))
        .join_asof(
            legs.select(
                "start_visit", "span_s", "longest_s", "is_single", after="start_sequence", end_visit="visit"
            ).sort("start_visit"),
            left_on="visit",
            right_on="start_visit",
        )
        .filter(pl.col("visit") < pl.col("end_visit"))
    )
    on_single = inside.filter(pl.col("is_single") | pl.col("single_track"))["location"].implode()
    loops = _meeting_places(events.filter(pl.col("location").is_in(on_single))).implode()
    awaited = waits(events, "service_date").select(
        "service_date", train="from_train", location="from_location"
    )
    stays = (pl.col("location").is_in(loops) | pl.col("waits_for").is_not_null()) | (
        pl.col("planned").max() > pl.col("planned").min()
    ).over("visit") & (pl.col("span_s") > pl.col("longest_s") + _NO_STOP_S)
    kept = pl.concat(
        [
            inside.filter(stays.fill_null(False))["visit"],
            inside.join(awaited, on=[*_RUN, "location"], how="semi")["visit"],
        ]
    )
    return inside.filter(~pl.col("visit").is_in(kept.implode())).select("visit", "after").unique()


def at_recorded_points(
    timetable: pl.DataFrame, history: pl.DataFrame, single_tracks: pl.DataFrame, known: Collection[str]
) -> pl.DataFrame:
    """Adds `role` and `place`, and the implied rows, whose `sequence` is negative.

    `history` has the latest recorded events, and `known` all recorded locations.
    """
    history = _with_visits(history).with_columns(pl.col("planned").cast(timetable.schema["planned"]))
    events = _with_visits(timetable).with_columns(is_known=pl.col("location").is_in(list(known)))
    legs = _legs(events.filter("is_known"))
    direct = _legs(history).group_by(_PAIR).agg(longest_s=pl.col("span_s").max())
    ways = _recorded_ways(history, legs.select(_PAIR).unique())
    implied = _implied(legs, ways)
    known_ways = (
        pl.concat([direct, ways.group_by(_PAIR).agg(longest_s=pl.col("recorded_s").max())])
        .group_by(_PAIR)
        .max()
    )
    events = events.join(
        _bridged(events, legs.join(known_ways, on=_PAIR), single_tracks), on="visit", how="left"
    )
    kinds = history.group_by("location").agg(pl.col("event").unique())
    never_passed = kinds.filter(pl.col("event").list.sort() == ["arrival", "departure"])["location"].implode()
    is_doubled = (pl.col("event") == "pass") & pl.col("location").is_in(never_passed)
    events = events.with_columns(
        role=pl.when(is_doubled)
        .then(pl.lit(DOUBLED))
        .when(pl.col("after").is_not_null())
        .then(pl.lit(BRIDGED))
    )
    halves = [
        events.filter(is_doubled)
        .select(*implied.drop("after").columns, "sequence")
        .with_columns(event=pl.lit(event), role=pl.lit(IMPLIED), half=half)
        for event, half in (("arrival", -1), ("departure", 1))
    ]
    rows = pl.concat([events, implied, *halves], how="diagonal_relaxed").sort(
        *_RUN,
        pl.coalesce("after", "sequence"),
        pl.col("after").is_not_null(),
        "planned",
        pl.col("half").fill_null(0),
        maintain_order=True,
    )
    place = pl.int_range(1, pl.len() + 1).over(_RUN)
    return rows.select(*timetable.columns, "role", place=place).with_columns(
        sequence=pl.when(pl.col("role") == IMPLIED).then(-pl.col("place")).otherwise("sequence")
    )


def to_forecast(timetable: pl.DataFrame, wanted: Collection[str] = ()) -> pl.DataFrame:
    """The rows that an engine is given, the implied ones hidden, with what is stated of their runs.

    The locations in `wanted` are not bridged.
    """
    if "role" not in timetable or not timetable["role"].count():
        return timetable
    role, minimum_s = pl.col("role"), pl.col("minimum_s")
    is_own = role.ne_missing(IMPLIED)
    is_given = role.ne_missing(DOUBLED) & (role.ne_missing(BRIDGED) | pl.col("location").is_in(list(wanted)))
    rows = timetable.sort(*_RUN, "place").with_columns(is_given=is_given)
    # A stated minimum is spread evenly over its run, and then added up over the runs that take its place.
    own_s = _seconds(pl.col("planned") - pl.when(is_own).then("planned").forward_fill().shift())
    rows = rows.with_columns(
        stated=is_own.shift(fill_value=True).cum_sum(),
        leg=pl.col("is_given").shift(fill_value=True).cum_sum(),
        own_s=own_s,
    ).with_columns(
        part_s=pl.when(pl.len().over("stated") == 1)
        .then(minimum_s)
        .when(_seconds(pl.col("planned").diff()) == 0)
        .then(0)
        .otherwise((minimum_s / pl.col("own_s")).last().over("stated") * _seconds(pl.col("planned").diff())),
        is_single=pl.col("single_track").last().over("stated"),
    )
    moves = pl.col("location") != pl.col("location").shift()
    rows = rows.with_columns(
        minimum_s=pl.when(pl.col("part_s").null_count().over("leg") == 0).then(
            pl.col("part_s").sum().over("leg")
        ),
        moves=moves.fill_null(False),
    )
    own = pl.when(is_own).then("sequence")
    between = (own.forward_fill().fill_null(own.min() - 1) + pl.col("place") / (pl.len() + 1)).over(_RUN)
    single = pl.col("is_single").filter("moves")
    return (
        rows.with_columns(single_track=((single.len() > 0) & single.fill_null(False).all()).over("leg"))
        .with_columns(sequence=pl.when(is_own).then("sequence").otherwise(between), shown=is_own)
        .filter("is_given")
        .select(*timetable.columns, "shown")
    )
