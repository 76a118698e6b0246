"""The actual times in a file of records that is given as a timetable."""

import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import polars as pl

from assets.base.errors import KnockonError
from assets.base.frames import lookup
from assets.records.options import ReadOptions
from assets.records.reading.files import files_at, read_file

_EVENT = ["train", "location", "event", "planned"]


def _recorded(path: Path, options: ReadOptions) -> Iterator[pl.DataFrame]:
    with tempfile.TemporaryDirectory() as folder:
        for file in files_at(path):
            for batch in read_file(file, options, "UTC", Path(folder)):
                yield batch.parsed.events.drop_nulls("actual")


def has_actual_times(path: Path, options: ReadOptions) -> bool:
    with suppress(KnockonError):
        return any(len(events) for events in _recorded(path, options))
    return False


def delays_in(path: Path, options: ReadOptions, timetable: pl.DataFrame) -> pl.Series:
    """For each event of the timetable that was read from that file."""
    planned = pl.col("planned").cast(timetable.schema["planned"])
    delay_s = (pl.col("actual") - pl.col("planned")).dt.total_milliseconds() / 1000
    seen = pl.concat(
        events.select(pl.col(_EVENT[:-1]).cast(pl.String), planned, delay_s=delay_s)
        for events in _recorded(path, options)
    )
    return lookup(timetable.select(_EVENT), seen.unique(_EVENT, keep="last"), _EVENT)["delay_s"]
