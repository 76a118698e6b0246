"""Reads times as they are written. Turning them into instants needs the whole run; see clocks.py."""

from collections.abc import Callable
from datetime import datetime

import polars as pl

from assets.records.reading.dates import read_date
from assets.records.reading.values import present

NAIVE, INSTANT = pl.Datetime("us"), pl.Datetime("us", "UTC")
DAY_US = 86_400_000_000
_EXCEL_DAYS_TO_1970 = 25_569
_ISO = "%Y-%m-%d %H:%M:%S"
_TIME = (
    r"^(?:(?<date>.+?)(?:t|,?\s+(?:at\s+)?|_))?"
    r"(?<hour>[0-9]{1,3})[:.h](?<minute>[0-5][0-9])(?:[:.](?<second>[0-5][0-9](?:[.,][0-9]+)?))?"
    r"(?:\s*(?<half>[ap])\.?m\.?)?"
    r"\s*(?<utc>z|utc|gmt)?(?:(?<sign>[-+])(?<offset_h>[01]?[0-9])(?::?(?<offset_min>[0-5][0-9]))?)?$"
)
_COMPACT = r"^((?:19|20)[0-9]{6})[t ]?([0-9]{2})([0-9]{2})([0-9]{2})?(z|[-+][0-9:]+)?$"
_HHMM = r"([0-4][0-9])([0-5][0-9])([0-5][0-9]|h)?"
_MOSTLY = 0.75
_SCHEMA = pl.Schema(
    {"written": NAIVE, "offset_s": pl.Int64(), "is_clock": pl.Boolean(), "given": pl.Boolean()}
)


def _with_colons(text: pl.Series) -> pl.Series:
    """2342 is 23:42, unless the column's other numbers show that they count something, such as seconds."""
    numbers = text.filter(text.str.contains(r"^[0-9]{1,6}h?$"))
    # A spreadsheet drops the zeros in front, so that 0005 is 5. Where some have kept theirs, 5 is no time.
    if numbers.str.contains(r"^[0-9]{4}$").any() and not numbers.str.contains(r"^0[0-9]").any():
        text, numbers = (
            pl.select(
                pl.when(own.str.contains(r"^[0-9]{1,3}$")).then(own.str.zfill(4)).otherwise(own)
            ).to_series()
            for own in (text, numbers)
        )
    alone = "?" if numbers.str.contains(f"^{_HHMM}$").sum() >= _MOSTLY * len(numbers) else ""
    # As in British working timetables, H is half a minute.
    spelt_out = text.str.replace(rf"^(.*[0-9][ t]){alone}{_HHMM}$", "${1}${2}:${3}:${4}")
    return spelt_out.str.replace(r"([0-9]:[0-5][0-9]):h$", "${1}:30")


def _tidy(text: pl.Series, *, dates_only: bool) -> pl.Series:
    text = present(text).str.to_lowercase().str.replace(r"^([0-9]{1,4}|[0-9]{6}|[0-9]{8})[.,]0$", "$1")
    text = text.str.replace(_COMPACT, "${1} ${2}:${3}:${4}${5}")
    return (text if dates_only else _with_colons(text)).str.replace(r":($|z|[-+])", "${1}")


def _split(text: pl.Series, *, dates_only: bool) -> pl.DataFrame:
    parts = text.str.extract_groups(_TIME).struct.unnest().with_columns(text=text)
    if not dates_only:
        return parts
    # 12.06.25 is a date here, and not six minutes past noon.
    has_both = pl.col("date").is_not_null() & ~pl.col("text").str.contains(r"^[a-z]+\.?,? [0-9.]+$")
    return parts.select(
        pl.when(has_both).then(pl.exclude("date", "text")),
        "text",
        date=pl.when(has_both).then("date").otherwise("text"),
    )


def date_texts(text: pl.Series, *, dates_only: bool) -> pl.Series:
    """The date in each value, as `read_date` takes it."""
    return _split(_tidy(text, dates_only=dates_only), dates_only=dates_only)["date"]


def _number(name: str) -> pl.Expr:
    return pl.col(name).str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)


