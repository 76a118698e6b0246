"""Small files, and a short way to see what is made of them."""

import io
import tempfile
import zipfile
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from pathlib import Path
from textwrap import dedent

import polars as pl
import xlsxwriter

from assets.records.ledger import Source
from assets.records.load import load_files
from assets.records.options import ReadOptions
from assets.records.reading.files import read_file
from assets.records.runs import settle
from assets.records.service_days import dated
from quality_checks.tables.records import EVENTS

ZONE = "Europe/Brussels"
HEADER = "service_date,train,location,event,planned,actual\n"
NUMBERED = "service_date,train,sequence,location,event,planned,actual\n"

FEED = {
    "agency": "agency_name,agency_timezone\nRail,Europe/Berlin\n",
    "routes": "route_id,route_short_name,route_type\nr,RE 1,106\nbus,9,3\n",
    "trips": "route_id,service_id,trip_id,trip_short_name,block_id\nr,w,t,007,b1\nbus,w,x,,\n",
    "stops": "stop_id,stop_name,parent_station,platform_code\n"
    "a,Alpha,,\na2,Platform,a,2\nb,Beta,,\nc,Gamma,,\n",
    "calendar": "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date\n"
    "w,1,1,1,1,1,0,0,20250609,20250615\n",
    "calendar_dates": "service_id,date,exception_type\nw,20250611,2\nw,20250615,1\n",
    "stop_times": "trip_id,stop_sequence,stop_id,arrival_time,departure_time,pickup_type,drop_off_type\n"
    "t,1,a2,23:45:00,23:50:00,,\nt,5,b,23:58:00,23:58:00,1,1\nt,7,b,,,,\nt,10,c,24:10:00,24:12:00,,\n"
    "t,11,a,49:00:00,49:00:00,,\nx,1,a,9:00:00,9:00:00,,\nx,2,b,9:10:00,9:10:00,,\n",
}


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else dedent(content).lstrip("\n").encode())
    return path


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def saved(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def workbook(**sheets):
    def write(buffer):
        with xlsxwriter.Workbook(buffer) as book:
            shown = {datetime: "yyyy-mm-dd hh:mm", date: "dd/mm/yy", time: "hh:mm", timedelta: "[h]:mm"}
            formats = {kind: book.add_format({"num_format": code}) for kind, code in shown.items()}
            for name, rows in sheets.items():
                sheet = book.add_worksheet(name)
                for down, row in enumerate(rows):
                    for across, cell in enumerate(row):
                        sheet.write(down, across, cell, formats.get(type(cell)))

    return saved(write)


def finnish_train(number, day="2025-06-12", **more):
    def row(station, kind, minute, **fields):
        planned = f"{day}T05:{minute}:00.000Z"
        return {
            "stationShortCode": station,
            "type": kind,
            "scheduledTime": planned,
            "trainStopping": True,
        } | fields

    rows = [
        row("AAA", "DEPARTURE", "00", actualTime=f"{day}T05:00:30.000Z", commercialTrack="8"),
        row(
            "BBB", "ARRIVAL", "10", trainStopping=False, actualTime=f"{day}T05:11:00.000Z", commercialTrack=""
        ),
        row("BBB", "DEPARTURE", "10", trainStopping=False),
        row("CCC", "ARRIVAL", "20", liveEstimateTime=f"{day}T05:21:00.000Z"),
        row("CCC", "DEPARTURE", "21", cancelled=True),
    ]
    return {"trainNumber": number, "departureDate": day, "trainType": "IC", "timeTableRows": rows} | more


@dataclass
class Reading:
    events: pl.DataFrame
    set_aside: list[tuple[int, str]]
    amended: list[tuple[int, str]]
    n_duplicates: int

    def __getitem__(self, columns):
        return (
            self.events[columns].to_list() if isinstance(columns, str) else self.events.select(columns).rows()
        )

    def utc(self, column):
        return self.events[column].dt.strftime("%d %H:%M").to_list()


def read(path, zone=ZONE, **options):
    """What a file gives on its own, without the cost of a database."""
    with tempfile.TemporaryDirectory() as scratch:
        batches = [batch.parsed for batch in read_file(path, ReadOptions(**options), zone, Path(scratch))]
    parsed = pl.concat(batch.events for batch in batches).with_columns(table=pl.lit(0, pl.Int32))
    settled = settle(dated(parsed))
    noted = settled.outcomes.drop_nulls("note").select(
        "row", reason="note", set_aside=pl.col("fate") == "set aside"
    )
    findings = pl.concat([*(batch.findings.drop("detail") for batch in batches), noted]).sort("row")
    return Reading(
        settled.events,
        findings.filter("set_aside").select("row", "reason").rows(),
        findings.filter(set_aside=False).select("row", "reason").rows(),
        (settled.outcomes["fate"] == "duplicate").sum() + sum(batch.n_folded for batch in batches),
    )


def load(warehouse, *paths, redo=(), in_inbox=False, **options):
    given = ReadOptions(**{"timezone": ZONE} | options)
    return load_files(warehouse, [Source(path, given, in_inbox) for path in paths], redo)


def stored(warehouse, *columns):
    events = warehouse.read(EVENTS).sort(EVENTS.key)
    return events.select(columns).rows() if columns else events
