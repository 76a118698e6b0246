"""railML's places, and which of its tracks are single."""

import polars as pl

from assets.timetables.plan import spellings_of, told_apart
from assets.timetables.railml.elements import Elements


def read_places(elements: Elements, used: pl.Series) -> tuple[pl.DataFrame, dict[str, list[str]]]:
    """The location and location_code of each `ocpRef` that is used, and their other spellings."""
    others = pl.concat(
        [
            elements.table("ocp/designator").select("parent", other="entry", is_code=True),
            elements.table("ocp/additionalName").select(
                "parent", other=pl.coalesce("name", "value"), is_code=False
            ),
        ]
    )
    gathered = others.group_by(element="parent").agg("other", entry=pl.col("other").filter("is_code").first())
    # A file that has only a timetable leaves its places to another.
    ocps = (
        used.alias("id")
        .to_frame()
        .join(elements.table("railml/ocp"), on="id", how="left")
        .join(gathered, on="element", how="left")
    )
    code = pl.coalesce("code", "abbrevation", "abbreviation", "entry")
    ocps = ocps.with_columns(
        pl.col("other").fill_null([]),
        location=told_apart(pl.coalesce("name", code, "id"), code, pl.col("id")),
        location_code=code,
    )
    spellings = spellings_of(
        ocps, "other", "name", "code", "abbrevation", "abbreviation", "number", "description"
    )
    return ocps.select("location", "location_code", ocpRef="id"), spellings


def read_positions(elements: Elements, places: pl.DataFrame) -> pl.DataFrame:
    """Rows of `location_positions`. Degrees are latitude first, as EPSG has them; a grid is east first."""
    numbers = pl.col("coord").str.extract_all(r"\S+").list.eval(pl.element().cast(pl.Float64, strict=False))
    one, other = (numbers.list.get(place, null_on_oob=True) for place in (0, 1))
    in_degrees = (one.abs() <= 90) & (other.abs() <= 180)
    return (
        elements.table("ocp/geoCoord")
        .join(elements.table("railml/ocp").select(parent="element", ocpRef="id"), on="parent")
        .join(places, on="ocpRef")
        .select(
            "location",
            east=pl.when(in_degrees).then(other).otherwise(one),
            north=pl.when(in_degrees).then(one).otherwise(other),
            system=pl.when(in_degrees).then(pl.lit("degrees")).otherwise(pl.lit("grid")),
        )
    )


def _points(elements: Elements) -> pl.DataFrame:
    """The places along each main track, in order."""
    points = [elements.table("track/crossSection", pos="number").select("parent", "pos", "ocpRef")]
    for end, position in (("trackBegin", -float("inf")), ("trackEnd", float("inf"))):
        nodes = elements.table(f"{end}/macroscopicNode").select("ocpRef", element="parent")
        points.append(
            elements.table(f"track/{end}")
            .join(nodes, on="element")
            .select("parent", pos=pl.lit(position), ocpRef="ocpRef")
        )
    is_main = pl.col("type").is_null() | pl.col("type").is_in(
        ["mainTrack", "secondaryTrack", "connectingTrack"]
    )
    tracks = elements.table("railml/track").filter(is_main).select("mainDir", parent="element", track="id")
    lines = elements.table("line/trackRef").select(track="ref", group="parent").unique("track")
    return (
        pl.concat(points)
        .drop_nulls("ocpRef")
        .join(tracks.join(lines, on="track", how="left"), on="parent")
        .sort("parent", "pos", maintain_order=True)
        .unique(["parent", "ocpRef"], keep="first", maintain_order=True)
        .with_row_index("place")
    )


def single_sections(elements: Elements, sections: pl.DataFrame) -> pl.DataFrame:
    """Those of the pairs `one` and `other`, with any `track` named for them, that lie on a single track.

    That is one which serves both directions, and beside which no other track runs.
    """
    points = _points(elements)
    shared = points.join(
        points.select("ocpRef", beside="track", beside_group="group", beside_place="place"), on="ocpRef"
    )
    # Tracks of two lines may meet at two places and take different ways between them.
    same_line = pl.col("group").eq_missing(pl.col("beside_group"))
    doubled = (
        shared.filter(pl.col("track") != pl.col("beside"))
        .group_by("track", "beside")
        .agg(low=pl.col("place").min(), high=pl.col("place").max(), n=pl.len(), same_line=same_line.first())
        .filter(pl.col("same_line") | (pl.col("high") - pl.col("low") < 2 * pl.col("n")))
    )
    spans = (
        sections.with_row_index("section")
        .join(points.select("mainDir", one="ocpRef", on_track="track", start="place"), on="one")
        .join(points.select(other="ocpRef", on_track="track", end="place"), on=["other", "on_track"])
        .filter(pl.col("track").is_null() | (pl.col("track") == pl.col("on_track")))
        .join(doubled, left_on="on_track", right_on="track", how="left")
    )
    start, end = pl.min_horizontal("start", "end"), pl.max_horizontal("start", "end")
    is_double = (
        (start < pl.col("high")) & (pl.col("low") < end) & (pl.col("low") < pl.col("high"))
    ) | pl.col("mainDir").is_in(["up", "down"])
    return spans.filter(~is_double.fill_null(False).any().over("section")).select(sections.columns).unique()