def _read_spellings(text: pl.Series, order: Callable[[], str], *, dates_only: bool) -> pl.DataFrame:
    parts = _split(_tidy(text, dates_only=dates_only), dates_only=dates_only)
    spellings = parts["date"].drop_nulls().unique()
    days = pl.Series([read_date(spelling, order) for spelling in spellings], dtype=pl.Date)
    parts = parts.join(
        pl.DataFrame({"date": spellings, "day": days}), on="date", how="left", maintain_order="left"
    )

    hour, half, value = _number("hour"), pl.col("half"), pl.col("text")
    hour = pl.when(half.is_null()).then(hour).when(hour <= 12).then(hour % 12 + 12 * (half == "p"))
    clock_s = 3600 * hour + 60 * _number("minute") + _number("second").fill_null(0)
    clock_us = (1e6 * clock_s).round().cast(pl.Int64)
    offset_s = (3600 * _number("offset_h") + 60 * _number("offset_min").fill_null(0)).cast(pl.Int64)
    # 0.35 is a spreadsheet's fraction of a day sooner than a time.
    is_clock = pl.col("date").is_null() & clock_us.is_not_null() & ~value.str.contains(r"^0\.[0-9]+$")
    is_unix = value.str.contains(r"^(?:[0-9]{9,10}(?:[.,][0-9]+)?|[0-9]{13})$")
    unix_us = _number("text") * pl.when(_number("text") < 1e11).then(1e6).otherwise(1e3)
    # A whole number of five digits might as well be seconds after midnight.
    is_excel = value.str.contains(r"^[3-6][0-9]{4}(?:[.,][0-9]+)" + ("?$" if dates_only else "$"))
    excel_us = ((_number("text") - _EXCEL_DAYS_TO_1970) * 86_400).round() * 1e6
    written_us = (
        pl.when(is_unix)
        .then(unix_us.round().cast(pl.Int64, strict=False))
        .when(is_excel)
        .then(excel_us.cast(pl.Int64, strict=False))
        .when(is_clock)
        .then(clock_us)
        .otherwise(
            pl.col("day").cast(pl.Int64) * DAY_US + (clock_us.fill_null(0) if dates_only else clock_us)
        )
    )
    return parts.select(
        written=written_us.cast(NAIVE),
        offset_s=pl.when(pl.col("sign") == "-")
        .then(-offset_s)
        .when(pl.col("sign") == "+")
        .then(offset_s)
        .when(is_unix | pl.col("utc").is_not_null())
        .then(0),
        is_clock=is_clock.fill_null(False),
        given=value.is_not_null(),
    ).cast(_SCHEMA)


def read_times(column: pl.Series, order: Callable[[], str], *, dates_only: bool = False) -> pl.DataFrame:
    """For each value: the time as `written`, its `offset_s` if it has one, whether it `is_clock` (a time
    of day alone, written on 1970-01-01), and whether one was `given` at all.
    """
    offset_s = None
    if isinstance(column.dtype, pl.Datetime):
        offset_s = 0 if column.dtype.time_zone else None
        written = column.dt.epoch("us").cast(NAIVE)
        unusual = written.clear(len(written)).is_not_null()
    else:
        # Nearly every file is in ISO 8601, which Polars reads many times faster than a pattern can.
        length = column.str.len_bytes()
        usual = pl.select(pl.when(length == (10 if dates_only else 19)).then(column)).to_series()
        if not dates_only and usual.str.contains("T", literal=True).any():
            usual = usual.str.replace("T", " ", literal=True)
        written = usual.str.to_datetime(
            "%Y-%m-%d" if dates_only else _ISO, time_unit="us", strict=False, cache=dates_only
        )
        unusual = written.is_null() & (length > 0).fill_null(False)
    times = pl.DataFrame({"written": written}).with_columns(
        offset_s=pl.lit(offset_s, pl.Int64), is_clock=False, given=pl.col("written").is_not_null()
    )
    if unusual.any():
        texts = column.filter(unusual).alias("text")
        distinct = texts.unique()
        found = _read_spellings(distinct, order, dates_only=dates_only).with_columns(distinct)
        found = texts.to_frame().join(found, on="text", how="left", maintain_order="left")
        places = unusual.arg_true()
        times = pl.DataFrame([times[name].scatter(places, found[name]) for name in _SCHEMA])
    # Still absurd, but within what time-zone arithmetic can take.
    return times.with_columns(pl.col("written").clip(datetime(1900, 1, 1), datetime(2200, 1, 1)))


def day_start(day: pl.Expr, zone: str) -> pl.Expr:
    """Noon less twelve hours, from which GTFS counts. It is not midnight when the clocks change."""
    noon = (day.cast(NAIVE) + pl.duration(hours=12)).dt.replace_time_zone(
        zone, ambiguous="earliest", non_existent="null"
    )
    return noon.dt.convert_time_zone("UTC") - pl.duration(hours=12)
