"""Reads JSON and JSON Lines. A nested value is the column `outer.inner`; of a list, the first item counts."""

import json
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import polars as pl

from assets.base.errors import KnockonError
from assets.records.reading import limits
from assets.records.reading.archives import File
from assets.records.reading.grid import BATCH_ROWS, DAMAGED, ROW, SHORT, Grid, plain, steps

Records = Callable[[], Iterable[tuple[int, Any]]]  # each with its row number
Cells = dict[str, str | None]

# Numbers stay as they were written, so that train 1E23 does.
_DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)


def looks_like_json(file: File) -> bool:
    start = b"".join(file.head(4000).split())
    return start.startswith((b"{", b"[{", b"[[", b"[]", b"[null")) or start == b"["


def _too_deep(file: File) -> KnockonError:
    return KnockonError(f"{file.name}: over the limit of {limits.JSON_DEPTH} levels of nesting.")


def _flatten(
    file: File, value: Any, name: str, cells: Cells, lists: set[str] | None = None, depth: int = 0
) -> None:
    """With `lists`, every item of a list is looked at, and the lists that have several are gathered."""
    if depth > limits.JSON_DEPTH:
        raise _too_deep(file)
    if isinstance(value, dict):
        for key, inner in value.items():
            if isinstance(inner, str):
                cells[f"{name}{key}"] = inner
            else:
                _flatten(file, inner, f"{name}{key}.", cells, lists, depth + 1)
    elif isinstance(value, list):
        if lists is not None and len(value) > 1:
            lists.add(name[:-1])
        for item in value[:1] if lists is None else value:
            _flatten(file, item, name, cells, lists, depth + 1)
    else:
        cells[name[:-1]] = value if value is None or isinstance(value, str) else str(value).lower()


def _lines(file: File) -> Iterator[tuple[int, Any]]:
    with file.path.open(encoding="utf-8") as stream:
        for number, line in enumerate(iter(lambda: stream.readline(limits.LINE_BYTES + 1), ""), 1):
            limits.enforce(file.name, len(line), limits.LINE_BYTES, "bytes in a line")
            try:
                if line.strip():
                    yield number, _DECODER.decode(line)
            except json.JSONDecodeError:
                yield number, line
            except RecursionError:
                raise _too_deep(file) from None


def _is_json_lines(file: File) -> bool:
    lines = [line for line in file.head(2 * limits.LINE_BYTES).splitlines() if line.strip()]
    return len(lines) > 1 and lines[0].lstrip().startswith(b"{") and lines[0].rstrip().endswith(b"}")


def read_document(file: File) -> Any:
    """The whole of a UTF-8 file, with its numbers as text."""
    limits.enforce(file.name, file.size, limits.JSON_BYTES, "bytes of JSON", "Use JSON Lines, or split it.")
    try:
        return _DECODER.decode(file.path.read_text(encoding="utf-8"))
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise KnockonError(f"{file.name}: not valid JSON at {place}: {error.msg}.") from None
    except RecursionError:
        raise _too_deep(file) from None


def check_depth(file: File, document: Any) -> None:
    _flatten(file, document, "", {}, set())


def _grid(file: File, records: Records) -> Grid:
    """Its header has every key, since one that has no value is often left out."""
    cells: Cells = {}
    lists: set[str] = set()
    for _, record in records():
        if isinstance(record, dict):
            _flatten(file, record, "", cells, lists)
            limits.enforce(file.name, len(cells), limits.COLUMNS, "columns", "Is it a table?")
    header = [name.encode(errors="replace").decode() for name in cells]
    return Grid(file.name, header, partial(_batches, file, records), lists=frozenset(lists))


def _rows(file: File, value: Any, name: str, way: list[str], shared: Cells) -> Iterator[Cells]:
    """A row for each item of each list along the `way`, with the values beside and above it."""
    for item in value if value and isinstance(value, list) else [value]:
        cells, key = dict(shared), None
        if way and isinstance(item, dict):
            key = next((key for key in item if steps(key) == way[: len(steps(key)) or 1]), None)
        if key is None:
            _flatten(file, item, name, cells)
            yield cells
        else:
            _flatten(file, {other: inner for other, inner in item.items() if other != key}, name, cells)
            yield from _rows(file, item[key], f"{name}{key}.", way[len(steps(key)) :], cells)


def _cells(file: File, record: Any, nested_rows: str | None) -> Iterable[Cells]:
    if not isinstance(record, dict):
        return [{DAMAGED: str(record).strip()}]
    return _rows(file, record, "", steps(nested_rows or ""), {})


def _batches(
    file: File, records: Records, wanted: list[str], nested_rows: str | None
) -> Iterator[pl.DataFrame]:
    keys = [*wanted, DAMAGED]
    schema = {**dict.fromkeys(map(plain, wanted), pl.String), DAMAGED: pl.String, ROW: pl.Int64}
    rows: list[tuple[Any, ...]] = []

    def frame() -> pl.DataFrame:
        columns = dict(zip(schema, zip(*rows, strict=True), strict=True))
        try:
            return pl.DataFrame(columns, schema=schema).with_columns(pl.lit(False).alias(SHORT))
        except (UnicodeEncodeError, TypeError):
            raise KnockonError(f"{file.name}: has a \\u escape that is not a character.") from None

    n_rows = 0
    for number, record in records():
        for cells in _cells(file, record, nested_rows):
            n_rows += 1
            rows.append((*map(cells.get, keys), n_rows if nested_rows else number))
        if len(rows) >= BATCH_ROWS // 5:
            yield frame()
            rows.clear()
    if rows:
        yield frame()


def json_grids(file: File) -> Iterator[Grid]:
    """The top level as the records, then in turn what a single object wraps."""
    if _is_json_lines(file):
        yield _grid(file, partial(_lines, file))
        return
    level = read_document(file)
    for _ in range(limits.JSON_DEPTH):
        records = level if isinstance(level, list) else [level]
        yield _grid(file, partial(enumerate, records, 1))
        if len(records) != 1 or not isinstance(records[0], dict):
            return
        wrapped = [value for value in records[0].values() if isinstance(value, list | dict)]
        if not wrapped:
            return
        level = max(wrapped, key=lambda value: (isinstance(value, list), len(value)))
