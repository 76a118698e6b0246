"""Streams railML into a table for each kind of element that is of use. No entity is ever expanded."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.parsers import expat

import polars as pl

from assets.base.errors import KnockonError
from assets.records.reading import limits
from assets.records.reading.archives import File
from assets.records.reading.encodings import as_utf8

EXTENSION = "knockon"  # the prefix of the one attribute that railML has no place for
_NAMED = "id name code"
_NAMES = ("name", "code", "trainNumber", "line")
# Each kind, under the nearest kind that encloses it, with the attributes that are read.
_KINDS = {
    "railml/ocp": f"{_NAMED} description abbrevation abbreviation number",
    "ocp/designator": "entry",
    "ocp/geoCoord": "coord",
    "ocp/additionalName": "name value",
    "railml/track": f"{_NAMED} type mainDir",
    "track/trackBegin": "pos",
    "track/trackEnd": "pos",
    "track/crossSection": "pos ocpRef",
    "trackBegin/macroscopicNode": "ocpRef",
    "trackEnd/macroscopicNode": "ocpRef",
    "railml/line": "id",
    "line/trackRef": "ref",
    "railml/timetablePeriod": "id startDate endDate",
    "timetablePeriod/holiday": "holidayDate",
    "railml/operatingPeriod": "id timetablePeriodRef startDate endDate bitMask dayOffset",
    "operatingPeriod/operatingDay": "operatingCode startDate endDate",
    "operatingDay/operatingDayDeviance": "operatingCode holidayOffset ranking",
    "operatingPeriod/specialService": "type singleDate startDate endDate",
    "railml/category": f"{_NAMED} abbreviation",
    "railml/trainPart": f"{_NAMED} trainNumber line categoryRef cancellation startDate endDate",
    "trainPart/operatingPeriodRef": "ref",
    "trainPart/ocpTT": f"ocpRef ocpType sequence trackInfo trackRef {EXTENSION}:bothTimes",
    "ocpTT/times": "scope arrival arrivalDay departure departureDay",
    "ocpTT/connection": "trainRef trainPartRef ocpRef connOperation minConnTime maxConnTime"
    " operatingPeriodRef notGuaranteed nonConnection",
    "ocpTT/sectionTT": "",
    "sectionTT/trackRef": "ref",
    "sectionTT/runTimes": "minimalTime",
    "ocpTT/stopTimes": "minimalTime",
    "railml/train": f"{_NAMED} type trainNumber cancellation",
    "train/trainPartSequence": "sequence categoryRef",
    "trainPartSequence/trainPartRef": "ref position",
    "railml/rostering": "defaultPreProcessingTime defaultPostProcessingTime",
    "rostering/blockPart": "id trainPartRef startOcpRef endOcpRef operatingPeriodRef",
    "rostering/block": _NAMED,
    "block/blockPartSequence": "sequence preProcessingTime postProcessingTime",
    "blockPartSequence/blockPartRef": "ref",
    "rostering/circulation": "blockRef nextBlockRef operatingPeriodRef startDate endDate",
}
_PLACE = {"element": pl.UInt32, "parent": pl.UInt32, "at_line": pl.UInt32}
_TIME = r"^([0-9]{1,2}):([0-5][0-9])(?::([0-5][0-9](?:\.[0-9]+)?))?(?:Z|[-+][0-9]{2}:[0-9]{2})?$"
_NUMBER = r"([0-9]{1,9}(?:\.[0-9]+)?)"
_DURATION = rf"^P(?:0+Y)?(?:0+M)?(?:{_NUMBER}D)?(?:T(?:{_NUMBER}H)?(?:{_NUMBER}M)?(?:{_NUMBER}S)?)?$"


def _seconds(text: pl.Expr, pattern: str, *units_s: int) -> pl.Expr:
    parts = text.str.extract_groups(pattern).struct
    total_s = pl.sum_horizontal(
        parts[place].cast(pl.Float64) * unit_s for place, unit_s in enumerate(units_s)
    )
    return pl.when(text.str.contains(pattern)).then(total_s)


_TYPES: dict[str, tuple[Callable[[pl.Expr], pl.Expr], str]] = {
    "time": (lambda text: _seconds(text, _TIME, 3600, 60, 1), "a time as HH:MM:SS"),
    "duration": (lambda text: _seconds(text, _DURATION, 86_400, 3600, 60, 1), "a duration such as PT1M30S"),
    "date": (
        lambda text: text.str.extract(r"^([0-9]{4}-[0-9]{2}-[0-9]{2})").str.to_date("%Y-%m-%d", strict=False),
        "a date as YYYY-MM-DD",
    ),
    "whole": (lambda text: text.cast(pl.Int32, strict=False), "a whole number"),
    "days": (lambda text: text.str.extract(r"^([-+]?[0-9]{1,2})$").cast(pl.Int32), "a number of days"),
    "number": (lambda text: text.cast(pl.Float64, strict=False), "a number"),
    "week": (lambda text: text.str.extract(r"^([01]{7})$"), "seven days as 0 or 1"),
    "mask": (lambda text: text.str.extract(r"^([01]+)$"), "a row of 0 and 1"),
}


def is_true(name: str) -> pl.Expr:
    return pl.col(name).is_in(["true", "1"]).fill_null(False)


@dataclass
class _Kind:
    schema: dict[str, Any]
    children: dict[str, "_Kind"]
    waiting: list[dict[str, Any]] = field(default_factory=list)
    frames: list[pl.DataFrame] = field(default_factory=list)

    def flush(self) -> None:
        rows = pl.DataFrame(self.waiting, self.schema)
        self.frames.append(rows.with_columns(pl.col(pl.String).str.strip_chars().replace("", None)))
        self.waiting.clear()


def _parse(file: File, top: _Kind, kinds: list[_Kind]) -> None:
    parser = expat.ParserCreate("utf-8")
    stack: list[tuple[dict[str, _Kind], int]] = []
    n_elements, depth, prefix = 0, limits.XML_DEPTH, ""

    def refuse(fault: str) -> KnockonError:
        return KnockonError(f"{file.name}: line {parser.CurrentLineNumber}: {fault}")

    def start(name: str, attributes: dict[str, Any]) -> None:
        nonlocal n_elements
        if len(stack) >= depth:
            raise refuse(f"over the limit of {depth} levels of nesting.")
        children, parent = enclosing = stack[-1]
        kind = children.get(name.removeprefix(prefix))
        if kind is None:
            stack.append(enclosing)
            return
        n_elements += 1
        attributes["element"], attributes["parent"] = n_elements, parent
        attributes["at_line"] = parser.CurrentLineNumber
        kind.waiting.append(attributes)
        stack.append((kind.children, n_elements))

    def start_root(name: str, attributes: dict[str, Any]) -> None:
        nonlocal prefix
        own, version = name.rpartition(":")[2], attributes.get("version", "2")
        if own.lower() != "railml":
            raise refuse(f"the outermost element is <{own}>, not <railml>.")
        if not version.startswith("2"):
            raise refuse(f"this is railML {version}. Export the timetable as railML 2.x.")
        prefix = name.removesuffix(own)
        stack.append((top.children, 0))
        parser.StartElementHandler = start

    def doctype(*_: object) -> None:
        raise refuse("has a DOCTYPE, which railML does not use and which could define entities. Remove it.")

    parser.StartElementHandler, parser.StartDoctypeDeclHandler = start_root, doctype
    parser.EndElementHandler = lambda _: stack.pop()
    with file.path.open("rb") as stream:
        try:
            while block := stream.read(4 * limits.MB):
                parser.Parse(block)
                if stream.tell() - parser.CurrentByteIndex > limits.XML_TAG_BYTES:
                    raise refuse(f"over the limit of {limits.XML_TAG_BYTES:,} bytes in a tag or comment.")
                limits.enforce(file.name, n_elements, limits.XML_ELEMENTS, "elements")
                for kind in kinds:
                    if kind.waiting:
                        kind.flush()
            parser.Parse(b"", True)
        except expat.ExpatError as error:
            cause = expat.ErrorString(error.code)
            hint = " Is it cut off?" if stack and not block else ""
            raise KnockonError(
                f"{file.name}: not valid XML at line {error.lineno}, column {error.offset + 1}:"
                f" {cause}.{hint}"
            ) from None


class Elements:
    """Each table has the attributes as text, its `element`'s number, its `parent`'s, and `at_line`."""

    def __init__(self, file: File, encoding: str | None, scratch: Path) -> None:
        self.name = file.name
        children: dict[str, dict[str, _Kind]] = {}
        kinds = {}
        for path, attributes in _KINDS.items():
            parent, name = path.split("/")
            schema = _PLACE | dict.fromkeys(attributes.split(), pl.String)
            kinds[path] = children.setdefault(parent, {})[name] = _Kind(schema, children.setdefault(name, {}))
        with as_utf8(file, encoding, scratch) as text:
            _parse(text, _Kind({}, children["railml"]), list(kinds.values()))
        for kind in kinds.values():
            kind.flush()
        self._tables = {path: pl.concat(kind.frames) for path, kind in kinds.items()}

    def refuse(self, rows: pl.DataFrame, is_faulty: pl.Expr, fault: pl.Expr) -> None:
        for line, cause in rows.filter(is_faulty).select("at_line", fault=fault).head(1).rows():
            raise KnockonError(f"{self.name}: line {line}: {cause}.")

    def table(self, path: str, **types: str) -> pl.DataFrame:
        """With the attributes named in `types` converted. One that is there must be readable."""
        rows = self._tables[path]
        if "id" in rows:
            repeated = ~pl.col("id").is_first_distinct() & pl.col("id").is_not_null()
            self.refuse(rows, repeated, pl.format("the id '{}' is used twice", "id"))
        for name, kind in types.items():
            read, expected = _TYPES[kind]
            distinct = rows.select(pl.col(name).drop_nulls().unique()).with_columns(value=read(pl.col(name)))
            rows = rows.join(distinct, on=name, how="left", maintain_order="left")
            is_faulty = pl.col("value").is_null() & pl.col(name).is_not_null()
            self.refuse(rows, is_faulty, pl.format(f"{name} is '{{}}', not {expected}", name))
            rows = rows.drop(name).rename({"value": name})
        return rows.with_columns(pl.col(name).str.normalize("NFC") for name in _NAMES if name in rows)

    def require_known(self, rows: pl.DataFrame, name: str, path: str) -> None:
        """The attribute `name`, where it is given, is the id of an element of that kind."""
        is_unknown = ~pl.col(name).is_in(self._tables[path]["id"].implode()) & pl.col(name).is_not_null()
        self.refuse(
            rows, is_unknown, pl.format(f"there is no {path.partition('/')[2]} with the id '{{}}'", name)
        )
