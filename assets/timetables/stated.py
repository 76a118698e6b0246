"""The columns of a timetable, among them those in which a file states its constraints."""

import json
from pathlib import Path
from typing import Any, Literal

import polars as pl
from pydantic import Field

from assets.base.errors import KnockonError
from assets.base.toml_files import Section, validated
from assets.records.reading import values
from quality_checks.tables.records import EVENTS

WAIT = pl.Struct(
    {
        "kind": pl.String,
        "train": pl.String,
        "location": pl.String,  # where that train arrives
        "minimum_s": pl.Float64,
        "longest_wait_s": pl.Float64,
    }
)
_OPTIONAL: dict[str, Any] = {
    **dict.fromkeys(("track", "category", "line", "block", "planned_track", "location_code"), pl.String),
    "minimum_s": pl.Float64,
    "single_track": pl.Boolean,
    "waits_for": pl.List(WAIT),
}
COLUMNS = list(
    dict.fromkeys([*(name for name in EVENTS.column_names if name not in ("actual", "delay_s")), *_OPTIONAL])
)


class _Wait(Section):
    kind: Literal["turnaround", "connection"]
    train: str
    location: str
    minimum_s: float | None = Field(None, ge=0)
    longest_wait_s: float | None = Field(None, ge=0)


def completed(timetable: pl.DataFrame) -> pl.DataFrame:
    """With each optional column that it lacks, empty."""
    return timetable.with_columns(
        pl.lit(None, kind).alias(name) for name, kind in _OPTIONAL.items() if name not in timetable
    )


def waits(timetable: pl.DataFrame, *columns: str) -> pl.DataFrame:
    """A row for each item of `waits_for`, with the waiting event's `columns`.

    The other train and its place are `from_train` and `from_location`.
    """
    wait = pl.col("waits_for").struct
    items = completed(timetable).filter(pl.col("waits_for").list.len() > 0)
    return (
        items.select(*columns, "waits_for")
        .explode("waits_for")
        .select(
            *columns,
            wait.field("kind", "minimum_s", "longest_wait_s"),
            from_train=wait["train"],
            from_location=wait["location"],
        )
    )


def with_waits(timetable: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    """The inverse of `waits`, for rows that have the key of `events`."""
    wait = pl.struct(
        "kind",
        pl.col("from_train").alias("train"),
        pl.col("from_location").alias("location"),
        "minimum_s",
        "longest_wait_s",
    )
    lists = (
        rows.sort("kind", "from_train", "from_location", "minimum_s")
        .unique([*EVENTS.key, "kind", "from_train", "from_location"], keep="last", maintain_order=True)
        .group_by(EVENTS.key)
        .agg(waits_for=wait.cast(WAIT))
    )
    return timetable.drop("waits_for", strict=False).join(
        lists, on=EVENTS.key, how="left", maintain_order="left"
    )


def as_text(timetable: pl.DataFrame) -> pl.DataFrame:
    """With `waits_for` as JSON, which any table can hold."""
    items = pl.col("waits_for").list.eval(pl.element().struct.json_encode())
    return timetable.with_columns(waits_for="[" + items.list.join(",") + "]")


def _parsed_waits(text: str, place: str) -> list[dict[str, Any]]:
    try:
        items = json.loads(text)
    except (ValueError, RecursionError):
        items = None
    if not isinstance(items, list):
        raise KnockonError(f"{place}: waits_for is {text[:60]!r}, not a list in JSON.")
    return [validated(_Wait, item, f"{place}: waits_for").model_dump() for item in items]


def from_text(events: pl.DataFrame, path: Path) -> pl.DataFrame:
    """Types the stated columns of a table in the record format."""
    place = pl.format("{}: train {} at {}", pl.lit(str(path)), "train", "location")

    def seconds(text: pl.Series) -> pl.Series:
        numbers = values.read_numbers(text, lambda: "point")
        return pl.select(pl.when(numbers >= 0).then(numbers)).to_series()

    for name, read, expected in (
        ("minimum_s", seconds, "a number of seconds"),
        ("single_track", values.read_flags, "true or false"),
    ):
        if name in events:
            text = values.present(events[name].cast(pl.String))
            typed = values.by_distinct(text, read)
            for where, value in (
                events.filter(typed.is_null() & text.is_not_null()).select(place, name).head(1).rows()
            ):
                raise KnockonError(f"{where}: {name} is {value!r}, not {expected}.")
            events = events.with_columns(typed.alias(name))
    if "waits_for" not in events:
        return events
    texts = events.drop_nulls("waits_for").unique("waits_for").select("waits_for", place=place)
    lists = pl.Series("lists", [_parsed_waits(*row) for row in texts.rows()], pl.List(WAIT))
    found = events.join(texts.select("waits_for", lists), on="waits_for", how="left", maintain_order="left")
    return found.drop("waits_for").rename({"lists": "waits_for"})
