"""An analyst's own SQL, and its result as text or as a file."""

import csv
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path
from typing import TextIO

import duckdb

from assets.base.errors import KnockonError
from assets.base.files import replacing
from assets.base.home import Home
from assets.base.progress import log
from assets.warehouse.database import quoted
from assets.warehouse.own_objects import stored_objects
from assets.warehouse.publishing import published
from quality_checks.tables import all_tables

# A spreadsheet would run these as formulas. A plain signed number or a lone dash is harmless.
_FORMULA = re.compile(r"(?![+-]?[\d.,]*$)\s*[=+\-@]")
_ROWS_AT_ONCE = 10_000
_RESERVED_ON_WINDOWS = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)


def _as_text(value: str | None) -> str | None:
    return f"'{value}" if value and _FORMULA.match(value) else value


class Answer:
    def __init__(self, relation: duckdb.DuckDBPyRelation) -> None:
        self._relation = relation
        self.columns = list(relation.columns)
        self.types = [str(kind) for kind in relation.types]

    def rows(self) -> Iterator[tuple[str | None, ...]]:
        """Every value as DuckDB spells it."""
        casts = (f"#{place}::VARCHAR AS {quoted(str(place))}" for place in range(1, len(self.columns) + 1))
        for batch in self._relation.project(", ".join(casts)).to_arrow_reader(_ROWS_AT_ONCE):
            yield from zip(*(column.to_pylist() for column in batch.columns), strict=True)

    def write_csv(self, file: TextIO) -> None:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_as_text, self.columns))
        is_text = [kind == "VARCHAR" or kind.startswith("ENUM") for kind in self.types]
        for row in self.rows():
            writer.writerow(
                _as_text(value) if text else value for value, text in zip(row, is_text, strict=True)
            )

    def export(self, path: Path) -> None:
        """As CSV or Parquet, by the file's ending. A query that fails leaves an older file as it was."""
        if path.suffix.lower() not in (".csv", ".parquet"):
            raise KnockonError(f"{path}: the name must end in .csv or .parquet.")
        with replacing(path) as partial:
            if path.suffix.lower() == ".parquet":
                self._relation.write_parquet(str(partial))
            else:
                with partial.open("w", encoding="utf-8", newline="") as file:
                    self.write_csv(file)


def _file_name(label: str, taken: set[str]) -> str:
    """One that every system allows, and that differs from those taken in more than its case."""
    stem = re.sub(r"[^\w.-]|^\.", "_", label)[:100]
    stem = f"_{stem}" if _RESERVED_ON_WINDOWS.match(stem) else stem
    names = (f"{stem}{f'-{number}' * (number > 1)}.parquet" for number in count(1))
    return next(name for name in names if name.casefold() not in {other.casefold() for other in taken})


def export_tables(home: Home, folder: Path) -> list[str]:
    """Write every table and view as a Parquet file, all from one version. Returns the files' names."""
    names: set[str] = set()
    with published(home) as warehouse, ExitStack() as replacements:
        folder.mkdir(parents=True, exist_ok=True)
        declared = {table.name for table in all_tables()}
        for one in sorted(stored_objects(warehouse), key=lambda one: one.label not in declared):
            try:
                relation = warehouse.relation(f"FROM {one.address}")
            except duckdb.Error as error:
                log.warning("The view %s is left out: %s", one.label, str(error).splitlines()[0])
                continue
            assert relation is not None
            names.add(name := _file_name(one.label, names))
            log.info("Writing %s", name)
            partial = replacements.enter_context(replacing(folder / name))
            try:
                relation.write_parquet(str(partial), compression="zstd")
            except duckdb.Error as error:
                raise KnockonError(f"{one.label} could not be written, so nothing was: {error}") from None
    return sorted(names)


@contextmanager
def answer(home: Home, sql: str) -> Iterator[Answer]:
    with published(home) as warehouse:
        try:
            relation = warehouse.relation(sql)
            if relation is None:
                raise KnockonError("That statement gives no rows.")
            yield Answer(relation)
        except duckdb.Error as error:
            raise KnockonError(str(error)) from None
