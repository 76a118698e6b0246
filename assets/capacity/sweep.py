"""Varies one parameter of a line file."""

import math
from typing import NamedTuple

import numpy as np

from assets.base.errors import KnockonError, suggestion
from assets.capacity.line_file import LineFile

PARAMETERS = ("minimum_headway_min", "headway_scale", "delay_probability", "mean_delay_min", "delay_scale")
_MOST_VALUES = 200


class Sweep(NamedTuple):
    parameter: str
    lines: dict[float, LineFile]


def _values(text: str) -> list[float]:
    is_range = ":" in text
    try:
        numbers = [float(part) for part in text.split(":" if is_range else ",")]
    except ValueError:
        numbers = []
    if not numbers or not all(map(math.isfinite, numbers)) or (is_range and len(numbers) != 3):
        raise KnockonError(f"--sweep: write the values as 2,3,5 or as FIRST:LAST:STEP, not {text!r}.")
    if is_range:
        first, last, step = numbers
        if step <= 0 or last < first:
            raise KnockonError(f"--sweep: {text} must lead upwards, in steps above zero.")
        n_steps = int(min((last - first) / step + 1e-9, _MOST_VALUES))
        numbers = [float(f"{first + index * step:.12g}") for index in range(n_steps + 1)]
    if len(numbers) > _MOST_VALUES:
        raise KnockonError(f"--sweep: {text} gives more than {_MOST_VALUES} values.")
    return numbers


def _varied(file: LineFile, parameter: str, value: float) -> LineFile:
    if parameter == "minimum_headway_min":
        return file.changed(minimum_headway_min=value)
    if parameter == "headway_scale":
        return file.changed(minimum_headway_min=np.multiply(file.minimum_headway_min, value).tolist())
    if parameter == "delay_scale":
        types = [train.changed(mean_delay_min=value * train.mean_delay_min) for train in file.train_type]
    else:
        types = [train.changed(**{parameter: value}) for train in file.train_type]
    return file.changed(train_type=types)


def parse_sweep(file: LineFile, text: str) -> Sweep:
    """From PARAMETER=VALUES. Every variant is checked before any is simulated."""
    parameter, _, values = (part.strip() for part in text.partition("="))
    if parameter not in PARAMETERS:
        hint = suggestion(parameter, PARAMETERS) or f" Use one of {', '.join(PARAMETERS)}."
        raise KnockonError(f"--sweep: {parameter!r} cannot be varied.{hint}")
    lines = {}
    for value in _values(values):
        try:
            lines[value] = _varied(file, parameter, value)
        except KnockonError as error:
            cause = str(error).removeprefix("options: ")
            raise KnockonError(f"--sweep: {parameter}={value:g}: {cause}") from None
    return Sweep(parameter, lines)
