"""Small planning files, and short ways to look at what is made of them."""

from datetime import date

import polars as pl

from assets.timetables.reading import read_timetable
from assets.timetables.settings import TimetableOptions
from assets.timetables.stated import waits
from tests.assets.records.helpers import write

THURSDAY = date(2025, 6, 12)


def read(path, content, day=THURSDAY, **options):
    return read_timetable(write(path, content), TimetableOptions(**options), day)


def shown(timetable, *columns, **match):
    clock = pl.col("planned").dt.strftime("%d %H:%M:%S")
    return (timetable.filter(**match) if match else timetable).with_columns(clock).select(columns).rows()


def links(timetable):
    rows = waits(timetable, "train", "location")
    return sorted(
        rows.select("kind", "from_train", "train", "location", "minimum_s", "longest_wait_s").rows()
    )


def blocks(timetable):
    return dict(timetable.select("train", "block").rows())
