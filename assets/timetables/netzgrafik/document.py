"""What is read of a Netzgrafik. Times are in minutes."""

import unicodedata
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field
from pydantic.alias_generators import to_camel

from assets.base.errors import KnockonError
from assets.base.toml_files import validated
from assets.records.reading.archives import File
from assets.records.reading.encodings import as_utf8
from assets.records.reading.json_files import check_depth, read_document

Minutes = Annotated[float, Field(ge=-100_000, le=100_000)]


def _tidy(name: Any) -> Any:
    return unicodedata.normalize("NFC", name.strip()) if isinstance(name, str) else name or ""


Name = Annotated[str, BeforeValidator(_tidy)]


class _Part(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, allow_inf_nan=False)


class Time(_Part):
    time: Minutes  # past the hour
    consecutive_time: Minutes | None = None


class Port(_Part):
    id: int
    trainrun_section_id: int


class PortPair(_Part):
    port1_id: int
    port2_id: int
    is_non_stop_transit: bool = False


class Stop(_Part):
    haltezeit: Minutes | None = None
    no_halt: bool = Field(False, alias="no_halt")


class Node(_Part):
    id: int
    betriebspunkt_name: Name = ""
    full_name: Name = ""
    position_x: float | None = None
    position_y: float | None = None  # downwards
    ports: list[Port] = []
    transitions: list[PortPair] = []
    connections: list[PortPair] = []
    connection_time: Minutes | None = None
    trainrun_category_haltezeiten: dict[str, Stop] = {}


class Section(_Part):
    id: int
    trainrun_id: int
    source_node_id: int
    target_node_id: int
    source_departure: Time
    source_arrival: Time
    target_departure: Time
    target_arrival: Time
    travel_time: Time
    backward_travel_time: Time | None = None


class Trainrun(_Part):
    id: int
    name: Name = ""
    category_id: int
    frequency_id: int
    trainrun_time_category_id: int | None = None
    direction: str = "round_trip"


class Category(_Part):
    id: int
    short_name: Name = ""
    fach_category: Name = ""
    minimal_turnaround_time: Minutes = 0


class Frequency(_Part):
    id: int
    frequency: float = Field(ge=1, le=1440)
    offset: Minutes = 0


class Interval(_Part):
    start: Minutes = Field(alias="from")
    to: Minutes


class TimeCategory(_Part):
    id: int
    weekday: list[int] = []
    day_time_interval: list[Interval] = []


class Metadata(_Part):
    trainrun_categories: list[Category]
    trainrun_frequencies: list[Frequency]
    trainrun_time_categories: list[TimeCategory] = []


class Document(_Part):
    nodes: list[Node]
    trainrun_sections: list[Section]
    trainruns: list[Trainrun]
    metadata: Metadata


def _require(name: str, kind: str, parts: list[Any], key: str, known: list[Any]) -> None:
    ids = {part.id for part in known}
    for part in parts:
        if getattr(part, key) not in ids:
            raise KnockonError(
                f"{name}: {kind} {part.id}: {to_camel(key)} {getattr(part, key)} is not in the file."
            )


def read_netzgrafik_file(file: File, encoding: str | None, scratch: Path) -> Document:
    with as_utf8(file, encoding, scratch) as text:
        document = read_document(text)
    check_depth(file, document)
    found = validated(Document, document, file.name)
    sections, trainruns, metadata = found.trainrun_sections, found.trainruns, found.metadata
    _require(file.name, "trainrun section", sections, "source_node_id", found.nodes)
    _require(file.name, "trainrun section", sections, "target_node_id", found.nodes)
    _require(file.name, "trainrun section", sections, "trainrun_id", trainruns)
    _require(file.name, "trainrun", trainruns, "category_id", metadata.trainrun_categories)
    _require(file.name, "trainrun", trainruns, "frequency_id", metadata.trainrun_frequencies)
    return found
