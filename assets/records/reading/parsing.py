"""From a table's cells to events with typed fields, and to findings about the rows that are at fault."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from assets.base.threads import one_ahead
from assets.records.options import ReadOptions
from assets.records.reading import values
from assets.records.reading.dates import infer_date_order
from assets.records.reading.findings import apply_rules, finding
from assets.records.reading.grid import DAMAGED, ROW, SHORT, plain
from assets.records.reading.mapping import EVENT_KINDS, EVENT_WORDS, LABELS, STATED
from assets.records.reading.mbta import align_departures
from assets.records.reading.stops import ends_of_runs, fold_passes, without_layovers
from assets.records.reading.table import Table
from assets.records.reading.times import DAY_US, INSTANT, NAIVE, date_texts, day_start, read_times
from quality_checks.row_rules import Reason

EVENT = pl.Enum(EVENT_KINDS)

_SHARED = ("service_date", "train", "location", "sequence", "passing", "category", "line", "block")
_BY_SIDE = ("track", "planned_track", "cancelled", "delay_s")  # a stop may have these for each event
_MAX_WHOLE = 2.0**53


@dataclass(frozen=True)
class Parsed:
    """Each of `n_rows` rows has events, is a finding that is `set_aside`, or is one of `n_folded`."""

    events: pl.DataFrame
    findings: pl.DataFrame
    n_rows: int
    n_folded: int  # arrivals that are one pass with the departure after them


class Parser:
    """Reads one table. What one value leaves open, such as the order of day and month, the file settles."""

    def __init__(self, table: Table, options: ReadOptions, zone: str) -> None:
        self._table, self._mapping, self._options, self._zone = (
            table,
            table.completed_mapping(),
            options,
            zone,
        )
        self._stated = [name for name in STATED if name in self._mapping.fields]
        self._delay_unit_s = 60 if self._mapping.delay_in_minutes else 1
        self._event_words = {word: kind for kind, words in EVENT_WORDS.items() for word in words.split()}
        self._event_words |= {word.lower(): kind for word, kind in self._mapping.events.items()}

    def _cells(self) -> Iterator[pl.DataFrame]:
        batches = self._table.grid.batches(self._table.columns(self._mapping), self._mapping.rows)
        if self._table.layout.name == "mbta" and (whole := list(batches)):
            batches = iter([align_departures(pl.concat(whole))])
        for cells in batches:
            absent = {plain(column) for column in self._mapping.columns()} - set(cells.columns)
            yield cells.with_columns(pl.lit(None, pl.String).alias(name) for name in absent)

    def _fields(self, cells: pl.DataFrame) -> pl.DataFrame:
        """A row per event, with each field as the file has it."""
        mapped = self._mapping.fields

        def field(*names: str) -> pl.Expr:
            found = [mapped[name].expression() for name in names if name in mapped]
            return found[0] if found else pl.lit(None, pl.String)

        shared = {name: field(name) for name in (*_SHARED, *self._stated)} | {
            "row": pl.col(ROW),
            "short": pl.col(SHORT),
        }
        if self._mapping.event:
            own = {name: field(name) for name in ("event", "planned", "actual", *_BY_SIDE)}
            return cells.select(**shared, **own)
        kinds = [
            cells.select(
                **shared,
                event=pl.lit(kind),
                **{name: field(f"{kind}_{name}", name).cast(pl.String) for name in _BY_SIDE},
                planned=field(f"planned_{kind}").cast(pl.String),
                actual=field(f"actual_{kind}").cast(pl.String),
            )
            for kind in EVENT_KINDS
        ]
        events = pl.concat(kinds).sort("row", maintain_order=True)
        planned, actual, row = _given(events["planned"]), _given(events["actual"]), events["row"]
        # A row with no plan at all keeps one event, so that it is reported.
        unplanned = ~row.is_in(row.filter(planned).implode()) & (events["event"] == "arrival")
        return events.filter(planned | actual | unplanned)

    def _every_value(self, *names: str) -> Iterator[tuple[str, pl.DataFrame]]:
        for fields in map(self._fields, self._cells()):
            for name in names:
                yield (
                    name,
                    fields.select("row", text=pl.col(name).cast(pl.String)).unique("text", keep="first"),
                )

    @cached_property
    def _date_order(self) -> str:
        if given := self._options.date_order or self._mapping.date_order:
            return given
        dates = pl.concat(
            found.with_columns(text=date_texts(found["text"], dates_only=name == "service_date"))
            .group_by("text")
            .min()
            for name, found in self._every_value("service_date", "planned", "actual")
        )
        first_rows = dates.drop_nulls().group_by("text").min().sort("row", "text")
        return infer_date_order(self._table.grid.name, dict(first_rows.rows()))

    @cached_property
    def _ends(self) -> pl.DataFrame:
        return ends_of_runs(map(self._fields, self._cells()))

    @cached_property
    def _decimal(self) -> str:
        if given := self._options.decimal or self._table.grid.decimal:
            return given
        names = ["delay_s", "sequence", *(["planned"] if self._mapping.planned_in_seconds else [])]
        found = pl.concat(found for _, found in self._every_value(*names)).sort("row")
        return values.infer_decimal(
            self._table.grid.name, found.with_columns(text=values.present(found["text"]))
        )

    def _numbers(self, text: pl.Series) -> pl.Series:
        return values.read_numbers(values.present(text), lambda: self._decimal)

    def _delays(self, text: pl.Series) -> pl.Series:
        unit = "min" if self._mapping.delay_in_minutes else "s|sec"
        numbers = self._numbers(text.str.replace(rf"(\d)\s*(?:{unit})\s*$", "$1"))
        return numbers.fill_null(values.read_durations_s(values.present(text)) / self._delay_unit_s)

    def _events(self, text: pl.Series) -> pl.Series:
        words = values.trimmed(text).str.to_lowercase().str.strip_suffix(".")
        return words.replace_strict(self._event_words, default=None, return_dtype=pl.String).cast(EVENT)

    def _wall(self, instant: pl.Expr) -> pl.Expr:
        return instant.dt.convert_time_zone(self._zone).dt.replace_time_zone(None)

    def _service_dates(self, column: pl.Series) -> pl.DataFrame:
        times = read_times(column, lambda: self._date_order, dates_only=True)
        written = pl.col("written")
        if times["offset_s"].is_not_null().any():
            # Local midnight given in UTC falls on the day before.
            local = self._wall((written - pl.duration(seconds="offset_s")).dt.replace_time_zone("UTC"))
            written = pl.when(written.dt.epoch("us") % DAY_US != 0).then(local).fill_null(written)
        return times.select(service_date=written.dt.date(), service_date_given="given")

    def _times(self, name: str, column: pl.Series, days: pl.Series) -> pl.DataFrame:
        """`NAME_wall` is local time. `NAME` is the instant, where the file's offset already settles it."""
        if name == "planned" and self._mapping.planned_in_seconds:
            seconds = values.by_distinct(column, self._numbers).clip(-1e9, 1e9)
            start = day_start(pl.col("day"), self._zone).dt.replace_time_zone(None)
            times = pl.DataFrame({"day": days, "seconds": seconds, "given": _given(column)}).select(
                "given", written=start + pl.duration(seconds="seconds"), offset_s=0, is_clock=False
            )
        else:
            times = read_times(column, lambda: self._date_order)
        written = pl.col("written")
        if name == "planned":
            on_the_day = pl.lit(days).cast(NAIVE) + written.dt.epoch("us").cast(pl.Duration("us"))
            written = pl.when("is_clock").then(on_the_day).otherwise(written)
        instant, wall = pl.lit(None, INSTANT), written
        if times["offset_s"].is_not_null().any():
            instant = (written - pl.duration(seconds="offset_s")).dt.replace_time_zone("UTC")
            # A time of day can only be placed later, by the local clock.
            instant = pl.when(~pl.col("is_clock")).then(instant)
            wall = self._wall(instant).fill_null(pl.when(pl.col("offset_s").is_null()).then(written))
        return times.select(
            wall.alias(f"{name}_wall"),
            instant.alias(name),
            pl.col("is_clock").alias(f"{name}_is_clock"),
            pl.col("given").alias(f"{name}_given"),
        )

    def _numeric(
        self, name: str, column: pl.Series, read: Callable[[pl.Series], pl.Series]
    ) -> list[pl.Series]:
        numbers = values.plain_integers(column)
        given = _given(column) if numbers is None else numbers.is_not_null()
        numbers = values.by_distinct(column, read) if numbers is None else numbers
        return [numbers.alias(name), given.alias(f"{name}_given")]

    def _typed(self, fields: pl.DataFrame) -> pl.DataFrame:
        read = values.by_distinct
        days = self._service_dates(fields["service_date"])
        number, numbered = self._numeric("sequence", fields["sequence"], self._numbers)
        is_whole = (number % 1 == 0) & (number.abs() < _MAX_WHOLE)
        delay, delayed = self._numeric("delay_s", fields["delay_s"], self._delays)
        return fields.select(
            "row",
            *(read(fields[name], values.names).alias(name) for name in ("train", "location")),
            *(read(fields[name], _labels).alias(name) for name in LABELS),
            *(read(fields[name], values.trimmed).alias(name) for name in self._stated),
            *(read(fields[name], _flags).alias(name) for name in ("cancelled", "passing")),
            numbered,
            delayed,
            _given(fields["cancelled"]).alias("cancelled_given"),
            *days,
            *self._times("planned", fields["planned"], days["service_date"]),
            *self._times("actual", fields["actual"], days["service_date"]),
            event=read(fields["event"], self._events),
            delay_s=delay * self._delay_unit_s,
            sequence=pl.when(is_whole).then(number).cast(pl.Int64),
        )

    def _parse(self, cells: pl.DataFrame) -> Parsed:
        skipped = pl.coalesce(
            pl.when(pl.col(DAMAGED).is_not_null()).then(pl.lit(Reason.DAMAGED.value)),
            *(pl.when(skip.holds()).then(pl.lit(skip.reason)) for skip in self._mapping.skip),
        )
        cells = cells.with_columns(skipped.alias("_skipped"))
        unwanted = cells.filter(pl.col("_skipped").is_not_null()).select("_skipped", DAMAGED, row=ROW)
        fields = self._fields(cells.filter(pl.col("_skipped").is_null()))
        if self._mapping.whole_runs and not self._mapping.event:
            fields = without_layovers(fields, self._ends)
        events, faults = apply_rules(fields, self._typed(fields))
        events, n_folded = fold_passes(events)
        by_stop = self._mapping.event is None
        events = events.select(
            pl.exclude("^.*_given$", "passing", "sequence", "cancelled"),
            cancelled=pl.col("cancelled").fill_null(False),
            # A stop's number orders its events but cannot be theirs, as they are two.
            order="sequence",
            sequence=pl.lit(None, pl.Int64) if by_stop else "sequence",
            leads_row=pl.col("row").ne_missing(pl.col("row").shift()),
            in_order=self._mapping.in_order,
            zone=pl.lit(self._zone),
        )
        findings = pl.concat([finding(unwanted, pl.col("_skipped"), pl.col(DAMAGED), set_aside=True), faults])
        return Parsed(events, findings, cells.height, n_folded)

    def batches(self) -> Iterator[Parsed]:
        return map(self._parse, one_ahead(self._cells()))


def _given(column: pl.Series) -> pl.Series:
    return values.by_distinct(column, lambda text: values.present(text).is_not_null()).fill_null(False)


def _labels(text: pl.Series) -> pl.Series:
    return values.names(values.present(text))


def _flags(text: pl.Series) -> pl.Series:
    return values.read_flags(values.present(text))
