"""The [headways] section of knockon.toml, and the links that it or a scenario can declare."""

from typing import Literal, Self

from pydantic import Field, model_validator

from assets.base.toml_files import Section
from assets.records.history import HistorySettings

_EVENT = "(arrival|departure|pass)"


class DeclaredConflict(Section):
    """A conflict that the user knows of. What is left out matches anything."""

    location: str
    pattern: str | None = Field(None, pattern=f"^{_EVENT}-{_EVENT}$")
    first_track: str | None = None
    second_track: str | None = None
    first_direction: str | None = None
    second_direction: str | None = None
    headway_s: float | None = Field(None, ge=0)
    occupies: bool = False


class SingleTrack(Section):
    """Opposing trains cannot meet between two neighbouring locations."""

    between: tuple[str, str]
    headway_s: float | None = Field(None, ge=0)


Declaration = DeclaredConflict | SingleTrack


class HeadwaySettings(Section):
    quantile: float = Field(0.01, gt=0, le=0.25)
    estimator: Literal["quantile", "envelope"] = "quantile"
    min_pairs: int = Field(50, ge=10)
    # Cerreto and Jonasson's filters.
    first_hour: int = Field(5, ge=0, le=23)
    last_hour: int = Field(19, ge=0, le=23)
    min_share: float = Field(0.02, ge=0, lt=1)
    non_passenger: tuple[str, ...] = ("freight", "cargo", "goods", "empty", "shunting", "locomotive")
    by_category: bool = False
    default_same_track_s: float = Field(180, ge=0)
    default_other_s: float = Field(60, ge=0)
    conflict: tuple[DeclaredConflict, ...] = ()
    single_track: tuple[SingleTrack, ...] = ()

    @property
    def declarations(self) -> tuple[Declaration, ...]:
        return (*self.conflict, *self.single_track)

    @model_validator(mode="after")
    def _window_is_in_order(self) -> Self:
        if self.first_hour > self.last_hour:
            raise ValueError("first_hour is after last_hour")
        return self


class Link(Section):
    """`to_train` leaves `location` no sooner than `minimum_s` after `from_train` has come."""

    from_train: str
    to_train: str
    location: str
    minimum_s: float = Field(ge=0)


class Connection(Link):
    longest_wait_s: float = Field(ge=0)


class LinkSettings(Section):
    """The part of the [forecast] section that bears on the records too."""

    connection: tuple[Connection, ...] = ()
    turnaround: tuple[Link, ...] = ()
    block_turnaround_s: float = Field(300, ge=0)

    @property
    def declared(self) -> tuple[Link, ...]:
        return (*self.connection, *self.turnaround)


class ConstraintSettings(Section):
    """The sections that constraints are learned with."""

    headways: HeadwaySettings = HeadwaySettings()
    model: HistorySettings = HistorySettings()
    links: LinkSettings = LinkSettings()
