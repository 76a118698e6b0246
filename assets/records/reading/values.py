"""Reads names, flags and numbers from text. What cannot be read becomes null, for the row rules to report."""

import re
from collections.abc import Callable

import polars as pl

from assets.base.errors import KnockonError

_NOTHING = [
    "",
    "-",
    "--",
    "\u2013",
    "\u2014",
    "na",
    "n/a",
    "#n/a",
    "nan",
    "nat",
    "null",
    "none",
    "\\n",
    "<na>",
]
_TRUE = "true t yes y x 1 1.0 cancelled canceled wahr ja j vrai oui waar sant sand tosi si sí vero verdadero"
_FALSE = "false f no n 0 0.0 falsch nein faux non onwaar nee falskt falsk nej epätosi falso"
_FLAGS = dict.fromkeys(_TRUE.split(), True) | dict.fromkeys(_FALSE.split(), False)
_PLAIN_ASCII = r"^[!-<>-~](?:[ -~]*[!-~])?$"
_EITHER_MARK = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_NUMBER = (
    r"^[-+]?(?:\d*|[1-9]\d{{0,2}}(?:[ '\u2019{group}]\d{{2,3}})*[ '\u2019{group}]\d{{3}})"
    r"(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?$"
)
_MARKS = {"point": (".", ","), "comma": (",", ".")}


def by_distinct(column: pl.Series, read: Callable[[pl.Series], pl.Series]) -> pl.Series:
    """Reads each distinct value once; a railway has few."""
    distinct = column.cast(pl.String).drop_nulls().unique()
    values = read(distinct)
    if values.dtype == column.dtype and values.equals(distinct):
        return column
    if distinct.is_empty():
        return pl.repeat(None, len(column), dtype=values.dtype, eager=True)
    return column.cast(pl.String).replace_strict(distinct, values, default=None, return_dtype=values.dtype)


def plain_integers(column: pl.Series) -> pl.Series | None:
    """The column as numbers if it has nothing but whole ones, as it nearly always has."""
    if column.dtype != pl.String:
        return None
    numbers = column.cast(pl.Int64, strict=False)
    return numbers.cast(pl.Float64) if numbers.null_count() == column.null_count() else None


def trimmed(text: pl.Series) -> pl.Series:
    """Without the spaces round it, and with one spelling of each accent. Empty text is null."""
    if text.is_empty() or text.str.contains(_PLAIN_ASCII).all():
        return text
    visible = text.str.replace_all(r"^[\s\u200b\ufeff]+|[\s\u200b\ufeff]+$", "").str.normalize("NFC")
    # ="007" is how an export keeps a spreadsheet from making a number of it.
    return visible.str.replace(r'^="(.*)"$', "$1").str.replace_all(r"[\xa0\u202f]", " ").replace("", None)


def names(text: pl.Series) -> pl.Series:
    """As `trimmed`, and 410 for the 410.0 that is written for whole numbers in a column with a gap."""
    text = trimmed(text)
    has_fractions = text.str.contains(r"^[0-9]+[.,][0-9]*[1-9][0-9]*$").any()
    return text if has_fractions else text.str.replace(r"^([0-9]+)[.,]0$", "$1")


def present(text: pl.Series) -> pl.Series:
    """As `trimmed`, and null too where it is one of the words for "nothing"."""
    text = trimmed(text)
    return text.set(text.str.to_lowercase().is_in(_NOTHING).fill_null(False), None) if len(text) else text


def read_flags(text: pl.Series) -> pl.Series:
    return text.str.to_lowercase().replace_strict(_FLAGS, default=None, return_dtype=pl.Boolean)


def _bare(text: pl.Series) -> pl.Series:
    """With plain digits, and a plain minus in front."""
    return text.str.normalize("NFKC").str.replace_all("[\u2212\u2013]", "-").str.replace(r"^(.+)-$", "-$1")


def _with_mark(text: pl.Series, decimal: str) -> pl.Series:
    mark, group = _MARKS[decimal]
    digits = text.str.replace_all(rf"[ '\u2019{group}]", "").str.replace(mark, ".", literal=True)
    well_formed = text.str.contains(_NUMBER.format(mark=mark, group=group))
    return pl.select(pl.when(well_formed).then(digits.cast(pl.Float64, strict=False))).to_series()


def read_numbers(text: pl.Series, decimal: Callable[[], str]) -> pl.Series:
    """`decimal` is asked only if a number such as 1,234 could be read in two ways."""
    text = _bare(text)
    first = decimal() if text.str.contains(_EITHER_MARK).any() else "point"
    numbers = _with_mark(text, first).fill_null(_with_mark(text, "comma" if first == "point" else "point"))
    return pl.select(pl.when(numbers.is_finite()).then(numbers)).to_series()


def read_durations_s(text: pl.Series) -> pl.Series:
    """Of text such as -0:01:30."""
    parts = text.str.extract_groups(r"^([-+]?)(\d{1,3}):([0-5]\d):([0-5]\d)$").struct.unnest()
    hours, minutes, seconds = (parts[place].cast(pl.Float64, strict=False) for place in "234")
    return (3600 * hours + 60 * minutes + seconds) * (1 - 2 * (parts["1"] == "-").cast(pl.Int8))


def infer_decimal(source: str, values: pl.DataFrame) -> str:
    """From all of a file's numbers, as the columns `row` and `text`."""
    text = _bare(values["text"])
    readable = {decimal: _with_mark(text, decimal).is_not_null() for decimal in _MARKS}
    point_only = (readable["point"] & ~readable["comma"]).any()
    comma_only = (readable["comma"] & ~readable["point"]).any()
    if point_only != comma_only:
        return "point" if point_only else "comma"
    row, example = values.filter(text.str.contains(r"[.,]\d{3}\b")).select("row", "text").row(0)
    raise KnockonError(
        f"{source}: row {row}: {example!r} is ambiguous: {re.sub('[.,]', '', example)} or a fraction?"
        " Name the decimal mark with --decimal point or --decimal comma."
    )
