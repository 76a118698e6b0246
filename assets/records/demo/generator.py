"""Simulated days as records, with the flaws that real records have."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from random import Random

import polars as pl

from assets.base.errors import KnockonError
from assets.records.demo import railway
from assets.records.demo.luck import draw_luck, undisturbed
from assets.records.demo.services import SERVICES, Service
from assets.records.demo.simulation import Day, Fault, Journey
from assets.records.demo.timetable import Train, trains_of_day

# Clock columns start as seconds since midnight.
_RECORDS = pl.Schema(
    {
        "service_date": pl.Date,
        "train": pl.String,
        "sequence": pl.Int64,
        "location": pl.String,
        "event": pl.String,
        "track": pl.String,
        "category": pl.String,
        "line": pl.String,
        "block": pl.String,
        "planned": pl.Int64,
        "actual": pl.Int64,
        "cancelled": pl.Boolean,
    }
)
_CAUSES = pl.Schema(
    {
        "service_date": pl.Date,
        "location": pl.String,
        "causing_train": pl.String,
        "affected_train": pl.String,
        "cause": pl.String,
        "seconds": pl.Int64,
    }
)
_FAULTS = pl.Schema(
    {
        "service_date": pl.Date(),
        "from_location": pl.String(),
        "to_location": pl.String(),
        "start": pl.Int64(),
        "end": pl.Int64(),
        "trains": pl.List(pl.String),
        "delays_s": pl.List(pl.Int64),
    }
)


@dataclass(frozen=True)
class DemoRailway:
    """Times are local to TIMEZONE, without an offset, in whole seconds."""

    records: pl.DataFrame  # in the record format
    causes: pl.DataFrame  # for how many seconds one train held another at a location, and by what cause
    faults: pl.DataFrame  # one row for each incident, with the trains that it delayed and by how much


def generate(
    days: int = 60,
    seed: int = 1,
    *,
    timetable: Sequence[Service] = SERVICES,
    flaws: bool = True,
    day_effect: bool = True,
    faults: bool = True,
    delays: bool = True,
) -> DemoRailway:
    """The records of `days` days from FIRST_DAY on. A day does not depend on how many others are asked for.

    `flaws` are cancellations, missing times and wrong timestamps. Without `day_effect` and `faults`, primary
    delays follow the planted distributions exactly. Without `delays`, nothing disturbs any train.
    A train has the same luck in every `timetable`, such as those of TIMETABLES.
    """
    if days < 1:
        raise KnockonError(f"The demo needs at least one day, not {days}.")
    records: list[tuple] = []
    causes: list[tuple] = []
    incidents: list[tuple] = []
    weekday_trains, weekend_trains = (trains_of_day(timetable, weekend) for weekend in (False, True))
    for service_date in (railway.FIRST_DAY + timedelta(offset) for offset in range(days)):
        # A stream for each purpose, so that one switch does not redraw what the others govern.
        for_flaws, for_severity, for_fault = (
            Random(f"{seed} {service_date} {purpose}") for purpose in ("flaws", "severity", "fault")
        )
        fault = _fault(for_fault) if faults and delays else None
        severity = _severity(for_severity) if day_effect else 1.0
        running, cancelled = {}, []
        for train in weekend_trains if service_date.weekday() >= 5 else weekday_trains:
            for_train = Random(f"{seed} {service_date} {train.number}")
            if for_train.random() < railway.CANCELLED_SHARE and flaws:
                cancelled.append(train)
            else:
                running[train] = draw_luck(train, for_train, severity) if delays else undisturbed(train)
        day = Day(running, fault)
        day.run()

        for journey in day.journeys.values():
            actual_s = _as_detected(journey, for_flaws) if flaws else journey.actual_s
            records += _rows(service_date, journey.train, actual_s, cancelled=False)
        for train in cancelled:
            records += _rows(service_date, train, [None] * len(train.movements), cancelled=True)
        causes += [(service_date, *hold, seconds) for hold, seconds in day.held_s.items() if seconds]
        if fault:
            delayed = day.fault_delays_s
            incidents.append((service_date, *railway.FAULTY_SECTION, *fault, [*delayed], [*delayed.values()]))
    return DemoRailway(
        _frame(records, _RECORDS, "planned", "actual"),
        _frame(causes, _CAUSES),
        _frame(incidents, _FAULTS, "start", "end"),
    )


def _severity(random: Random) -> float:
    ordinary = random.lognormvariate(0, railway.DAY_SEVERITY_SIGMA)
    return ordinary * (railway.BAD_DAY_SEVERITY if random.random() < railway.BAD_DAY_PROBABILITY else 1)


def _fault(random: Random) -> Fault | None:
    if random.random() >= railway.FAULT_PROBABILITY:
        return None
    start_s = random.randrange(7 * 3600, 20 * 3600)
    return Fault(start_s, start_s + railway.FAULT_DURATION.draw_s(random))


def _as_detected(journey: Journey, random: Random) -> list[int | None]:
    detected: list[int | None] = list(journey.actual_s)
    for index, actual_s in enumerate(journey.actual_s):
        luck = random.random()
        if luck < railway.BAD_TIMESTAMP_SHARE:
            detected[index] = actual_s + random.choice((-1, 1)) * random.randrange(120, 900)
        elif luck < railway.BAD_TIMESTAMP_SHARE + railway.MISSING_SHARE:
            detected[index] = None
    return detected


def _rows(
    service_date: date, train: Train, actual_s: Sequence[int | None], *, cancelled: bool
) -> list[tuple]:
    labels = (train.service.category, train.service.line, train.block)
    events = zip(train.movements, train.planned_s, actual_s, strict=True)
    return [
        (service_date, train.number, sequence, *movement[:3], *labels, *times, cancelled)
        for sequence, (movement, *times) in enumerate(events, start=1)
    ]


def _frame(rows: list[tuple], schema: pl.Schema, *clock_columns: str) -> pl.DataFrame:
    """The rows as a frame, with seconds since midnight turned into times."""
    midnight = pl.col("service_date").cast(pl.Datetime("us"))
    return pl.DataFrame(rows, schema, orient="row").with_columns(
        (midnight + pl.duration(seconds=name)).alias(name) for name in clock_columns
    )
