"""The vocabulary for declaring a table. DDL, comments, checks and the data dictionary derive from it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Column:
    name: str
    type: str  # as DuckDB spells it
    meaning: str
    nullable: bool = False
    between: tuple[float | None, float | None] | None = None
    one_of: tuple[str, ...] = ()
    optional: bool = False  # rows that are written without it have it empty


@dataclass(frozen=True)
class Table:
    name: str
    row: str  # completes "One row is ..."
    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()
    may_be_empty: bool = True
    view_sql: str | None = None
    internal: bool = False  # working data, outside the public surface

    @property
    def column_names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def description(self) -> str:
        return f"One row is {self.row}."


def text(name: str, meaning: str, *, nullable: bool = False, one_of: tuple[str, ...] = ()) -> Column:
    return Column(name, "VARCHAR", meaning, nullable, one_of=one_of)


def optional(name: str, type: str, meaning: str) -> Column:
    return Column(name, type, meaning, nullable=True, optional=True)


def number(name: str, meaning: str, *, nullable: bool = False, minimum: float | None = None) -> Column:
    return Column(name, "DOUBLE", meaning, nullable, None if minimum is None else (minimum, None))


def share(name: str, meaning: str, *, nullable: bool = False) -> Column:
    return Column(name, "DOUBLE", meaning, nullable, (0, 1))


def count(name: str, meaning: str, *, nullable: bool = False) -> Column:
    return Column(name, "BIGINT", meaning, nullable, (0, None))


def flag(name: str, meaning: str, *, nullable: bool = False) -> Column:
    return Column(name, "BOOLEAN", meaning, nullable)


SERVICE_DATE = Column("service_date", "DATE", "The day on whose timetable the train runs.")
TRAIN = text("train", "The train's number or name, unique within a service day.")
SEQUENCE = Column("sequence", "BIGINT", "The event's place in the train's run.")
LOCATION = text("location", "The station, junction or timing point.")
EVENT = text("event", "What the train does there.", one_of=("arrival", "departure", "pass"))
TRACK = text("track", "The platform track or line used.", nullable=True)
PLANNED_TRACK = optional("planned_track", "VARCHAR", "The track in the timetable, where the source gives it.")
BLOCK = optional("block", "VARCHAR", "The vehicle working: on a day, trains of one block share a vehicle.")
CATEGORY = text("category", "The kind of train.", nullable=True)
LINE = text("line", "The service that the train belongs to.", nullable=True)
PLANNED = Column("planned", "TIMESTAMPTZ", "The time in the timetable.")
