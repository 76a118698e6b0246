"""The line file that `knockon capacity` reads: a train mix, its headways and its delays, in minutes."""

import re
from collections import Counter
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, InstanceOf, model_validator

from assets.base.errors import KnockonError, suggestion
from assets.base.toml_files import Section
from assets.capacity.study import STRELE
from assets.distributions.families import FittedDistribution
from propagation import capacity
from propagation.capacity import Line, Shape

STANDARD_BUFFERS = ("exponential", "normal", "erlang3", "degenerate")
_NAMED = {"exponential": capacity.exponential, "normal": capacity.normal, "degenerate": capacity.degenerate}
_DAY_MIN = 1440
_SHORTEST_HEADWAY_MIN = 0.01


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _is_minutes(value: Any) -> bool:
    return _is_number(value) and 0 <= value <= _DAY_MIN


def shape_of(given: Any) -> Shape:
    """From a name, a list of observed minutes, or a family with its parameters as in distribution_fits."""
    if isinstance(given, str):
        if phases := re.fullmatch(r"erlang([1-9][0-9]{0,3})", given):
            return capacity.erlang(int(phases[1]))
        if given not in _NAMED:
            hint = suggestion(given, STANDARD_BUFFERS) or f" Use one of {', '.join(STANDARD_BUFFERS)}."
            raise ValueError(f"unknown distribution {given!r}.{hint}")
        return _NAMED[given]()
    if isinstance(given, list):
        if not given or not all(map(_is_minutes, given)):
            raise ValueError(f"observed values must be one or more minutes from 0 to {_DAY_MIN}")
        return capacity.empirical(np.array(given, float))
    if isinstance(given, dict) and isinstance(given.get("family"), str):
        parameters = {name: value for name, value in given.items() if name != "family"}
        if not all(map(_is_number, parameters.values())):
            raise ValueError(f"a family's parameters must be numbers (got {parameters})")
        try:
            with np.errstate(all="ignore"):
                return capacity.scaled(FittedDistribution.from_row(given["family"], parameters).quantile)
        except KnockonError as error:
            raise ValueError(str(error)) from None
    raise ValueError("give a name, a list of observed minutes, or a table with a family and its parameters")


def _checked_shape(given: Any) -> Any:
    shape_of(given)
    return given


def _checked_headways(given: Any) -> Any:
    is_matrix = isinstance(given, list) and all(isinstance(row, list) for row in given)
    for value in [value for row in given for value in row] if is_matrix else [given]:
        if not _is_minutes(value):
            raise ValueError(
                f"give one number or a matrix of numbers, each from 0 to {_DAY_MIN} (got {value!r})"
            )
    return given


Distribution = Annotated[InstanceOf[object], AfterValidator(_checked_shape)]


class TrainType(Section):
    name: str
    rank: int = Field(1, ge=1, le=1_000_000, strict=True)
    passenger: bool = Field(strict=True)
    share: float = Field(ge=0, le=1e9, strict=True)
    delay_probability: float = Field(ge=0, le=1, strict=True)
    mean_delay_min: float = Field(ge=0, le=_DAY_MIN, strict=True)
    delay_distribution: Distribution = "exponential"


class LineFile(Section):
    horizon_min: float = Field(60, gt=0, le=1e6, strict=True)
    minimum_headway_min: Annotated[float | list[list[float]], BeforeValidator(_checked_headways)]
    rescheduling: Literal["rank", "first-come"] = "rank"
    buffers: dict[str, Distribution] = Field(default_factory=dict)
    train_type: list[TrainType] = Field(min_length=1, max_length=100)

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        n_types, headways = len(self.train_type), self.minimum_headway_min
        if isinstance(headways, list) and [len(row) for row in headways] != [n_types] * n_types:
            raise ValueError(
                f"minimum_headway_min needs {n_types} rows of {n_types}, one for each train type;"
                f" its rows have {[len(row) for row in headways]} values"
            )
        name, times = Counter(train.name for train in self.train_type).most_common(1)[0]
        if times > 1:
            raise ValueError(f"train_type: the name {name!r} is used {times} times")
        if taken := [name for name in self.buffers if name in (STRELE, *STANDARD_BUFFERS)]:
            raise ValueError(f"buffers: {taken[0]!r} is always shown; give yours another name")
        if self.line().mean_headway_s < 60 * _SHORTEST_HEADWAY_MIN:
            raise ValueError(f"minimum_headway_min must average at least {_SHORTEST_HEADWAY_MIN}")
        return self

    def line(self) -> Line:
        def each(name: str) -> np.ndarray:
            return np.array([getattr(train, name) for train in self.train_type], float)

        n_types = len(self.train_type)
        return Line(
            share=each("share"),
            rank=each("rank") if self.rescheduling == "rank" else np.ones(n_types),
            passenger=each("passenger"),
            delay_probability=each("delay_probability"),
            mean_delay_s=60 * each("mean_delay_min"),
            headway_s=60 * np.broadcast_to(self.minimum_headway_min, (n_types, n_types)),
            delay_shapes=tuple(shape_of(train.delay_distribution) for train in self.train_type),
        )

    def buffer_shapes(self) -> dict[str, Shape]:
        given = {name: name for name in STANDARD_BUFFERS} | self.buffers
        return {name: shape_of(distribution) for name, distribution in given.items()}
