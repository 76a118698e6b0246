"""Reads a user's log of infrastructure faults."""

import csv
import io
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import polars as pl
from pydantic import BeforeValidator, Field

from assets.base.errors import KnockonError, suggestion
from assets.base.toml_files import Section, read_text, validated

_COLUMNS = ("from", "to", "track", "start", "end")


def _moment(text: Any) -> datetime:
    try:
        if ":" in text:
            return datetime.fromisoformat(text)
    except ValueError:
        pass
    raise ValueError(f"{text!r} is not a date and time; write it as 2025-06-12 07:30")


class _Row(Section):
    origin: str = Field(alias="from")
    to: str
    track: str | None = None
    start: Annotated[datetime, BeforeValidator(_moment)]
    end: Annotated[datetime, BeforeValidator(_moment)]


def read_log(path: Path, zone: str, locations: list[str]) -> pl.DataFrame:
    """Rows of `disruption_log`. Times without an offset are in `zone`; other columns are not read."""
    text = read_text(path)
    lines = csv.DictReader(io.StringIO(text), delimiter=max(",;\t", key=text.partition("\n")[0].count))
    rows = []
    for line in lines:
        place = f"{path}: line {lines.line_num}"
        if None in line:
            raise KnockonError(f"{place}: more values than columns")
        values = {name.strip().lower(): (value or "").strip() for name, value in line.items()}
        if not any(values.values()):
            continue
        row = validated(_Row, {name: values[name] for name in _COLUMNS if values.get(name)}, place)
        for name in (row.origin, row.to):
            if name not in locations:
                raise KnockonError(
                    f"{place}: the records have no location {name!r}.{suggestion(name, locations)}"
                )
        began, ended = (
            time.replace(tzinfo=time.tzinfo or ZoneInfo(zone)).astimezone(UTC)
            for time in (row.start, row.end)
        )
        if ended <= began:
            raise KnockonError(f"{place}: end is not after start")
        if row.origin == row.to:
            raise KnockonError(f"{place}: from and to are the same location")
        rows.append((row.origin, row.to, row.track, began, ended))
    if not rows:
        raise KnockonError(f"{path}: has no incidents. It needs the columns from, to, start and end.")
    schema: dict[str, Any] = dict.fromkeys(("from_location", "to_location", "track"), pl.String)
    return pl.DataFrame(
        rows, schema | dict.fromkeys(("began", "ended"), pl.Datetime("us", "UTC")), orient="row"
    )
