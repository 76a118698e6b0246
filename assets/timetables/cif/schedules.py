"""Reads CIF schedules and associations. Several files are a full extract and its updates."""

from contextlib import ExitStack
from datetime import date
from pathlib import Path

import polars as pl

from assets.base.progress import log
from assets.base.wording import counted
from assets.records.reading.archives import File
from assets.records.reading.encodings import as_utf8
from assets.timetables.cif.records import field, records_of, refuse, with_fields
from assets.timetables.links import as_links
from assets.timetables.plan import DAY_S, Plan, limit_days, no_trains, spellings_of, weekly_days

_NOT_TRAINS = pl.col("status").is_in(["B", "5", "S", "4"]) | pl.col("category").is_in(["BR", "BS", "SS"])
_PATTERN = pl.format("{}:{}", "file", "schedule")


def _extracted(file: File) -> tuple[bytes, ...]:
    """When its header says that it was made, as DDMMYYHHMM."""
    header = next((line for line in file.head(4000).splitlines() if line.startswith(b"HD")), b"")
    return header[26:28], header[24:26], header[22:24], header[28:32]


def _headings(files: list[File]) -> pl.DataFrame:
    """All records but those of a run's locations."""
    kinds = ["TI", "TA", "AA", "BS", "LO"]
    return pl.concat(
        [
            records.filter(pl.col("kind").is_in(kinds))
            .select("file", "line", "kind", "schedule", "text")
            # Copied, since a slice of text keeps its whole block in memory.
            .with_columns(pl.col("text").str.pad_end(81))
            for file in files
            for records in records_of(file, checked=True)
        ]
    )


def _current(records: pl.DataFrame, key: list[str], first_date: int) -> pl.DataFrame:
    """Schedules or associations with their periods, as later revisions and deletions leave them."""
    records = with_fields(
        records,
        transaction=(3, 1, "transaction"),
        start=(first_date, 6, "date"),
        end=(first_date + 6, 6, "date"),
        weekdays=(first_date + 12, 7, "weekdays"),
        term=(80, 1, "term"),
    )
    is_deleted = pl.col("transaction") == "D"
    lacks = pl.any_horizontal(pl.col("transaction", "start", "term", key[0]).is_null()) | (
        ~is_deleted & pl.any_horizontal(pl.col("end", "weekdays").is_null())
    )
    refuse(records, lacks, pl.format("the {} record is incomplete", "kind"))
    return (
        records.unique([*key, "start", "term"], keep="last", maintain_order=True)
        .filter(~is_deleted)
        .drop("text")
    )


def _in_force(source: str, periods: pl.DataFrame, key: list[str], day: date | None) -> pl.DataFrame:
    """By day. A cancellation (C) beats a new schedule (N), then an overlay (O), then the permanent one."""
    days = weekly_days(source, periods.with_row_index("place").with_columns(begun="start"), day)
    best = days.sort("term", "begun", "place", descending=[False, True, True]).unique(
        [*key, "service_date"], keep="first"
    )
    return best.filter(pl.col("term") != "C")


def _runs(source: str, headings: pl.DataFrame, day: date | None) -> pl.DataFrame:
    basic = headings.filter(kind="BS").with_columns(
        pattern=_PATTERN, train=field(4, 6), status=field(30, 1), category=field(31, 2), service=field(42, 8)
    )
    schedules = _current(basic, ["train"], 10)
    has_calls = pl.col("pattern").is_in(headings.filter(kind="LO").select(_PATTERN).to_series().implode())
    refuse(
        schedules,
        ~has_calls & (pl.col("term") != "C"),
        pl.format("the schedule of {} has no locations", "train"),
    )
    running = _in_force(source, schedules, ["train"], day)
    trains = running.filter(~_NOT_TRAINS.fill_null(False))
    if trains.is_empty():
        periods = schedules.filter(pl.col("term") != "C", ~_NOT_TRAINS.fill_null(False))
        weeks = periods.select("start", "end", "weekdays").unique()
        raise no_trains(source, day, weekly_days(source, weeks, None)["service_date"].unique())
    if n_others := running["train"].n_unique() - trains["train"].n_unique():
        log.warning("%s: left out %s by bus or ship.", source, counted(n_others, "service"))
    return trains.select("service_date", "pattern", "train", "category", run="train", line="service")


