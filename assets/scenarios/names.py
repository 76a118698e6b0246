"""Checks that everything which a scenario names exists."""

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from assets.base.errors import KnockonError, suggestion
from assets.base.toml_files import Section
from assets.scenarios.format import AddedTrain, Scenario

_KEYS = {
    "train": ("train", "like", "from_train", "to_train"),
    "line": ("line",),
    "category": ("category",),
    "location": ("location", "origin", "to", "via", "beyond"),
    "track": ("track",),
}
_NAMES_LISTED = 12


def _named(entry: Section, column: str) -> Iterator[str]:
    for key in _KEYS[column]:
        value = getattr(entry, key, None)
        yield from (value,) if isinstance(value, str) else value or ()


def _require(name: str, known: set[str], lack: str) -> None:
    if name not in known:
        listed = f" There are: {', '.join(sorted(known))}." if 0 < len(known) <= _NAMES_LISTED else ""
        raise KnockonError(f"{lack} {name!r}.{suggestion(name, sorted(known)) or listed}")


def check_names(
    scenario: Scenario, timetable: pl.DataFrame, source: str, usual: pl.DataFrame | None = None
) -> None:
    """The timetable may have many days. A name need only occur on one of them, or be a `usual` train's."""
    known = {column: set(timetable[column].drop_nulls().unique()) for column in _KEYS}
    known["train"] |= set() if usual is None else set(usual["train"].unique())
    days = {str(day) for day in timetable["service_date"].unique()}
    for label, entry in scenario.labelled():
        lack = f"{source}: {label}: the timetable has no"
        if day := getattr(entry, "date", None):
            _require(str(day), days, f"{lack} day")
        for part in (entry, *(getattr(entry, "calls", None) or getattr(entry, "then", ()))):
            for column in _KEYS:
                for name in _named(part, column):
                    _require(name, known[column], f"{lack} {column}")
        if isinstance(entry, AddedTrain):
            own = {"train": entry.name, "line": entry.as_line, "category": entry.as_category}
            for column, value in own.items():
                known[column] |= {value} if value else set()


def named_locations(*entries: Section) -> set[str]:
    calls = [call for entry in entries if isinstance(entry, AddedTrain) for call in entry.calls or ()]
    return {name for part in (*entries, *calls) for name in _named(part, "location")}


def respelt(value: Any, names: Mapping[str, str], key: str = "") -> Any:
    """Entries or settings with other names for their locations."""
    if isinstance(value, Section):
        changed = {name: respelt(inner, names, name) for name, inner in value}
        return value.model_copy(
            update={name: new for name, new in changed.items() if new != getattr(value, name)}
        )
    if isinstance(value, tuple):
        return tuple(respelt(inner, names, key) for inner in value)
    is_place = key in _KEYS["location"] or key.endswith("direction")
    return names.get(value, value) if is_place and isinstance(value, str) else value
