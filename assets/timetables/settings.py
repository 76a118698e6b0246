"""The [timetables] section of knockon.toml, and the options for reading a timetable."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from assets.base.toml_files import Section
from assets.records.options import ReadOptions


def _listed(given: Any) -> Any:
    """From text such as "0,2,100-117"."""
    if not isinstance(given, str):
        return given
    types: list[int] = []
    for part in given.split(","):
        if not (span := re.fullmatch(r"\s*([0-9]{1,4})(?:-([0-9]{1,4}))?\s*", part)):
            raise ValueError(f"{part!r} is not a route type. Give numbers, as in 0,2,100-117")
        types += range(int(span[1]), int(span[2] or span[1]) + 1)
    return types


RouteTypes = Annotated[tuple[int, ...], BeforeValidator(_listed), Field(min_length=1)]


class TimetableOptions(ReadOptions):
    route_types: RouteTypes | None = None


class TimetableSettings(Section):
    route_types: RouteTypes | None = None
    aliases: dict[str, str] = Field(default_factory=dict)  # a plan's name or code: the records' name
