"""Keeps track of which files have been read, how, and for which days."""

import hashlib
import json
from collections import Counter
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from assets.base.errors import KnockonError
from assets.records.options import ReadOptions
from assets.records.reading import limits
from assets.warehouse.database import Warehouse
from assets.warehouse.migrations import FORMAT_VERSION
from quality_checks.tables.records import AMENDED_RECORDS, REJECTED_RECORDS, SOURCE_DAYS, SOURCE_FILES

COUNTS = {
    "stored": "n_stored",
    "correction": "n_corrections",
    "duplicate": "n_duplicates",
    "set aside": "n_set_aside",
}


def stamp_of(path: Path) -> str:
    status = path.stat()
    return f"{status.st_size} {status.st_mtime_ns}"


def sha256_of(path: Path) -> str:
    try:
        limits.enforce(str(path), path.stat().st_size, limits.FILE_BYTES, "bytes")
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise KnockonError(f"{path}: {error.strerror}.") from None


def printable(text: object) -> str:
    """A file's name may have bytes that are not UTF-8."""
    return str(text).encode(errors="backslashreplace").decode()


def _described(options: ReadOptions) -> dict[str, str]:
    given = options.model_dump(exclude_none=True)
    return given | ({"mapping_sha256": sha256_of(Path(options.mapping))} if options.mapping else {})


@dataclass
class Source:
    """A file in the course of a load."""

    path: Path
    options: ReadOptions
    in_inbox: bool = False
    stamp: str = ""
    sha256: str | None = None
    status: str = "loaded"
    error: str | None = None
    format: str | None = None
    n_rows: int = 0
    fates: Counter[str] = field(default_factory=Counter)
    tables: range = range(0)
    # For a known file that is read again only to rebuild days. What was said of it then still holds.
    only_days: set[date] | None = None

    @property
    def name(self) -> str:
        return printable(self.path)


class Ledger:
    def __init__(self, warehouse: Warehouse) -> None:
        self._warehouse = warehouse
        self._files: dict[str, dict[str, Any]] = {
            row["source"]: row for row in warehouse.read(SOURCE_FILES).sort("load_order").to_dicts()
        }

    def is_untouched(self, source: Source) -> bool:
        known = self._files.get(source.name)
        if not known or not known["format_version"]:
            return False
        return known["status"] != "failed" and known["stamp"] == source.stamp

    def same_content(self, source: Source) -> dict[str, Any] | None:
        """The loaded file that has these very bytes, under whatever name."""
        matches = [
            row
            for row in self._files.values()
            if row["sha256"] == source.sha256 and row["status"] != "failed"
        ]
        own = [row for row in matches if row["source"] == source.name]
        return next(iter(own or [row for row in matches if row["status"] == "loaded"]), None)

    @staticmethod
    def was_read_so(known: dict[str, Any], options: ReadOptions) -> bool:
        """Options that are left out now do not count as a change."""
        given = _described(options)
        given.pop("mapping", None)
        if given.get("format") == known["format"]:
            del given["format"]
        return given.items() <= json.loads(known["options"]).items()

    @staticmethod
    def options_of(known: dict[str, Any]) -> ReadOptions:
        given = json.loads(known["options"])
        return ReadOptions(**{name: given.get(name) for name in ReadOptions.model_fields})

    def days_of(self, sha256: str | None) -> set[date]:
        return set(self._warehouse.read(SOURCE_DAYS, sha256=sha256)["service_date"])

    def origins(self, days: set[date], withdrawn: set[str | None]) -> tuple[list[Source], set[date]]:
        """The files to read again for `days`, and those days whose files are all still there."""
        versions = self._warehouse.read(SOURCE_DAYS, service_date=sorted(days))
        days_by_version = {
            key: set(rows["service_date"]) for key, rows in versions.group_by("source", "sha256")
        }
        complete, sources = days & set(versions["service_date"]), []
        for (name, sha256), own_days in days_by_version.items():
            if sha256 in withdrawn:
                continue
            known, path = self._files.get(name), Path(name)
            if known and known["sha256"] == sha256 and path.is_file() and sha256_of(path) == sha256:
                sources.append(Source(path, self.options_of(known), sha256=sha256, only_days=own_days))
            else:
                complete -= own_days
        for source in sources:
            source.only_days = (source.only_days or set()) & complete
        return [source for source in sources if source.only_days], complete

    def load_order(self, source: Source) -> int:
        """A file that is read again in another way keeps its place."""
        known = self.same_content(source)
        return (
            known["load_order"]
            if known
            else 1 + max((row["load_order"] for row in self._files.values()), default=0)
        )

    def forget_findings(self, names: list[str]) -> None:
        for table in (REJECTED_RECORDS, AMENDED_RECORDS):
            self._warehouse.execute(
                f"""DELETE FROM {table.name} WHERE source IN (
                        SELECT source
                        FROM (SELECT DISTINCT source FROM {table.name}), unnest(?::VARCHAR[]) names(name)
                        WHERE source = name OR starts_with(source, name || '/'))""",
                [names],
            )

    def withdraw(self, sha256: str | None) -> None:
        """Forget a reading of a file, to make room for another."""
        names = [name for name, row in self._files.items() if row["sha256"] == sha256]
        self.forget_findings(names)
        self._warehouse.delete(SOURCE_FILES, sha256=sha256)
        self._warehouse.delete(SOURCE_DAYS, sha256=sha256)

    def record(self, sources: list[Source], days: list[set[date]]) -> None:
        rows, source_days = [], []
        for source, own_days in zip(sources, days, strict=True):
            row = {
                "source": source.name,
                "status": source.status,
                "error": source.error,
                "format": source.format,
                "n_rows": source.n_rows,
                **{column: source.fates[fate] for fate, column in COUNTS.items()},
                "load_order": self.load_order(source),
                "sha256": source.sha256,
                "stamp": source.stamp,
                "options": json.dumps({} if source.error else _described(source.options)),
                "format_version": FORMAT_VERSION,
            }
            self._files[source.name] = row
            rows.append(row)
            source_days += [(source.name, source.sha256, day) for day in sorted(own_days)]
        if rows:
            names = [source.name for source in sources]
            self._warehouse.replace(SOURCE_FILES, pl.DataFrame(rows, infer_schema_length=None), source=names)
        if source_days:
            fresh = pl.DataFrame(source_days, schema=SOURCE_DAYS.column_names, orient="row")
            self._warehouse.execute("INSERT INTO source_days FROM fresh EXCEPT FROM source_days", fresh=fresh)

    def mark_current(self, source: Source) -> None:
        self._warehouse.execute(
            "UPDATE source_files SET format_version = ? WHERE sha256 = ?", [FORMAT_VERSION, source.sha256]
        )

    def restamp(self, source: Source) -> None:
        self._warehouse.execute(
            "UPDATE source_files SET stamp = ? WHERE source = ?", [source.stamp, source.name]
        )
