"""Reads a file from end to end: unpack, recognise, parse."""

import errno
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import fastexcel
import polars as pl
import pyarrow as pa

from assets.base.errors import KnockonError
from assets.base.progress import log
from assets.records.inbox import is_documentation, visible_files
from assets.records.options import TIMETABLE_FORMATS, ReadOptions
from assets.records.reading.archives import unpacked
from assets.records.reading.parsing import Parsed, Parser
from assets.records.reading.recognition import candidate_layouts, tables
from assets.records.reading.table import Table
from quality_checks.row_rules import Reason

_LIBRARY_ERRORS = (
    pa.ArrowException,
    pl.exceptions.PolarsError,
    pl.exceptions.PanicException,
    fastexcel.FastExcelError,
    zipfile.BadZipFile,
    zlib.error,
    UnicodeError,
    EOFError,
    NotImplementedError,
)


@dataclass(frozen=True)
class Batch:
    source: str  # the file, with the archive member or sheet
    format: str
    implied_zone: str | None
    parsed: Parsed


def files_at(path: Path) -> list[Path]:
    """The file itself, or those in a folder."""
    if not path.is_dir():
        if not path.is_file():
            raise KnockonError(f"{path}: {'is not a file' if path.exists() else 'no such file or folder'}.")
        return [path]
    found = []
    for file in visible_files(path):
        if is_documentation(file):
            log.warning("%s does not look like data and was not read.", file)
        else:
            found.append(file)
    if not found:
        raise KnockonError(f"{path}: the folder has no files to read.")
    return found


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Whatever a library makes of a damaged file becomes one message that names it."""
    try:
        yield
    except (*_LIBRARY_ERRORS, OSError) as error:
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise  # A full disk is no fault of the file.
        if isinstance(error, PermissionError | FileNotFoundError):
            raise KnockonError(f"{path}: {error.strerror}.") from None
        cause = str(error).partition("\n")[0][:200]
        raise KnockonError(f"{path}: is damaged or incomplete ({cause!r}).") from None


def _batches(table: Table, options: ReadOptions, zone: str) -> Iterator[Parsed]:
    """Some bad rows are set aside. A table with nothing else has been misunderstood."""
    n_events = n_measured = 0
    first_fault = first_unreadable = None
    for parsed in Parser(table, options, zone).batches():
        n_events += parsed.events.height
        n_measured += parsed.events["actual_wall"].count() + parsed.events["delay_s"].count()
        first_fault = first_fault or next(parsed.findings.filter("set_aside").iter_rows(), None)
        unreadable = parsed.findings.filter(reason=Reason.UNREADABLE_ACTUAL.value)
        first_unreadable = first_unreadable or next(unreadable.iter_rows(), None)
        yield parsed
    name = table.grid.name
    if not n_events and not first_fault:
        raise KnockonError(f"{name}: has a header but no rows.")
    if not n_events and first_fault:
        row, reason, detail, _ = first_fault
        raise KnockonError(
            f"{name}: no row can be used. Row {row}: {reason}{f' ({detail!r})' if detail else ''}."
        )
    if not n_measured and first_unreadable:
        row, _, detail, _ = first_unreadable
        raise KnockonError(f"{name}: no actual time or delay can be read. Row {row} has {detail!r}.")


def read_file(
    path: Path, options: ReadOptions, home_zone: str, scratch: Path, *, with_actuals: bool = True
) -> Iterator[Batch]:
    """Times without an offset are in the zone of the options, else of the layout, else of the home."""
    if kind := TIMETABLE_FORMATS.get(options.format or ""):
        raise KnockonError(f"{path}: {kind} has no actual times. Give it to `knockon forecast`.")
    layouts = candidate_layouts(options, with_actuals=with_actuals)
    is_empty = True
    with blaming(path):
        for file in unpacked(path, scratch):
            for table in tables(file, layouts, options.encoding, scratch):
                table.check_nesting()
                if with_actuals:
                    table.require_actuals()
                implied_zone, is_empty = table.layout.mapping.timezone, False
                for parsed in _batches(table, options, options.timezone or implied_zone or home_zone):
                    yield Batch(table.grid.name, table.layout.name, implied_zone, parsed)
    if is_empty:
        raise KnockonError(f"{path}: the archive has no files to read.")
