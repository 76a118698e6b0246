"""Tells the files of planning tools by their content."""

import re

from assets.records.reading import limits
from assets.records.reading.archives import File
from assets.records.reading.encodings import marked_encoding

CIF_RECORDS = ("HD", "TI", "TA", "TD", "AA", "BS", "BX", "TN", "LO", "LI", "LN", "CR", "LT", "ZZ")
_NETZGRAFIK_KEYS = re.compile(r'"(?:betriebspunktName|trainrunSections|trainrunCategories)"\s*:')
_CIF_START = re.compile(r"HDTPS\.|HD[^,;\t|]*$|(?:TI|TA|TD|AA[NDR]|BS[NDR])[^;\t|]*$")


def _is_cif(text: str) -> bool:
    lines = [line for line in text[:4000].splitlines() if line.strip() and not line.startswith("/")][:3]
    return (
        len(lines) > 1 and bool(_CIF_START.match(lines[0])) and all(line[:2] in CIF_RECORDS for line in lines)
    )


def planning_format(file: File) -> str | None:
    head = file.head(limits.LINE_BYTES)
    text = head.decode(marked_encoding(head[:2000]) or "utf-8", "replace").lstrip()
    if text.startswith("<") and re.search(r"(?i)<(?:[\w.-]+:)?railml[\s>]|<!DOCTYPE\s+railml", text):
        return "railml"
    if text.startswith("{") and _NETZGRAFIK_KEYS.search(text):
        return "netzgrafik"
    return "cif" if _is_cif(text) else None
