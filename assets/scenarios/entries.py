"""What the entries of a scenario have in common: the day, the trains and the section that they are about."""

import datetime
import re
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from assets.base.toml_files import Section

DAY_S = 86400


def _clock_text(value: Any) -> str:
    text = value.isoformat("seconds") if isinstance(value, datetime.time) else value
    if not (isinstance(text, str) and re.fullmatch(r"[0-9]{1,2}(:[0-5][0-9]){1,2}", text)):
        raise ValueError(f'{value!r} is not a time of day; write it as "07:30", or "25:10" after midnight')
    return text


def seconds(clock: str | None, otherwise: float = 0.0) -> float:
    """Since the service day's midnight."""
    if clock is None:
        return otherwise
    return float(sum(int(part) * unit for part, unit in zip(clock.split(":"), (3600, 60, 1), strict=False)))


Clock = Annotated[str, BeforeValidator(_clock_text)]
Names = Annotated[
    tuple[str, ...],
    BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value]),
    Field(min_length=1),
]
Seconds = Annotated[float, Field(ge=0, le=DAY_S)]
SignedSeconds = Annotated[float, Field(ge=-DAY_S, le=DAY_S)]
Probability = Annotated[float, Field(ge=0, le=1)]
Speed = Annotated[float, Field(ge=1, le=1000)]
Shape = Annotated[float, Field(ge=0.2, le=1000)]
Rank = Annotated[float, Field(ge=1, le=1e6)]


class Text(Section):
    """Trains and tracks have names that look like numbers, so their quotes may be left out."""

    model_config = ConfigDict(coerce_numbers_to_str=True)


class Entry(Text):
    date: datetime.date | None = None

    def require_one_of(self, *names: str) -> Self:
        if sum(getattr(self, name) is not None for name in names) != 1:
            raise ValueError(f"give either {' or '.join(names)}")
        return self


class Window(Entry):
    start: Clock | None = None
    end: Clock | None = None

    @property
    def window_s(self) -> tuple[float, float]:
        return seconds(self.start, -float("inf")), seconds(self.end, float("inf"))

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if self.window_s[0] >= self.window_s[1]:
            raise ValueError(f"end {self.end} is not after start {self.start}; after midnight, write 25:10")
        return self


class Trains(Window):
    """The trains that meet every condition given. The window is for their first planned time."""

    train: Names | None = None
    line: Names | None = None
    category: Names | None = None


class Way(Entry):
    """The runs from one location to another. Without the two, all runs."""

    origin: str | None = Field(None, alias="from")
    to: str | None = None
    via: str | None = None

    @model_validator(mode="after")
    def _has_both_ends(self) -> Self:
        if (self.origin is None) != (self.to is None) or (self.via and self.to is None):
            raise ValueError("give both from and to")
        if self.to is not None and self.origin == self.to:
            raise ValueError("from and to are the same location")
        return self


class Tracks(Way):
    both_directions: bool = False
    track: Names | None = None


class TrackSection(Tracks, Window):
    origin: str = Field(alias="from")
    to: str
