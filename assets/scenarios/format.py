"""The scenario file. docs/scenarios.md says what each entry means."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

import tomli_w
from pydantic import Field, model_validator

from assets.base.toml_files import Section
from assets.constraints.settings import Connection, Link
from assets.scenarios.entries import (
    Clock,
    Entry,
    Names,
    Probability,
    Rank,
    Seconds,
    Shape,
    SignedSeconds,
    Speed,
    Text,
    Tracks,
    TrackSection,
    Trains,
    Way,
    Window,
    seconds,
)

_EVENT = "(arrival|departure|pass)"
Kilometres = Annotated[float, Field(ge=0, le=1000)]
Severity = Literal["incident", "train"]


class Call(Text):
    location: str
    arrival: Clock | None = None
    departure: Clock | None = None
    passing: Clock | None = Field(None, alias="pass")
    track: str | None = None

    @property
    def times_s(self) -> dict[str, float]:
        clocks = {"arrival": self.arrival, "departure": self.departure, "pass": self.passing}
        return {event: seconds(clock) for event, clock in clocks.items() if clock}

    @model_validator(mode="after")
    def _stops_or_passes(self) -> Self:
        if bool(self.passing) == bool(self.arrival or self.departure):
            raise ValueError("give a time for pass, or for arrival, departure or both")
        return self


class AddedTrain(Entry):
    name: str = Field(min_length=1)
    like: str | None = None
    shift_s: SignedSeconds = 0
    calls: Annotated[tuple[Call, ...], Field(min_length=1)] | None = None
    as_line: str | None = Field(None, alias="line")
    as_category: str | None = Field(None, alias="category")

    @model_validator(mode="after")
    def _has_a_route(self) -> Self:
        times_s = [time_s for call in self.calls or () for time_s in call.times_s.values()]
        if times_s != sorted(times_s):
            raise ValueError("the times of the calls go backwards; after midnight, write 25:10")
        return self.require_one_of("like", "calls")


class Cancellation(Trains):
    beyond: str | None = None


class Shift(Trains):
    shift_s: SignedSeconds


class Supplement(Trains, Way):
    location: str | None = None
    add_s: SignedSeconds

    @model_validator(mode="after")
    def _has_a_place(self) -> Self:
        return self.require_one_of("location", "to")


class Onwards(Text):
    location: str
    event: Literal["arrival", "departure", "pass"]
    visit: int = Field(1, ge=1)
    shift_s: SignedSeconds


class Retime(Trains):
    shift_s: SignedSeconds = 0
    then: Annotated[tuple[Onwards, ...], Field(min_length=1)]


class Delay(Trains):
    location: str | None = None
    event: Literal["arrival", "departure", "pass"] | None = None
    delay_s: Seconds


class Priority(Trains):
    rank: Rank


class RunProbability(Trains):
    probability: Probability


class RollingStock(Entry):
    """Without a category, the trains of every category that has no entry."""

    category: Names | None = None
    speed_kmh: Speed = 1000
    length_m: float = Field(200, ge=0, le=10_000)
    acceleration_ms2: float = Field(0.3, ge=0.01, le=5)
    braking_ms2: float = Field(0.5, ge=0.01, le=5)


class SpeedRestriction(TrackSection):
    length_km: Kilometres
    line_speed_kmh: Speed
    speed_kmh: Speed

    @model_validator(mode="after")
    def _restricts(self) -> Self:
        if self.speed_kmh > self.line_speed_kmh:
            raise ValueError("speed_kmh is above line_speed_kmh; for faster runs, use a supplement")
        return self


class SectionClosure(TrackSection):
    start: Clock
    end: Clock


class MinimumHeadway(Entry):
    location: Names | None = None
    pattern: str | None = Field(None, pattern=f"^{_EVENT}-{_EVENT}$")
    track: Names | None = None
    basis: Literal["same_track", "platform", "single_track", "crossing", "declared"] | None = None
    scale: float | None = Field(None, ge=0, le=100)
    headway_s: Seconds | None = None

    @model_validator(mode="after")
    def _has_a_value(self) -> Self:
        return self.require_one_of("scale", "headway_s")


class Signalling(Tracks):
    line_speed_kmh: Speed
    block_km: Kilometres
    approach_km: Kilometres | None = None
    passing_loop_km: Kilometres = 0
    overlap_m: float = Field(200, ge=0, le=10_000)
    setup_s: Seconds = 12
    sighting_s: Seconds = 12
    release_s: Seconds = 6


class FreightStream(Way, Window):
    like: str | None = None
    trains_per_hour: float = Field(ge=0, le=60)
    running_time_scale: float = Field(1, ge=0.1, le=10)
    variation: float = Field(1, ge=0, le=3)
    rank: Rank | None = None

    @model_validator(mode="after")
    def _has_a_route(self) -> Self:
        if self.like is None and self.to is None:
            raise ValueError("give its route: like, or from and to, or all three")
        return self


class InfrastructureFaults(TrackSection):
    per_day: float = Field(ge=0, le=100)
    median_duration_s: Seconds = Field(gt=0)
    duration_sigma: float = Field(0.5, ge=0, le=5)
    shape: Shape | None = None
    scale_s: Seconds | None = None
    severities_s: Annotated[tuple[Seconds, ...], Field(min_length=1)] | None = None
    severity: Severity = "incident"

    @model_validator(mode="after")
    def _has_a_delay(self) -> Self:
        if self.severities_s and self.severity == "train":
            raise ValueError('severities_s belong to incidents; with severity = "train" give scale_s')
        return self.require_one_of("scale_s", "severities_s")


class WeibullDelay(Trains):
    location: Names | None = None
    probability: Probability
    shape: Shape = 1
    scale_s: Seconds = Field(gt=0)


class TrainFaults(WeibullDelay):
    during: Literal["run", "dwell"] | None = None


class RunningNoise(Trains, Tracks):
    mean_s: SignedSeconds = 0
    sigma_s: Seconds = Field(gt=0)


class FittedDisruptions(Section):
    severity: Severity = "incident"
    infrastructure_scale: float = Field(1, ge=0, le=100)
    train_scale: float = Field(1, ge=0, le=100)


class Scenario(Section):
    """Entries take effect in the order of these fields."""

    add: tuple[AddedTrain, ...] = ()
    cancel: tuple[Cancellation, ...] = ()
    shift: tuple[Shift, ...] = ()
    supplement: tuple[Supplement, ...] = ()
    retime: tuple[Retime, ...] = ()
    delay: tuple[Delay, ...] = ()
    priority: tuple[Priority, ...] = ()
    run_probability: tuple[RunProbability, ...] = ()
    rolling_stock: tuple[RollingStock, ...] = ()
    signalling: tuple[Signalling, ...] = ()
    minimum_headway: tuple[MinimumHeadway, ...] = ()
    connection: tuple[Connection, ...] = ()
    turnaround: tuple[Link, ...] = ()
    speed_restriction: tuple[SpeedRestriction, ...] = ()
    closure: tuple[SectionClosure, ...] = ()
    freight_stream: tuple[FreightStream, ...] = ()
    infrastructure_fault: tuple[InfrastructureFaults, ...] = ()
    train_fault: tuple[TrainFaults, ...] = ()
    running_noise: tuple[RunningNoise, ...] = ()
    entry_delay: tuple[WeibullDelay, ...] = ()
    fitted_disruptions: FittedDisruptions | None = None

    def labelled(self) -> Iterator[tuple[str, Section]]:
        """Each entry, with what messages call it."""
        for kind, entries in self:
            if isinstance(entries, tuple):
                yield from ((f"{kind} #{number}", entry) for number, entry in enumerate(entries, 1))

    def followed_by(self, other: "Scenario") -> "Scenario":
        entries = {kind: own + getattr(other, kind) for kind, own in self if isinstance(own, tuple)}
        fitted = other.fitted_disruptions or self.fitted_disruptions
        return self.model_copy(update=entries | {"fitted_disruptions": fitted})

    def as_toml(self) -> str:
        tables = []
        for kind, content in self.model_dump(by_alias=True, exclude_defaults=True).items():
            if isinstance(content, dict):
                tables.append(f"[{kind}]\n{tomli_w.dumps(content)}")
            else:
                tables += [f"[[{kind}]]\n{_keys(entry)}" for entry in content]
        return "\n".join(tables)


def _keys(entry: dict) -> str:
    """An entry's keys in the form that people write them, with the calls of an added train after them."""
    calls, onwards = entry.pop("calls", ()), entry.pop("then", ())
    plain = {
        key: value[0] if isinstance(value, tuple) and len(value) == 1 and isinstance(value[0], str) else value
        for key, value in entry.items()
    }
    inline = [tomli_w.dumps(call).strip().replace("\n", ", ") for call in onwards]
    then = "".join(["then = [\n", *(f"    {{ {call} }},\n" for call in inline), "]\n"]) if onwards else ""
    return tomli_w.dumps(plain) + then + "".join(f"[[add.calls]]\n{tomli_w.dumps(call)}" for call in calls)
