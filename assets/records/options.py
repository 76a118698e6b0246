"""What a user can say about how files are to be read."""

from functools import cache
from typing import Annotated, Literal, Self
from zoneinfo import available_timezones

from pydantic import AfterValidator, model_validator

from assets.base.errors import suggestion
from assets.base.toml_files import Section

# The mappings in layouts/, tried in this order.
LAYOUTS = (
    "records",
    "stops",
    "digitraffic",
    "trafikverket",
    "mbta",
    "darwin",
    "infrabel",
    "istdaten",
    "tides",
)
TIMETABLE_FORMATS = {
    "gtfs": "a GTFS feed",
    "railml": "a railML timetable",
    "cif": "a CIF timetable",
    "netzgrafik": "a Netzgrafik",
}
FORMATS = (*LAYOUTS, *TIMETABLE_FORMATS)


@cache
def _zones() -> set[str]:
    return available_timezones() - {"localtime", "Factory"}


def known_zone(zone: str) -> str:
    zones = _zones()
    if zone not in zones:
        raise ValueError(f"unknown time zone {zone!r}.{suggestion(zone, zones) or ' Try Europe/Brussels.'}")
    return zone


def _known_format(name: str) -> str:
    if name.lower() not in FORMATS:
        raise ValueError(f"unknown format {name!r}.{suggestion(name, FORMATS)} Known: {', '.join(FORMATS)}.")
    return name.lower()


def known_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, UnicodeError):
        raise ValueError(f"unknown encoding {name!r}. Try cp1252, cp1250 or utf-8.") from None
    return name


Zone = Annotated[str, AfterValidator(known_zone)]
DateOrder = Literal["dmy", "mdy", "ymd"]


class ReadOptions(Section):
    timezone: Zone | None = None
    format: Annotated[str, AfterValidator(_known_format)] | None = None
    mapping: str | None = None
    date_order: DateOrder | None = None
    encoding: Annotated[str, AfterValidator(known_encoding)] | None = None
    decimal: Literal["point", "comma"] | None = None

    @model_validator(mode="after")
    def _has_one_layout(self) -> Self:
        if self.format and self.mapping:
            raise ValueError("give a format or a mapping, not both")
        return self

    @classmethod
    def taken_from(cls, holder: object) -> Self:
        """Out of settings or a run's config that have these among their fields."""
        return cls().changed(**{name: getattr(holder, name) for name in cls.model_fields})

    def overlaid(self, given: "ReadOptions") -> Self:
        """These options, except where others are given. A format displaces a mapping, and the reverse."""
        own = (
            self.model_copy(update={"format": None, "mapping": None})
            if given.format or given.mapping
            else self
        )
        return own.changed(**dict(given))
