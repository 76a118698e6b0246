"""Cuts a CIF file into its records, a block of lines at a time, and checks how they follow each other."""

import unicodedata
from collections.abc import Iterator

import polars as pl

from assets.base.errors import KnockonError
from assets.base.progress import log
from assets.records.reading import limits
from assets.records.reading.archives import File
from assets.records.reading.planning_files import CIF_RECORDS

_BLOCK_CHARACTERS = 16 * limits.MB
_WIDTH = 80
_WITHIN_A_RUN = ["LO", "LI", "CR"]


def field(start: int, width: int) -> pl.Expr:
    """`start` counts from 1, as in the specification. Blanks are null."""
    text = pl.col("text").str.slice(start - 1, width).str.strip_chars()
    return pl.when(text != "").then(text)


def refuse(rows: pl.DataFrame, is_faulty: pl.Expr, fault: pl.Expr) -> None:
    """`rows` have their `file` and `line`."""
    for file, line, cause in rows.filter(is_faulty).select("file", "line", fault=fault).head(1).rows():
        raise KnockonError(f"{file}: line {line}: {cause}.")


def _lines(file: File) -> Iterator[list[str]]:
    with file.path.open(encoding="utf-8") as stream:
        while text := stream.read(_BLOCK_CHARACTERS):
            rest = stream.readline(limits.LINE_BYTES + 1)
            limits.enforce(file.name, len(rest), limits.LINE_BYTES, "bytes in a line", "Is it CIF?")
            yield unicodedata.normalize("NFC", text + rest).removesuffix("\n").split("\n")


def _check_order(records: pl.DataFrame) -> None:
    kind, before = pl.col("kind"), pl.col("before")
    refuse(
        records, ~kind.is_in(CIF_RECORDS), pl.format("'{}' is not a CIF record", pl.col("text").str.head(20))
    )
    refuse(
        records,
        pl.col("text").str.strip_chars_end().str.len_chars() > _WIDTH,
        pl.lit(f"is longer than {_WIDTH} characters"),
    )
    goes_on = kind.is_in(["LI", "CR", "LT"])
    out_of_turn = (goes_on != before.is_in(_WITHIN_A_RUN)) | (
        kind.is_in(["LO", "BX"]) & ~before.is_in(["BS", "BX"])
    )
    refuse(records, out_of_turn, pl.format("{} cannot follow {}", kind, before))


def records_of(file: File, *, checked: bool) -> Iterator[pl.DataFrame]:
    """The columns file, line, kind and text, and `schedule`: the line of the latest BS record."""
    n_lines, schedule, last = 0, None, "the start of the file"
    for lines in _lines(file):
        text, kind = pl.col("text"), pl.col("kind")
        records = (
            pl.DataFrame({"text": lines}, {"text": pl.String})
            .with_row_index("line", n_lines + 1)
            .with_columns(file=pl.lit(file.name), kind=text.str.head(2))
            # Notes on a train or a location, comments, and the mark with which DOS ends a file.
            .filter(
                ~kind.is_in(["TN", "LN"]), ~text.str.starts_with("/"), text.str.strip_chars(" \t\x1a") != ""
            )
            .with_columns(
                before=kind.shift(fill_value=last),
                schedule=pl.when(kind == "BS")
                .then("line")
                .forward_fill()
                .fill_null(pl.lit(schedule, pl.UInt32)),
            )
        )
        n_lines += len(lines)
        if records.height:
            if checked:
                _check_order(records)
            schedule, last = records["schedule"][-1], records["kind"][-1]
            yield records
    if checked and last in (*_WITHIN_A_RUN, "BX"):
        raise KnockonError(f"{file.name}: line {n_lines}: the file ends within a schedule. Is it cut off?")
    if checked and last != "ZZ":
        log.warning("%s ends at line %d without a ZZ record, so it may be cut off.", file.name, n_lines)


def with_fields(records: pl.DataFrame, **fields: tuple[int, int, str]) -> pl.DataFrame:
    """Adds fields by their start, width and kind. One that is not blank must be readable."""
    for name, (start, width, kind) in fields.items():
        read, expected = _KINDS[kind]
        text = field(start, width)
        records = records.with_columns(read(text).alias(name))
        refuse(
            records, pl.col(name).is_null() & text.is_not_null(), pl.format(f"'{{}}' is not {expected}", text)
        )
    return records


def _date(text: pl.Expr) -> pl.Expr:
    """The years run from 1960 to 2059, and 999999 is no end."""
    digits = text.str.extract(r"^([0-9]{6})$").replace("999999", "591231")
    century = pl.when(digits.str.head(2) >= "60").then(pl.lit("19")).otherwise(pl.lit("20"))
    return (century + digits).str.to_date("%Y%m%d", strict=False)


def _halves_s(text: pl.Expr) -> pl.Expr:
    return 30 * text.str.ends_with("H").cast(pl.Int32)


def _time_s(text: pl.Expr) -> pl.Expr:
    digits = text.str.head(4).cast(pl.Int32, strict=False)
    is_time = text.str.contains(r"^(?:[01][0-9]|2[0-4])[0-5][0-9]H?$")
    return pl.when(is_time).then(digits // 100 * 3600 + digits % 100 * 60 + _halves_s(text))


def _allowance_s(text: pl.Expr) -> pl.Expr:
    minutes = text.str.strip_suffix("H").cast(pl.Int32, strict=False).fill_null(0)
    return pl.when(text.str.contains(r"^[0-9]{0,2}H?$")).then(60 * minutes + _halves_s(text))


_KINDS = {
    "date": (_date, "a date as YYMMDD"),
    "weekdays": (lambda text: text.str.extract(r"^([01]{7})$"), "seven days as 0 or 1"),
    "time": (_time_s, "a time as HHMM, with H for half a minute"),
    "allowance": (_allowance_s, "an allowance in minutes"),
    "transaction": (lambda text: text.str.extract(r"^([NRD])$"), "N, R or D"),
    "term": (lambda text: text.str.extract(r"^([CNOP])$"), "an STP indicator: C, N, O or P"),
}
