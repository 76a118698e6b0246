"""Drafts a mapping for a table that is not recognised, from its columns' names and their first values."""

import json
import re
from collections import Counter

import polars as pl

from assets.base.errors import KnockonError
from assets.records.reading import values
from assets.records.reading.grid import Grid, plain
from assets.records.reading.mapping import EVENT_WORDS
from assets.records.reading.times import read_times

_BLANK = "..."
_SAMPLE_ROWS = 200
_PLANNED, _ACTUAL = "plan|sched|soll|timetable|aimed", "actual|real|ist|observed"
_DELAY, _FORECAST = "delay|late|versp|retard|vertraging", "estim|expect|progn|forecast|predict"
_TRACK, _KIND = "track|platform|gleis|spoor|voie|quay", "type|kind|categ|class"
_SIDES = {"arrival": r"arr|ankunft|aankomst|\ban\b", "departure": r"dep|abfahrt|vertrek|\bab\b"}
_EVENTS = {*" ".join(EVENT_WORDS.values()).split(), "an", "ab", "ankunft", "abfahrt"}


def _holds(name: str, column: pl.Series) -> str:
    """What most of a column's values are."""
    text = values.present(column.cast(pl.String)).drop_nulls()
    if text.is_empty():
        return "nothing"
    is_digits = text.str.contains(r"^[-+]?[0-9]{1,7}(?:[.,][0-9]+)?$")
    # 2342 may as well be a train or a platform.
    named_as_time = bool(re.search("|".join(["time|zeit", *_SIDES.values()]), name.lower()))
    is_hhmm = text.str.contains(r"^[0-9]{4}$") & named_as_time

    def readable(*, dates_only: bool) -> pl.Series:
        orders = [read_times(text, order.lower, dates_only=dates_only)["written"] for order in ("dmy", "mdy")]
        return orders[0].is_not_null() | orders[1].is_not_null()

    is_date = readable(dates_only=True) & ~is_digits
    tests = {
        "date": is_date & ~text.str.contains(r":|^[0-9]{9,}"),
        "time": readable(dates_only=False) & (~is_digits | is_hhmm),
        "number": is_digits,
        "event": text.str.to_lowercase().is_in(_EVENTS),
    }
    return next((kind for kind, fits in tests.items() if 2 * fits.sum() > len(text)), "text")


def _contents(grid: Grid) -> dict[str, str]:
    times_named = Counter(map(plain, grid.header))
    names = [name for name in grid.header if plain(name) and times_named[plain(name)] == 1]
    try:
        rows = next(grid.batches(names, None), None) if names else None
    except KnockonError:
        rows = None
    if rows is None:
        return dict.fromkeys(names, "nothing")
    return {name: _holds(name, rows[plain(name)].head(_SAMPLE_ROWS)) for name in names}


class _Columns:
    def __init__(self, grid: Grid) -> None:
        self._unused = _contents(grid)

    def take(self, holding: str, *named: str, unless: str = "$^", rather: str = "") -> str | None:
        """The one column that fits, or the one of them that is `rather` so named."""

        def says(pattern: str, name: str) -> bool:
            return bool(re.search(pattern, re.sub(r"[\W_]+", " ", name.lower())))

        fits = [
            name
            for name, holds in self._unused.items()
            if holds in holding and all(says(word, name) for word in named) and not says(unless, name)
        ]
        fits = fits if len(fits) == 1 else [name for name in fits if says(rather, name)]
        if len(fits) != 1:
            return None
        del self._unused[fits[0]]
        return fits[0]


def _times(columns: _Columns, kind: str = "") -> dict[str, str | None]:
    """The planned time and what was measured, of a stop's side or of a row that is an event."""
    side, suffix, prefix = _SIDES.get(kind, ""), kind and f"_{kind}", kind and f"{kind}_"
    planned = columns.take("time", side, unless=f"{_ACTUAL}|{_FORECAST}", rather=_PLANNED)
    actual = columns.take("time", side, _ACTUAL, unless=_FORECAST)
    delay = None if actual else columns.take("number", side, _DELAY)
    return {f"planned{suffix}": planned} | (
        {f"{prefix}delay_s": delay} if delay else {f"actual{suffix}": actual}
    )


def starter_mapping(grid: Grid) -> str:
    """Indented TOML. What cannot be told is left as dots."""
    columns = _Columns(grid)
    event = columns.take("event", rather="event|type|activity|art")
    times = {} if event else _times(columns, "arrival") | _times(columns, "departure")
    if not any(times.values()):
        times = {"event": event or columns.take("text", "event|activity")} | _times(columns)
    label = "text number event"
    fields = {
        "train": columns.take(
            label, r"train|trip|zug|tog|trein|juna|\brun\b", unless=_KIND, rather=r"num|\bn[or]\b|id\b"
        ),
        "location": columns.take(
            label,
            "location|station|stop|point|place|halt|bahnhof|gare|ort",
            unless=f"{_TRACK}|seq",
            rather="name",
        ),
        **times,
    }
    optional = {
        "service_date": columns.take("date", rather="date|day|datum|tag|dato"),
        "planned_track": columns.take(label, _TRACK, _PLANNED),
        "track": columns.take(label, _TRACK, rather=_ACTUAL),
    }
    fields |= {field: name for field, name in optional.items() if name}
    lines = [f"{field} = {json.dumps(name or _BLANK, ensure_ascii=False)}" for field, name in fields.items()]
    if any(field.endswith("delay_s") for field in fields):
        lines.append(f'delay_in_minutes = "{_BLANK}"  # true, or false for seconds')
    if "event" in fields:
        lines.append("# With a row per stop, give planned_arrival, planned_departure, actual_arrival and")
        lines.append("# actual_departure in place of event, planned and actual.")
    return "\n".join(f"    {line}" for line in lines)
