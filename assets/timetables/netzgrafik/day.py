"""Rolls a Netzgrafik's periodic lines out over a day."""

from bisect import bisect_left
from collections import defaultdict
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from assets.base.errors import KnockonError
from assets.base.progress import log
from assets.base.wording import counted
from assets.records.reading.archives import File
from assets.timetables.links import LINK, as_links
from assets.timetables.netzgrafik.document import (
    Category,
    Document,
    TimeCategory,
    Trainrun,
    read_netzgrafik_file,
)
from assets.timetables.netzgrafik.routes import End, Leg, Network, times
from assets.timetables.plan import ANY_WEEK, Plan, limit_days, note_assumed_day, spellings_of, told_apart
from assets.timetables.sources import only_one

_DAY = 24 * 60
_ALWAYS = TimeCategory(id=-1)

Timed = list[tuple[float, str]]  # minutes, and the run


def _runs_at(hours: TimeCategory, minute: float) -> bool:
    spans = hours.day_time_interval
    return not spans or any(
        (minute - span.start) % _DAY < ((span.to - span.start) % _DAY or _DAY) for span in spans
    )


class _Day:
    def __init__(self, document: Document, day: date, source: str) -> None:
        self._day, self._source, self._metadata = day, source, document.metadata
        self._network, self._nodes = Network(document), {node.id: node for node in document.nodes}
        self.places = pl.DataFrame(
            [
                (
                    node.id,
                    node.full_name or None,
                    node.betriebspunkt_name or None,
                    node.position_x,
                    node.position_y,
                )
                for node in self._nodes.values()
            ],
            {
                "node": pl.Int64,
                "name": pl.String,
                "location_code": pl.String,
                "x": pl.Float64,
                "y": pl.Float64,
            },
            orient="row",
        ).with_columns(
            location=told_apart(
                pl.coalesce("name", "location_code", "node"), pl.col("location_code"), pl.col("node")
            )
        )
        self._location = dict(self.places.select("node", "location").rows())
        self._arrivals: dict[End, Timed] = defaultdict(list)
        self._departures: dict[End, Timed] = defaultdict(list)
        self._n_calls = 0
        self.calls: list[dict[str, Any]] = []
        self.runs: list[dict[str, Any]] = []
        self.links: list[dict[str, Any]] = []

    def _add_calls(self, pattern: str, route: list[Leg], category: Category) -> None:
        minutes = [None, *(minute for leg in times(route) for minute in leg), None]
        for place, end in enumerate([route[0].start, *(leg.end for leg in route)]):
            arrival, departure = minutes[2 * place : 2 * place + 2]
            stop = self._nodes[end[0]].trainrun_category_haltezeiten.get(category.fach_category)
            is_end = arrival is None or departure is None
            self.calls.append(
                {
                    "pattern": pattern,
                    "node": end[0],
                    "arrival_s": arrival if arrival is None else round(60 * arrival),
                    "departure_s": departure if departure is None else round(60 * departure),
                    "passes": end in self._network.non_stop and not is_end,
                    "dwell_s": 60 * stop.haltezeit if stop and stop.haltezeit and not stop.no_halt else None,
                }
            )

    def _add_runs(
        self, route: list[Leg], trainrun: Trainrun, category: Category, hours: TimeCategory
    ) -> None:
        period = next(one for one in self._metadata.trainrun_frequencies if one.id == trainrun.frequency_id)
        pattern, minutes = str(len(self.calls)), times(route)
        self._add_calls(pattern, route, category)
        line = f"{category.short_name} {trainrun.name}".strip() or None
        first = (minutes[0][0] + period.offset) % period.frequency
        for start in np.arange(first, _DAY, period.frequency).tolist():
            if not _runs_at(hours, start):
                continue
            run, shift = str(len(self.runs)), start - minutes[0][0]
            hour, minute = divmod(int(start), 60)
            name = f"{line or trainrun.id} {self._location[route[0].start[0]]} {hour:02d}:{minute:02d}"
            self.runs.append(
                {
                    "run": run,
                    "pattern": pattern,
                    "train": name,
                    "line": line,
                    "category": category.short_name or None,
                    "shift_s": float(round(60 * shift)),
                }
            )
            for leg, (departure, arrival) in zip(route, minutes, strict=True):
                self._departures[leg.start].append((round(departure + shift, 6), run))
                self._arrivals[leg.end].append((round(arrival + shift, 6), run))
            self._n_calls += len(route)
        limit_days(self._source, self._n_calls, "calls")

    def _link(self, kind: str, coming: End, going: End, minutes: float) -> None:
        """Each arrival with the first departure that it can make, and each departure with one arrival."""
        departures = self._departures[going]
        feeders = {
            bisect_left(departures, (round(at + minutes, 6), "")): run for at, run in self._arrivals[coming]
        }
        location = self._location[coming[0]] if kind == "connection" else None
        self.links += [
            {
                "service_date": self._day,
                "kind": kind,
                "from_run": run,
                "to_run": departures[place][1],
                "from_location": location,
                "to_location": location,
                "minimum_s": 60 * max(minutes, 0),
            }
            for place, run in feeders.items()
            if place < len(departures)
        ]

    def add(self, trainrun: Trainrun) -> None:
        category = next(one for one in self._metadata.trainrun_categories if one.id == trainrun.category_id)
        hours = next(
            (
                one
                for one in self._metadata.trainrun_time_categories
                if one.id == trainrun.trainrun_time_category_id
            ),
            _ALWAYS,
        )
        if hours.weekday and self._day.isoweekday() not in hours.weekday:
            return
        for route in self._network.routes(trainrun.id):
            self._add_runs(route, trainrun, category, hours)
            if trainrun.direction != "one_way":
                self._add_runs([leg.turned() for leg in reversed(route)], trainrun, category, hours)
                for terminus in (route[0].start, route[-1].end):
                    self._link("turnaround", terminus, terminus, category.minimal_turnaround_time)

    def connect(self) -> None:
        for coming, going in self._network.connections:
            self._link("connection", coming, going, self._nodes[coming[0]].connection_time or 0)


def read_netzgrafik(files: list[File], encoding: str | None, day: date | None, scratch: Path) -> Plan:
    file = only_one(files)
    document = read_netzgrafik_file(file, encoding, scratch)
    if not day:
        note_assumed_day(file.name, day := ANY_WEEK[0])
    occasional = {one.id for one in document.metadata.trainrun_time_categories if not one.weekday}
    if n_occasional := sum(
        trainrun.trainrun_time_category_id in occasional for trainrun in document.trainruns
    ):
        log.warning(
            "%s: %s with no stated weekdays are taken to run.", file.name, counted(n_occasional, "trainrun")
        )
    rolled = _Day(document, day, file.name)
    for trainrun in document.trainruns:
        rolled.add(trainrun)
    rolled.connect()
    if not rolled.runs:
        raise KnockonError(f"{file.name}: has no trains on {day}, a {day:%A}.")
    calls = pl.DataFrame(rolled.calls, infer_schema_length=None)
    return Plan(
        calls.join(rolled.places, on="node", maintain_order="left"),
        pl.DataFrame(rolled.runs, infer_schema_length=None).with_columns(service_date=day),
        as_links(pl.DataFrame(rolled.links, LINK)),
        spellings_of(rolled.places, "name", "location_code"),
        rolled.places.select("location", east="x", north=-pl.col("y"), system=pl.lit("drawing")),
    )
