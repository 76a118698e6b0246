"""The plan behind a recorded day, as it was known beforehand.

Records also tell what became of the plan: the tracks used, the events and trains that went missing, the
passes that became stops. Each goes with delay, so a forecast that read them would flatter itself.
"""

import polars as pl

from assets.base.frames import lookup
from assets.timetables.hidden import with_hidden
from assets.timetables.usual import CALL, as_calls, commonest

# Planned times within the first of these are the same plan, and beyond the second another train's.
_SAME_PLAN_S, _OTHER_TRAIN_S = 60, 1800
_MOSTLY = 0.8
# On a day with fewer of the usual trains than this, or more changed ones, the timetable itself is another.
_LEAST_PRESENT, _LEAST_UNCHANGED = 0.5, 0.9
_VISIT = ["train", "kind_of_day", "location"]


def on_planned_tracks(timetable: pl.DataFrame, usual: pl.DataFrame) -> pl.DataFrame:
    """With the planned track, else the usual one of the train, its line or its direction.

    Only where earlier records know nothing of the movement does the track used stand in.
    """
    calls = as_calls(timetable).with_columns(leaves=pl.col("event") != "arrival")
    usual = usual.with_columns(leaves=pl.col("event") != "arrival", usual_s="planned_s")
    own = usual.unique([*_VISIT, "leaves", "visit"], keep="first")
    # A stop that is usually a pass has the pass's track for its arrival too.
    either = [
        lookup(calls.select(key), own.unique(key, keep="first"), key)
        for key in ([*_VISIT, "leaves", "visit"], _VISIT)
    ]
    choices: list[pl.Expr] = [
        pl.when((found["usual_s"] - calls["planned_s"]).abs() <= _OTHER_TRAIN_S).then(found["track"])
        for found in either
    ]
    way = ["location", "leaves", "direction"]
    for key in ([*way, "line"], way, way[:1]):
        choices.append(
            pl.lit(lookup(calls.select(key), usual.group_by(key).agg(commonest("track")), key)["track"])
        )
    return calls.with_columns(track=pl.coalesce("planned_track", *choices, "track")).select(timetable.columns)


def _with_usual_stops(calls: pl.DataFrame, usual: pl.DataFrame) -> pl.DataFrame:
    """Turn a stop that is usually a pass into one, and the reverse. `recorded_event` keeps what it was."""
    is_pass = pl.col("event") == "pass"
    passes = usual.group_by(_VISIT).agg(passes=is_pass.all(), stops=~is_pass.any())
    calls = lookup(calls, passes, _VISIT)
    halted = (
        pl.col("passes")
        & (pl.col("event") == "departure")
        & (pl.col("previous_location") == pl.col("location"))
        & (pl.col("previous_planned_s") == pl.col("planned_s"))
    ).fill_null(False)
    return calls.with_columns(
        recorded_event="event",
        stop_sequence=pl.when(halted).then(pl.col("sequence").shift()),
        entry_delay_s=pl.when(halted).then(pl.col("entry_delay_s").shift()).otherwise("entry_delay_s"),
        event=pl.when(halted)
        .then(pl.lit("pass"))
        .when(pl.col("stops") & is_pass)
        .then(pl.lit("departure"))
        .otherwise("event"),
    ).filter(pl.col("stop_sequence").shift(-1).is_null())


def _missing(calls: pl.DataFrame, usual: pl.DataFrame, trains: pl.Series) -> pl.DataFrame:
    """The usual calls that those trains lack, each with a `sequence` that puts it in its place."""
    sequence, order = pl.col("sequence"), pl.int_range(1, pl.len() + 1).over("train")
    today = calls.select(*CALL, sequence.cast(pl.Float64), "entry_delay_s", today_s="planned_s")
    known = lookup(usual.filter(pl.col("train").is_in(trains.implode())), today, CALL)
    before = sequence.forward_fill().over("train")
    # What came before a train's known entry cannot change it.
    is_open = before.is_not_null() | pl.col("entry_delay_s").is_null().all().over("train")
    known = known.with_columns(
        missing=sequence.is_null() & is_open, before=before, step=order / (pl.len().over("train") + 1)
    ).filter("missing")
    # The day may have calls that are not usual, so the times have the last word on the place.
    earlier = known.sort("planned_s").join_asof(
        today.select("train", "today_s", earlier=sequence).sort("today_s", "earlier"),
        left_on="planned_s",
        right_on="today_s",
        by="train",
        allow_exact_matches=False,
        check_sortedness=False,
    )
    first = calls.group_by("train").agg(first=sequence.min())
    placed = lookup(earlier, first, ["train"]).with_columns(before=pl.max_horizontal("before", "earlier"))
    after_s = lookup(placed.select("train", sequence="before"), today, ["train", "sequence"])["today_s"]
    return placed.with_columns(
        sequence=pl.col("before").fill_null(pl.col("first").fill_null(1) - 1) + pl.col("step"),
        planned_s=pl.max_horizontal("planned_s", after_s),
    )


def with_usual_events(day: pl.DataFrame, usual: pl.DataFrame) -> pl.DataFrame:
    """One recorded day, with the events and trains that it was expected to have as hidden ones.

    `ran` is how often a train that is expected every day has run.
    """
    calls = as_calls(day)
    usual = usual.filter(kind_of_day=calls["kind_of_day"][0])
    calls = _with_usual_stops(calls, usual)
    matched = lookup(calls, usual.select(*CALL, usual_s="planned_s", usual_line="line"), CALL)
    as_usual = ((pl.col("planned_s") - pl.col("usual_s")).abs() <= _SAME_PLAN_S).fill_null(False)
    trains = matched.group_by("train").agg(
        unchanged=as_usual.mean() >= _MOSTLY, same_line=pl.col("line").eq_missing(pl.col("usual_line")).any()
    )
    weekday = day["service_date"][0].isoweekday()
    regular = usual.filter(pl.col("ran") >= _MOSTLY, pl.col("weekdays").list.contains(weekday))
    # Given the entries, it is known which trains ran.
    regular = regular.select("train", "ran").unique().filter(not day["entry_delay_s"].count())
    is_present = regular["train"].is_in(trains["train"].implode())
    expected = trains.filter("unchanged")["train"]
    n_same = len(trains.filter("unchanged", "same_line"))
    if is_present.sum() >= _LEAST_PRESENT * len(regular) and n_same >= _LEAST_UNCHANGED * len(trains):
        expected = pl.concat([expected, regular["train"].filter(~is_present)])
    origin = calls.select("service_date", "planned", origin_s="planned_s").head(1)
    after = pl.duration(milliseconds=1000 * (pl.col("planned_s") - pl.col("origin_s")))
    rows = (
        _missing(calls, usual, expected)
        .join(origin, how="cross")
        .with_columns(planned=(pl.col("planned") + after).cast(day.schema["planned"]))
        .select(
            "service_date",
            "train",
            "sequence",
            "location",
            "event",
            "track",
            "category",
            "line",
            "block",
            "planned",
        )
    )
    whole = with_hidden(calls.select(*day.columns, "recorded_event", "stop_sequence"), rows)
    return lookup(whole, regular, ["train"])
