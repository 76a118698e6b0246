"""What a user can say about how files are to be read."""

from typing import Literal
from zoneinfo import available_timezones

from pydantic import field_validator

from assets.errors import suggestion
from assets.toml_files import Section


class ReadOptions(Section):
    timezone: str | None = None
    format: str | None = None
    mapping: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, zone: str | None) -> str | None:
        if zone is None or zone in available_timezones():
            return zone
        hint = suggestion(zone, available_timezones()) or " Name one such as Europe/Brussels."
        raise ValueError(f"unknown time zone {zone!r}.{hint}")
