"""Mapping files: which column of a table is which field of the record format."""

from collections.abc import Iterable, Iterator
from typing import Annotated, Any, Literal, Self

import polars as pl
from pydantic import AfterValidator, model_validator

from assets.base.toml_files import Section
from assets.records.options import DateOrder, Zone
from assets.records.reading.grid import plain

EVENT_KINDS = ("arrival", "pass", "departure")
EVENT_WORDS = {
    "arrival": "arrival arrive arrives arr a i",
    "departure": "departure depart departs dep d u",
    "pass": "pass passing passage p g",
}
# What only a timetable says of an event. These are passed on as text.
STATED = ("location_code", "recorded_as", "minimum_s", "single_track", "waits_for")
LABELS = ("track", "planned_track", "category", "line", "block")


def _compiles(pattern: str) -> str:
    try:
        pl.Series([""]).str.contains(f"^(?:{pattern})$")
    except pl.exceptions.PolarsError:
        raise ValueError(f"{pattern!r} is not a regular expression") from None
    return pattern


Pattern = Annotated[str, AfterValidator(_compiles)]


def _text(column: str) -> pl.Expr:
    return pl.col(plain(column)).cast(pl.String).str.strip_chars().replace("", None)


class Condition(Section):
    column: str
    matches: Pattern  # the whole value, in any case; an empty cell is ""

    def holds(self) -> pl.Expr:
        return _text(self.column).fill_null("").str.contains(f"(?i)^(?:{self.matches})$")


class Skip(Section):
    """Rows to set aside: those that match, or all `unless` they match."""

    column: str
    matches: Pattern | None = None
    unless: Pattern | None = None
    reason: str

    @model_validator(mode="after")
    def _has_one_pattern(self) -> Self:
        if (self.matches is None) == (self.unless is None):
            raise ValueError("give either matches or unless")
        return self

    def holds(self) -> pl.Expr:
        matching = Condition(column=self.column, matches=self.matches or self.unless or "").holds()
        return matching if self.unless is None else ~matching


class Field(Section):
    """Where a value comes from. A bare name, or a list of names to join with spaces, stands for `column`."""

    column: str | tuple[str, ...] = ()
    value: str | None = None
    extract: Pattern | None = None
    when: Condition | None = None
    unless: Condition | None = None
    otherwise: "Field | None" = None

    @model_validator(mode="before")
    @classmethod
    def _from_names(cls, given: Any) -> Any:
        return {"column": given} if isinstance(given, str | list) else given

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if bool(self.column) == (self.value is not None):
            raise ValueError("give either a column or a value")
        return self

    @property
    def own_columns(self) -> tuple[str, ...]:
        return (self.column,) if isinstance(self.column, str) and self.column else tuple(self.column)

    def columns(self) -> Iterator[str]:
        yield from self.own_columns
        yield from (condition.column for condition in (self.when, self.unless) if condition)
        yield from self.otherwise.columns() if self.otherwise else ()

    def expression(self) -> pl.Expr:
        if self.value is not None:
            value = pl.repeat(self.value, pl.len(), dtype=pl.String)
        elif len(self.own_columns) > 1:
            *first, last = map(_text, self.own_columns)
            # A spreadsheet's date comes with a time of its own, and a date without its time is no time.
            starts = [part.str.replace(r"[ T]00:00:00(\.0+)?$", "") for part in first]
            value = pl.when(last.is_not_null()).then(
                pl.concat_str(*starts, last, separator=" ", ignore_nulls=True)
            )
        elif self.extract or self.otherwise:
            value = _text(self.own_columns[0])
        else:
            value = pl.col(plain(self.own_columns[0]))
        if self.extract:
            value = value.str.extract(self.extract, 1).fill_null(value.str.extract(self.extract, 0))
        if self.when:
            value = pl.when(self.when.holds()).then(value)
        if self.unless:
            value = pl.when(~self.unless.holds()).then(value)
        return value.fill_null(self.otherwise.expression().cast(pl.String)) if self.otherwise else value


class Mapping(Section):
    train: Field
    location: Field
    service_date: Field | None = None
    sequence: Field | None = None
    track: Field | None = None
    planned_track: Field | None = None
    category: Field | None = None
    line: Field | None = None
    block: Field | None = None
    cancelled: Field | None = None
    passing: Field | None = None
    # One row per event
    event: Field | None = None
    planned: Field | None = None
    actual: Field | None = None
    delay_s: Field | None = None
    location_code: Field | None = None
    recorded_as: Field | None = None
    minimum_s: Field | None = None
    single_track: Field | None = None
    waits_for: Field | None = None
    # One row per stop
    planned_arrival: Field | None = None
    planned_pass: Field | None = None
    planned_departure: Field | None = None
    actual_arrival: Field | None = None
    actual_pass: Field | None = None
    actual_departure: Field | None = None
    arrival_delay_s: Field | None = None
    pass_delay_s: Field | None = None
    departure_delay_s: Field | None = None
    arrival_track: Field | None = None
    departure_track: Field | None = None
    arrival_planned_track: Field | None = None
    departure_planned_track: Field | None = None
    arrival_cancelled: Field | None = None
    departure_cancelled: Field | None = None

    events: dict[str, Literal["arrival", "departure", "pass"]] = {}  # noqa: RUF012
    skip: tuple[Skip, ...] = ()
    rows: str | None = None
    in_order: bool = False
    whole_runs: bool = False
    planned_in_seconds: bool = False
    delay_in_minutes: bool = False
    timezone: Zone | None = None
    date_order: DateOrder | None = None

    @model_validator(mode="after")
    def _has_a_plan(self) -> Self:
        by_stop = any(f"planned_{kind}" in self.fields for kind in EVENT_KINDS)
        if bool(self.event) != bool(self.planned) or bool(self.event) == by_stop:
            raise ValueError("give either event and planned, or planned_arrival and planned_departure")
        return self

    @property
    def fields(self) -> dict[str, Field]:
        return {name: value for name, value in self if isinstance(value, Field)}

    def columns(self) -> list[str]:
        named = [column for field in self.fields.values() for column in field.columns()]
        return list(dict.fromkeys([*named, *(skip.column for skip in self.skip)]))

    def without(self, names: Iterable[str]) -> Self:
        return self.model_copy(update=dict.fromkeys(names))


def is_measured(field: str) -> bool:
    return field.startswith("actual") or field.endswith("delay_s")
