"""Puts railML's trains together from their parts, day by day."""

from datetime import date, timedelta
from pathlib import Path

import polars as pl

from assets.base.errors import KnockonError
from assets.base.progress import log
from assets.base.wording import counted
from assets.records.reading.archives import File
from assets.timetables.links import as_links
from assets.timetables.plan import ANY_WEEK, DAY_S, Plan, limit_days, no_trains, note_assumed_day
from assets.timetables.railml.calendars import Calendar
from assets.timetables.railml.elements import Elements, is_true
from assets.timetables.railml.infrastructure import read_places, read_positions
from assets.timetables.railml.parts import chained, read_calls, spans_of
from assets.timetables.railml.ties import blocks_and_turnarounds, connections, through_coaches
from assets.timetables.sources import only_one


def _parts(elements: Elements, calls: pl.DataFrame, calendar: Calendar) -> pl.DataFrame:
    parts = elements.table("railml/trainPart", startDate="date", endDate="date")
    periods = elements.table("trainPart/operatingPeriodRef")
    elements.require_known(periods, "ref", "railml/operatingPeriod")
    return (
        parts.join(periods.select(element="parent", period="ref").unique("element"), on="element", how="left")
        .join(spans_of(calls), left_on="element", right_on="part", how="left")
        .join(calendar.offsets, on="period", how="left")
        .with_columns(
            pl.col("period").fill_null(""), pl.col("day_offset").fill_null(0), is_off=is_true("cancellation")
        )
        .rename({"element": "part", "id": "part_id", "categoryRef": "part_category"})
        .with_columns(part_name=pl.coalesce("trainNumber", "name", "code", "part_id"))
        .drop("parent", "at_line", "name", "code", "trainNumber", "cancellation")
    )


def _members(elements: Elements, parts: pl.DataFrame) -> pl.DataFrame:
    """A row for each part of each train, in order. In a file without trains, each part is one."""
    trains = elements.table("railml/train")
    if trains.is_empty():
        return parts.with_columns(
            run=pl.col("part").cast(pl.String),
            step="part",
            position=1,
            train="part_name",
            is_operational=True,
            categoryRef="part_category",
            train_id=pl.lit(None, pl.String),
        )
    steps = elements.table("train/trainPartSequence", sequence="whole")
    references = elements.table("trainPartSequence/trainPartRef", position="whole")
    elements.require_known(references, "ref", "railml/trainPart")
    is_operational = pl.col("type").ne_missing("commercial")
    return (
        references.select("position", "element", step="parent", part_id="ref")
        .join(steps.select("sequence", "categoryRef", step="element", run="parent"), on="step")
        .join(
            trains.select(
                "trainNumber",
                "name",
                run="element",
                train_id="id",
                is_cancelled=is_true("cancellation"),
                is_operational=is_operational | ~is_operational.any(),
            ),
            on="run",
        )
        .join(parts, on="part_id")
        .sort("run", "sequence", "step", "position", "element")
        .with_columns(
            pl.col("run").cast(pl.String),
            pl.col("categoryRef").fill_null(pl.col("part_category")),
            train=pl.coalesce("trainNumber", "name", "part_name"),
            is_off=pl.col("is_off") | pl.col("is_cancelled"),
        )
    )


def _with_lags(members: pl.DataFrame) -> pl.DataFrame:
    """A part after midnight may start its clock again. If so, a period of its own has the days after."""
    offset_s = DAY_S * pl.col("day_offset")
    steps = members.unique("step", keep="first", maintain_order=True)
    falls_back = (pl.col("start_s") + offset_s < (pl.col("end_s") + offset_s).shift() - DAY_S / 2).fill_null(
        False
    )
    lags = steps.select(
        "step",
        lag=falls_back.cum_sum().over("run").cast(pl.Int32),
        first_period=pl.col("period").first().over("run"),
    )
    return members.join(lags, on="step", maintain_order="left").with_columns(
        days=pl.col("day_offset") + pl.col("lag"),
        lag=pl.when(pl.col("period") != pl.col("first_period")).then("lag").otherwise(0),
    )


