"""Reads a date in any common spelling, and works out a file's order of day and month."""

import re
from collections.abc import Callable
from datetime import date

from assets.base.errors import KnockonError

# English, German, French, Dutch and the Nordic languages.
_MONTH_NAMES = (
    "jan janv january januar janvier januari",
    "feb févr fév february februar février februari",
    "mar mär mrz mrt march märz mars maart marts",
    "apr avr april avril",
    "may mai mei maj",
    "jun june juni juin",
    "jul juil july juli juillet",
    "aug august août augustus augusti",
    "sep sept september septembre",
    "oct okt october oktober octobre",
    "nov november novembre",
    "dec dez déc december dezember décembre",
)
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_THREE_NUMBERS = re.compile(r"([0-9]{1,4})(?:[-/.年] ?| )([0-9]{1,2})(?:[-/.月] ?| )([0-9]{1,4})[.日]?")
_ORDERS = ("dmy", "mdy", "ymd")


def _date(year: str, month: str | int, day: str) -> date | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    try:
        return date(century + int(year), int(month), int(day))
    except ValueError:
        return None


def _readings(text: str) -> dict[str, date | None]:
    """The date under each order."""
    text = _WEEKDAY.sub("", text)
    if compact := re.fullmatch(r"([0-9]{4})([0-9]{2})([0-9]{2})", text):
        return dict.fromkeys(_ORDERS, _date(*compact.groups()))
    if numeric := _THREE_NUMBERS.fullmatch(text):
        first, second, third = numeric.groups()
        if len(first) == 4:
            return dict.fromkeys(_ORDERS, _date(first, second, third))
        return {
            "dmy": _date(third, second, first),
            "mdy": _date(third, first, second),
            "ymd": _date(first, second, third),
        }
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", text))
    numbers = re.findall(r"[0-9]+", text)
    if len(words) != 1 or words[0] not in _MONTHS or len(numbers) != 2:
        return dict.fromkeys(_ORDERS)
    year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    return dict.fromkeys(_ORDERS, _date(year, _MONTHS[words[0]], day))


def read_date(text: str, order: Callable[[], str]) -> date | None:
    """`text` is in lower case. `order` is asked only if the answer depends on it."""
    readings = _readings(text)
    return readings["ymd"] if len(set(readings.values())) == 1 else readings[order()]


def infer_date_order(source: str, first_rows: dict[str, int]) -> str:
    """The one order in which all of a file's dates exist. `first_rows` says where each first is."""
    readings = {text: found for text in first_rows if len(set((found := _readings(text)).values())) > 1}
    possible = [order for order in _ORDERS if all(found[order] for found in readings.values())]
    # Nobody writes the month first with dots.
    if "dmy" in possible and all("." in text for text in readings):
        possible = [order for order in possible if order != "mdy"]
    for text, found in readings.items():
        if len({found[order] for order in possible}) > 1:
            choices = " or ".join(f"--date-order {order} ({found[order]:%d %B %Y})" for order in possible)
            raise KnockonError(
                f"{source}: row {first_rows[text]}: the order of day and month in {text!r} is ambiguous."
                f" Settle it with {choices}."
            )
    if possible:
        return possible[0]
    misfits = (next(text for text in readings if not readings[text][order]) for order in ("mdy", "dmy"))
    examples = " and ".join(f"{text!r} in row {first_rows[text]}" for text in dict.fromkeys(misfits))
    raise KnockonError(
        f"{source}: no one order of day and month fits all the dates, such as {examples}."
        " Choose with --date-order dmy, mdy or ymd; rows that do not fit will be set aside."
    )
