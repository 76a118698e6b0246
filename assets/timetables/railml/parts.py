"""The calls of railML's train parts."""

import polars as pl

from assets.timetables.plan import DAY_S, across_midnight
from assets.timetables.railml.elements import EXTENSION, Elements, is_true
from assets.timetables.railml.infrastructure import single_sections

# The working times if a part has them, else those for passengers. Actual times are never read.
_SCOPES = ["scheduled", "published", "calculated"]


def _offset_s(name: str) -> pl.Expr:
    """From UTC, where a time has one."""
    text = pl.col(name)
    minutes = 60 * text.str.slice(-5, 2).cast(pl.Int32, strict=False) + text.str.tail(2).cast(
        pl.Int32, strict=False
    )
    sign = text.str.slice(-6, 1)
    return (
        pl.when(text.str.ends_with("Z"))
        .then(0)
        .when(sign == "+")
        .then(60 * minutes)
        .when(sign == "-")
        .then(-60 * minutes)
    )


def _times(elements: Elements, calls: pl.DataFrame) -> pl.DataFrame:
    offsets = elements.table("ocpTT/times").select(
        offset_s=pl.coalesce(map(_offset_s, ("departure", "arrival")))
    )
    times = elements.table(
        "ocpTT/times", arrival="time", departure="time", arrivalDay="days", departureDay="days"
    )
    rank = pl.col("scope").fill_null(_SCOPES[0]).replace_strict(_SCOPES, range(len(_SCOPES)), default=None)
    times = times.with_columns(*offsets, rank=rank).select(
        "rank",
        "offset_s",
        element="parent",
        **{
            f"{side}_s": pl.col(side)
            + DAY_S * pl.col(f"{side}Day").fill_null(0)
            - pl.col("offset_s").fill_null(0)
            for side in ("arrival", "departure")
        },
    )
    return (
        times.filter(pl.coalesce("arrival_s", "departure_s").is_not_null())
        .join(calls.select("element", "pattern"), on="element")
        .filter(pl.col("rank") == pl.col("rank").min().over("pattern"))
        .unique("element")
        .select("element", "arrival_s", "departure_s", in_utc=pl.col("offset_s").is_not_null())
    )


def _onward(elements: Elements) -> pl.DataFrame:
    """What each ocpTT says of the way to the next."""
    sections = elements.table("ocpTT/sectionTT").select("element", call="parent")
    least = elements.table("sectionTT/runTimes", minimalTime="duration").select(
        element="parent", onward_s="minimalTime"
    )
    tracks = (
        elements.table("sectionTT/trackRef")
        .filter(pl.col("parent").is_unique())
        .select(element="parent", way="ref")
    )
    found = sections.join(least, on="element", how="left").join(tracks, on="element", how="left")
    return found.select("onward_s", "way", element="call").unique("element")


def read_calls(elements: Elements) -> pl.DataFrame:
    """A row per ocpTT, in order. Its `pattern` is the element number of its part."""
    calls = elements.table("trainPart/ocpTT", sequence="whole").rename({"parent": "pattern"})
    elements.refuse(calls, pl.col("ocpRef").is_null(), pl.lit("the ocpTT has no ocpRef"))
    if elements.table("railml/ocp").height:
        elements.require_known(calls, "ocpRef", "railml/ocp")
    tracks = elements.table("railml/track").select(trackRef="id", track_name=pl.coalesce("name", "code"))
    dwells = elements.table("ocpTT/stopTimes", minimalTime="duration").select(
        element="parent", dwell_s="minimalTime"
    )
    calls = (
        calls.join(_times(elements, calls), on="element", how="left")
        .join(_onward(elements), on="element", how="left")
        .join(dwells.unique("element"), on="element", how="left")
        .join(tracks, on="trackRef", how="left")
        .sort(
            "pattern",
            pl.when(pl.col("sequence").null_count().over("pattern") == 0).then("sequence"),
            "element",
        )
    )
    goes_on = pl.col("pattern") == pl.col("pattern").shift()
    calls = calls.with_columns(
        one=pl.when(goes_on).then(pl.col("ocpRef").shift()), other="ocpRef", track=pl.col("way").shift()
    )
    section = ["one", "other", "track"]
    single = single_sections(
        elements, calls.select(section).filter(pl.col("one") != pl.col("other")).unique()
    )
    calls = calls.join(
        single.with_columns(single_track=True),
        on=section,
        how="left",
        nulls_equal=True,
        maintain_order="left",
    )
    kind = pl.col("ocpType")
    return calls.select(
        "element",
        "pattern",
        "ocpRef",
        "in_utc",
        "arrival_s",
        "departure_s",
        "dwell_s",
        "single_track",
        run_s=pl.when(goes_on).then(pl.col("onward_s").shift()),
        track=pl.coalesce("trackInfo", "track_name", "trackRef"),
        # Without a type, a point on the way with one time is passed.
        passes=(kind == "pass").fill_null(
            goes_on.fill_null(False) & goes_on.shift(-1).fill_null(False) & pl.col("arrival_s").is_null()
        ),
        keeps_both=is_true(f"{EXTENSION}:bothTimes"),
    )


def spans_of(calls: pl.DataFrame) -> pl.DataFrame:
    """When each part starts and ends, and where."""
    timed = calls.with_columns(clock_s=pl.coalesce("departure_s", "arrival_s")).drop_nulls("clock_s")
    return (
        timed.with_columns(across_midnight(pl.col("clock_s")))
        .group_by(part="pattern")
        .agg(
            start_s=pl.col("clock_s").first(),
            end_s=pl.col("clock_s").last(),
            start_ocp=pl.col("ocpRef").first(),
            end_ocp=pl.col("ocpRef").last(),
            in_utc=pl.col("in_utc").any(),
        )
    )


def chained(calls: pl.DataFrame, patterns: pl.DataFrame) -> pl.DataFrame:
    """The calls of each `pattern`, whose rows have its parts in order with the `days` that each is later.

    Where one part ends and the next begins, the two calls become one.
    """
    calls = patterns.join(calls.rename({"pattern": "part"}), on="part", maintain_order="left_right")
    calls = calls.with_columns(pl.col("arrival_s", "departure_s") + DAY_S * pl.col("days"))
    same = [pl.col(name) == pl.col(name).shift() for name in ("pattern", "ocpRef")]
    continues = (pl.all_horizontal(same) & (pl.col("part") != pl.col("part").shift())).fill_null(False)

    def merged(name: str, value: pl.Expr) -> pl.Expr:
        return pl.when("continues").then(value).otherwise(name).alias(name)

    def before(name: str) -> pl.Expr:
        return pl.col(name).shift()

    passes = pl.col("passes") & before("passes")
    arrival_s = pl.coalesce(before("arrival_s"), "arrival_s", before("departure_s"))
    return (
        calls.with_columns(continues=continues)
        .with_columns(
            *(merged(name, before(name)) for name in ("run_s", "single_track")),
            *(merged(name, pl.coalesce(name, before(name))) for name in ("track", "dwell_s", "departure_s")),
            merged("arrival_s", arrival_s),
            merged("passes", passes),
        )
        .filter(~pl.col("continues").shift(-1, fill_value=False))
        .drop("continues", "element", "part", "days", "in_utc")
    )
