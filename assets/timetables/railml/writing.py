"""Writes a timetable as railML 2.3: a train, with one part, for each run on each day."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from io import TextIOBase
from pathlib import Path
from typing import Any
from xml.sax.saxutils import XMLGenerator
from xml.sax.xmlreader import AttributesImpl

import polars as pl

from assets.base.errors import KnockonError
from assets.records.reading.times import NAIVE
from assets.timetables.links import resolved_waits
from assets.timetables.plan import DAY_S
from assets.timetables.railml.elements import EXTENSION

_NAMESPACES = {"xmlns": "http://www.railml.org/schemas/2016", f"xmlns:{EXTENSION}": "urn:knockon:railml"}
_NOT_IN_XML = r"[\x00-\x08\x0b\x0c\x0e-\x1f\x{fffe}\x{ffff}]"
_RUN = ("service_date", "train")

Row = dict[str, Any]


class _Xml:
    """Attributes that are None are left out."""

    def __init__(self, stream: TextIOBase) -> None:
        self._out, self._depth = XMLGenerator(stream, "UTF-8", short_empty_elements=True), 0
        self._out.startDocument()
        self._is_empty = True

    def _new_line(self) -> None:
        self._out.ignorableWhitespace("\n" + "  " * self._depth)

    @contextmanager
    def within(self, tag: str, /, **attributes: object) -> Iterator[None]:
        if self._depth:
            self._new_line()
        given = {name: str(value) for name, value in attributes.items() if value is not None}
        self._out.startElement(tag, AttributesImpl(given))
        self._depth, self._is_empty = self._depth + 1, True
        yield
        self._depth -= 1
        if not self._is_empty:
            self._new_line()
        self._out.endElement(tag)
        self._is_empty = False

    def add(self, tag: str, /, **attributes: object) -> None:
        with self.within(tag, **attributes):
            pass


def _duration(seconds: float | None) -> str | None:
    return None if seconds is None else f"PT{max(seconds, 0):.3f}".rstrip("0").rstrip(".") + "S"


def _time(side: str, event: Row) -> Row:
    days, within_us = divmod(event["clock_us"], DAY_S * 10**6)
    text = str(timedelta(microseconds=within_us))
    text = text.zfill(15).rstrip("0") if "." in text else text.zfill(8)
    return {side: text + "Z" * event["in_utc"], f"{side}Day": days or None}


def _clocked(timetable: pl.DataFrame) -> pl.DataFrame:
    """A run's first time is as the clocks show it, and the others count on from there.

    One that starts when an hour comes round for the second time can only be written in UTC.
    """
    planned, midnight = pl.col("planned"), pl.col("service_date").cast(NAIVE)
    start = planned.first().over(_RUN)
    wall, zone = start.dt.replace_time_zone(None), getattr(timetable.schema["planned"], "time_zone", None)
    in_utc = wall.dt.replace_time_zone(zone, ambiguous="earliest") != start
    start_us = pl.when(in_utc).then(start.dt.epoch("us")).otherwise(wall.dt.epoch("us")) - midnight.dt.epoch(
        "us"
    )
    return timetable.with_columns(
        in_utc=in_utc, clock_us=start_us + planned.dt.epoch("us") - start.dt.epoch("us")
    )


def _calls(events: list[Row]) -> list[list[Row]]:
    """An arrival and the departure after it are one call, unless the track differs."""
    calls: list[list[Row]] = []
    for event in events:
        last = calls[-1][-1] if calls else None
        if last and (last["event"], event["event"], last["location"], last["track"]) == (
            "arrival",
            "departure",
            event["location"],
            event["track"],
        ):
            calls[-1].append(event)
        else:
            calls.append([event])
    return calls


def _ids(prefix: str, values: pl.DataFrame) -> dict[Any, str]:
    distinct = values.drop_nulls().unique().sort(values.columns).rows()
    return {row if len(row) > 1 else row[0]: f"{prefix}{number}" for number, row in enumerate(distinct, 1)}


class _Writer:
    def __init__(self, timetable: pl.DataFrame, xml: _Xml) -> None:
        here, before = pl.col("location"), pl.col("location").shift().over(_RUN)
        is_single = pl.col("single_track") & (here != before)
        self._events = _clocked(timetable).with_columns(
            one=pl.when(is_single).then(pl.min_horizontal(here, before)),
            other=pl.when(is_single).then(pl.max_horizontal(here, before)),
        )
        self._xml = xml
        self._ocps, self._categories = (
            _ids("ocp", timetable.select("location")),
            _ids("category", timetable.select("category")),
        )
        self._runs, self._days = (
            _ids("", timetable.select(_RUN)),
            _ids("day", timetable.select("service_date")),
        )
        self._tracks = _ids("track", self._events.select("one", "other"))
        self._waits = resolved_waits(timetable).rows_by_key([*_RUN, "sequence"], named=True)

    def infrastructure(self) -> None:
        xml = self._xml
        if self._tracks:
            with xml.within("tracks"):
                for ends, track in self._tracks.items():
                    with xml.within("track", id=track, type="mainTrack"), xml.within("trackTopology"):
                        for position, (end, location) in enumerate(
                            zip(("trackBegin", "trackEnd"), ends, strict=True)
                        ):
                            with xml.within(end, id=f"{track}-{end}", pos=position):
                                xml.add("macroscopicNode", ocpRef=self._ocps[location])
        places = self._events.group_by("location").agg(
            pl.col("location_code", "recorded_as").drop_nulls().first()
        )
        with xml.within("operationControlPoints"):
            for location, code, recorded_as in places.sort("location").rows():
                with xml.within("ocp", id=self._ocps[location], name=location, code=code):
                    if recorded_as:
                        xml.add("additionalName", name=recorded_as)

    def calendar(self) -> None:
        xml, first, last = self._xml, min(self._days), max(self._days)
        with xml.within("timetablePeriods"):
            xml.add("timetablePeriod", id="period", startDate=first, endDate=last)
        with xml.within("operatingPeriods"):
            for day, period in self._days.items():
                mask = "0" * (day - first).days + "1" + "0" * (last - day).days
                xml.add("operatingPeriod", id=period, name=day, timetablePeriodRef="period", bitMask=mask)
        if self._categories:
            with xml.within("categories"):
                for category, id in self._categories.items():
                    xml.add("category", id=id, code=category, name=category)

    def _connections(self, day: date, stated: list[Row]) -> None:
        with self._xml.within("connections"):
            for wait in stated:
                is_turn, longest_s = wait["kind"] == "turnaround", wait["longest_wait_s"]
                self._xml.add(
                    "connection",
                    trainRef=f"train{self._runs[day, wait['from_train']]}",
                    ocpRef=self._ocps[wait["from_location"]],
                    connType="operational" if is_turn else "commercial",
                    connOperation="turnaround" if is_turn else "IsWaitingFor",
                    minConnTime=_duration(wait["minimum_s"]),
                    maxConnTime=_duration(None if longest_s is None else wait["gap_s"] + longest_s),
                )

    def _call(self, call: list[Row], place: int, following: Row | None) -> None:
        xml, first, last = self._xml, call[0], call[-1]
        is_end = place == 1 or following is None
        with xml.within(
            "ocpTT",
            ocpRef=self._ocps[first["location"]],
            sequence=place,
            ocpType="pass" if first["event"] == "pass" else "stop",
            trackInfo=first["track"],
            **{f"{EXTENSION}:bothTimes": "true" if is_end and len(call) > 1 else None},
        ):
            times = [
                _time("arrival" if event["event"] == "arrival" else "departure", event) for event in call
            ]
            xml.add("times", scope="scheduled", **times[0] | times[-1])
            if stated := [
                wait
                for event in call
                for wait in self._waits.get((event["service_date"], event["train"], event["sequence"]), ())
            ]:
                self._connections(first["service_date"], stated)
            if following and (following["one"] or following["minimum_s"] is not None):
                with xml.within("sectionTT"):
                    if following["one"]:
                        xml.add("trackRef", ref=self._tracks[following["one"], following["other"]])
                    if following["minimum_s"] is not None:
                        xml.add("runTimes", minimalTime=_duration(following["minimum_s"]))
            if len(call) > 1 and last["minimum_s"] is not None:
                with xml.within("stopDescription"):
                    xml.add("stopTimes", minimalTime=_duration(last["minimum_s"]))

    def trains(self) -> None:
        xml = self._xml
        with xml.within("trainParts"):
            for (day, train), events in self._events.group_by(_RUN, maintain_order=True):
                line, category = (
                    next(iter(events[name].drop_nulls()), None) for name in ("line", "category")
                )
                calls = _calls(events.to_dicts())
                with xml.within(
                    "trainPart",
                    id=f"part{self._runs[day, train]}",
                    trainNumber=train,
                    line=line,
                    categoryRef=self._categories.get(category),
                ):
                    xml.add("operatingPeriodRef", ref=self._days[day])
                    with xml.within("ocpsTT"):
                        for place, call in enumerate(calls, 1):
                            self._call(call, place, calls[place][0] if place < len(calls) else None)
        with xml.within("trains"):
            for (_, train), run in self._runs.items():
                with (
                    xml.within("train", id=f"train{run}", type="operational", trainNumber=train),
                    xml.within("trainPartSequence", sequence=1),
                ):
                    xml.add("trainPartRef", ref=f"part{run}", position=1)

    def rostering(self) -> None:
        xml = self._xml
        worked = (
            self._events.drop_nulls("block")
            .unique(_RUN, keep="first")
            .sort("service_date", "block", "planned", "train")
        )
        if worked.is_empty():
            return
        with xml.within("rosterings"), xml.within("rostering", id="rostering"):
            with xml.within("blockParts"):
                for key in worked.select(_RUN).rows():
                    run = self._runs[key]
                    xml.add("blockPart", id=f"work{run}", trainPartRef=f"part{run}", mission="timetable")
            with xml.within("blocks"):
                for number, ((day, block), trains) in enumerate(
                    worked.group_by("service_date", "block", maintain_order=True), 1
                ):
                    with xml.within("block", id=f"block{number}", name=block):
                        for place, train in enumerate(trains["train"], 1):
                            with xml.within("blockPartSequence", sequence=place):
                                xml.add("blockPartRef", ref=f"work{self._runs[day, train]}")


def write_railml(timetable: pl.DataFrame, path: Path) -> None:
    for column in timetable.select(pl.col(pl.String)):
        for text in column.filter(column.str.contains(_NOT_IN_XML)).head(1):
            raise KnockonError(f"The {column.name} {text!r} has a control character, which XML cannot hold.")
    with path.open("w", encoding="utf-8") as stream:
        xml = _Xml(stream)
        writer = _Writer(timetable, xml)
        with xml.within("railml", version="2.3", **_NAMESPACES):
            with xml.within("infrastructure", id="infrastructure"):
                writer.infrastructure()
            with xml.within("timetable", id="timetable"):
                writer.calendar()
                writer.trains()
                writer.rostering()
        stream.write("\n")
