"""Writes a timetable to a file that `read_timetable` reads back."""

from collections.abc import Callable
from pathlib import Path

import polars as pl

from assets.base.errors import KnockonError
from assets.base.files import replacing
from assets.base.workbooks import CELL_CHARACTERS, SHEET_ROWS, write_workbook
from assets.records.reading.csv_files import FORMULA
from assets.timetables.railml.writing import write_railml
from assets.timetables.stated import as_text, completed
from quality_checks.tables.records import EVENTS

_ALWAYS = [*EVENTS.key, "location", "event", "planned", "track", "planned_track", "category", "line", "block"]
_IF_STATED = ["location_code", "recorded_as", "minimum_s", "single_track", "waits_for"]
_ISO = "%Y-%m-%dT%H:%M:%S%.f%:z"


def _table(timetable: pl.DataFrame) -> pl.DataFrame:
    stated = [name for name in _IF_STATED if timetable[name].is_not_null().any()]
    return as_text(timetable).select(*_ALWAYS, *stated)


def _write_csv(timetable: pl.DataFrame, path: Path) -> None:
    harmless = pl.col(pl.String).str.replace(f"^({FORMULA})", "'$1")
    # The mark tells a spreadsheet that the text is UTF-8.
    _table(timetable).with_columns(harmless).write_csv(path, datetime_format=_ISO, include_bom=True)


def _write_parquet(timetable: pl.DataFrame, path: Path) -> None:
    _table(timetable).write_parquet(path)


def _write_workbook(timetable: pl.DataFrame, path: Path) -> None:
    table, planned = _table(timetable), pl.col("planned")
    longest = table.select(pl.max_horizontal(pl.col(pl.String).str.len_chars().max())).item()
    if table.height >= SHEET_ROWS or longest > CELL_CHARACTERS:
        raise KnockonError("That is more than a sheet can hold. Write .csv or .parquet.")
    wall = planned.dt.replace_time_zone(None)
    zone = getattr(table.schema["planned"], "time_zone", None)
    # A cell has no offset to tell the two halves of a repeated hour apart, and keeps fractions badly.
    fits = wall.dt.replace_time_zone(zone, ambiguous="null").is_not_null() & (planned.dt.microsecond() == 0)
    table = table.with_columns(wall if table.select(fits.all()).item() else planned.dt.strftime(_ISO))
    write_workbook({"timetable": table}, path)


_WRITERS: dict[str, Callable[[pl.DataFrame, Path], None]] = {
    ".csv": _write_csv,
    ".parquet": _write_parquet,
    ".xlsx": _write_workbook,
    ".xml": write_railml,
    ".railml": write_railml,
}


def write_timetable(timetable: pl.DataFrame, path: Path) -> None:
    """The file's ending picks the format. `recorded_as` may give the records' name for a location."""
    if not (write := _WRITERS.get(path.suffix.lower())):
        raise KnockonError(f"{path}: the name must end in .csv, .parquet, .xlsx or .xml.")
    if "recorded_as" not in timetable:
        timetable = timetable.with_columns(recorded_as=pl.lit(None, pl.String))
    with replacing(path) as partial:
        write(completed(timetable).sort(EVENTS.key), partial)