def _calls_in(records: pl.DataFrame) -> pl.DataFrame:
    allowances = ("engineering_s", "pathing_s", "performance_s")

    def at(*starts: int) -> dict[str, tuple[int, int, str]]:
        return {name: (start, 2, "allowance") for name, start in zip(allowances, starts, strict=True)}

    origins = with_fields(records.filter(kind="LO"), departure_s=(11, 5, "time"), **at(26, 28, 42))
    between = with_fields(
        records.filter(kind="LI"),
        arrival_s=(11, 5, "time"),
        departure_s=(16, 5, "time"),
        pass_s=(21, 5, "time"),
        **at(55, 57, 59),
    )
    ends = with_fields(records.filter(kind="LT"), arrival_s=(11, 5, "time"))
    calls = (
        pl.concat([origins, between, ends], how="diagonal").sort("line").with_columns(location=field(3, 7))
    )
    is_untimed = pl.all_horizontal(pl.col("arrival_s", "departure_s", "pass_s").is_null())
    refuse(
        calls,
        is_untimed | pl.col("location").is_null(),
        pl.format("the {} record lacks its place or time", "kind"),
    )
    return calls.select(
        "schedule",
        "arrival_s",
        location=pl.col("location").cast(pl.Categorical),
        departure_s=pl.coalesce("pass_s", "departure_s"),
        passes=pl.col("pass_s").is_not_null(),
        track=pl.when(pl.col("kind") == "LI").then(field(34, 3)).otherwise(field(20, 3)).cast(pl.Categorical),
        allowance_s=pl.sum_horizontal(allowances),
    )


def _calls(files: list[File], runs: pl.DataFrame) -> pl.DataFrame:
    """An allowance is spare time on the way to the next location."""
    wanted = (
        runs["pattern"]
        .unique()
        .to_frame()
        .with_columns(
            pl.col("pattern")
            .str.extract_groups(r"(?s)^(?<file>.*):(?<schedule>[0-9]+)$")
            .alias("parts")
            .struct.unnest()
        )
        .cast({"schedule": pl.UInt32})
    )
    parts, n_calls = [], 0
    for file in files:
        own = wanted.filter(file=file.name).drop("file")
        for records in records_of(file, checked=False):
            calls = _calls_in(records.join(own, on="schedule", how="semi"))
            parts.append(calls.join(own, on="schedule", maintain_order="left"))
            n_calls += calls.height
            limit_days(file.name, n_calls, "calls")
    planned_s = (
        pl.coalesce("arrival_s", "departure_s") - pl.coalesce("departure_s", "arrival_s").shift()
    ) % DAY_S
    spare_s = pl.col("allowance_s").shift()
    return pl.concat(parts).with_columns(
        pl.col("location", "track").cast(pl.String),
        run_s=pl.when(spare_s > 0).then((planned_s - spare_s).clip(0)),
    )


def _associations(source: str, headings: pl.DataFrame, runs: pl.DataFrame, day: date | None) -> pl.DataFrame:
    """A next working (NP) or dividing portion (VV) waits for the main train, as that does for a join."""
    key = ["main", "other", "location", "suffixes"]
    records = headings.filter(kind="AA").with_columns(
        main=field(4, 6),
        other=field(10, 6),
        category=field(35, 2),
        when=field(37, 1),
        location=field(38, 7),
        suffixes=field(45, 2),
    )
    found = _in_force(source, _current(records, key, 16), key[:3], day).filter(
        pl.col("category").is_in(["NP", "VV", "JJ"])
    )
    found = found.join(runs.select("service_date", main="run"), on=["service_date", "main"], how="semi")
    is_overnight = pl.col("when").is_in(["N", "P"]).fill_null(False)
    if n_overnight := found.filter(is_overnight).select(key).n_unique():
        log.warning(
            "%s: left out %s with a train of another day, as each day is forecast alone.",
            source,
            counted(n_overnight, "association"),
        )
    joins = pl.col("category") == "JJ"
    return as_links(
        found.filter(~is_overnight)
        .sort("place")
        .select(
            "service_date",
            kind=pl.lit("turnaround"),
            from_run=pl.when(joins).then("other").otherwise("main"),
            to_run=pl.when(joins).then("main").otherwise("other"),
            from_location="location",
            to_location="location",
        )
    )


def read_cif(given: list[File], encoding: str | None, day: date | None, scratch: Path) -> Plan:
    with ExitStack() as stack:
        files = sorted(
            (stack.enter_context(as_utf8(file, encoding, scratch)) for file in given), key=_extracted
        )
        source, headings = files[0].name, _headings(files)
        runs = _runs(source, headings, day)
        calls = _calls(files, runs)
    places = (
        headings.filter(pl.col("kind").is_in(["TI", "TA"]))
        .select(
            location=pl.coalesce(pl.when(pl.col("kind") == "TA").then(field(73, 7)), field(3, 7)),
            name=field(19, 26),
            stanox=field(45, 5).replace("00000", None),
            location_code=field(54, 3),
            short_name=field(57, 16),
        )
        .unique("location", keep="last")
        .join(calls.select("location").unique(), on="location")
    )
    return Plan(
        calls.join(
            places.select("location", "location_code"), on="location", how="left", maintain_order="left"
        ),
        runs,
        _associations(source, headings, runs, day),
        spellings_of(places, "name", "short_name", "location_code", "stanox"),
    )