def _running(source: str, members: pl.DataFrame, calendar: Calendar, days: list[date]) -> pl.DataFrame:
    """A row for each member on each of the `days` on which it runs."""
    periods = calendar.days(day + timedelta(lag) for day in days for lag in members["lag"].unique())
    sizes = members.join(periods.group_by("period").len(), on="period")["len"].cast(pl.Int64)
    limit_days(source, int(sizes.sum()), "train parts")
    day = pl.col("day")
    return (
        members.join(periods, on="period", maintain_order="left")
        .filter(day >= pl.col("startDate").fill_null(day), day <= pl.col("endDate").fill_null(day))
        .with_columns(service_date=day - pl.duration(days="lag"))
        .filter(pl.col("service_date").is_in(days))
    )


def _on_days(source: str, members: pl.DataFrame, calendar: Calendar, day: date | None) -> pl.DataFrame:
    dated = [] if day else calendar.span()
    running = _running(source, members, calendar, [day] if day else dated or ANY_WEEK)
    if not running["is_operational"].any():
        if day and not calendar.span():
            raise KnockonError(f"{source}: has no trains on {day}, a {day:%A}.")
        others = calendar.days(calendar.span()).join(members, on="period", how="semi")["day"]
        raise no_trains(source, day, others)
    if day or dated:
        return running
    busiest = max(ANY_WEEK, key=lambda day: (running["service_date"] == day).sum())
    note_assumed_day(source, busiest)
    return running.filter(service_date=busiest)


def _runs(elements: Elements, leading: pl.DataFrame) -> pl.DataFrame:
    categories = elements.table("railml/category").select(
        categoryRef="id", category=pl.coalesce("code", "abbreviation", "name", "id")
    )
    return (
        leading.group_by("service_date", "run", maintain_order=True)
        .agg(
            pl.col("train", "line", "categoryRef").drop_nulls().first(),
            pl.col("in_utc").any(),
            "part",
            "days",
            pattern=pl.format("{}+{}", "part", "days").str.join(" "),
        )
        .join(categories, on="categoryRef", how="left")
        .drop("categoryRef")
    )


def read_railml(files: list[File], encoding: str | None, day: date | None, scratch: Path) -> Plan:
    elements = Elements(only_one(files), encoding, scratch)
    if elements.table("railml/trainPart").is_empty():
        raise KnockonError(f"{elements.name}: has no timetable: there is no trainPart in it.")
    calendar, calls = Calendar(elements), read_calls(elements)
    places, spellings = read_places(elements, calls["ocpRef"].unique())
    members = _with_lags(_members(elements, _parts(elements, calls, calendar)))
    if n_cancelled := members.filter("is_off")["part"].n_unique():
        log.warning("%s: left out %s marked as cancelled.", elements.name, counted(n_cancelled, "train part"))
    running = _on_days(elements.name, members.filter(~pl.col("is_off")), calendar, day)
    operational = running.filter("is_operational")
    # Coupled parts share their times, so the one in front stands for the train.
    runs = _runs(elements, operational.unique(["service_date", "step"], keep="first", maintain_order=True))
    patterns = runs.unique("pattern").select("pattern", "part", "days").explode("part", "days")
    periods = calendar.days(runs["service_date"].unique()).rename({"day": "service_date"})
    blocks, turnarounds = blocks_and_turnarounds(elements, operational, periods)
    links = as_links(turnarounds, through_coaches(running), connections(elements, calls, running, periods))
    names = dict(places.select("ocpRef", "location").rows())
    return Plan(
        chained(calls, patterns).join(places, on="ocpRef", maintain_order="left"),
        runs.drop("part", "days").join(blocks, on=["service_date", "run"], how="left"),
        links.with_columns(pl.col("from_location", "to_location").replace(names)),
        spellings,
        read_positions(elements, places),
        links_make_blocks=False,
    )
