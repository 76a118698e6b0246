"""Turns text in whatever encoding into UTF-8."""

import codecs
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from assets.base.errors import KnockonError
from assets.base.progress import log
from assets.records.options import known_encoding
from assets.records.reading.archives import File

_BLOCK_BYTES = 1 << 22
# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_WESTERN_WORD = re.compile(r"(?:[ -~]|(?<![À-ÿ]{3})[À-ÖØ-öø-ÿŒœ]|[\xa0°·\u2013\u2014\u2018\u2019“”€…«»])*")
_ADVICE = "Name its code page, as in --encoding cp1250, or save it as UTF-8."


def _blocks(file: File) -> Iterator[bytes]:
    with file.path.open("rb") as stream:
        while block := stream.read(_BLOCK_BYTES):
            yield block


def _decoded(file: File, encoding: str) -> Iterator[str]:
    decoder = codecs.getincrementaldecoder(encoding)()
    yield from map(decoder.decode, _blocks(file))
    yield decoder.decode(b"", final=True)


def _is_utf8(file: File) -> bool:
    try:
        for _ in _decoded(file, "utf-8"):
            pass
    except UnicodeDecodeError:
        return False
    return True


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a file's first bytes show."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(head) / 4:
            return encoding
    return None


def _declared_in_xml(file: File, head: bytes) -> str | None:
    """Editors save XML in another encoding and leave its declaration, so the bytes overrule a Unicode one."""
    found = re.match(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""", head)
    if not found or found[1].lower().startswith(b"utf"):
        return None
    try:
        return known_encoding(found[1].decode())
    except ValueError:
        raise KnockonError(
            f"{file.name}: line 1 names the unknown encoding {found[1].decode()!r}. {_ADVICE}"
        ) from None


def _western_code_page(file: File) -> str:
    """Windows-1252 if every accented word makes sense in it. Code pages cannot be told apart for certain."""
    words: dict[bytes, int] = {}
    with file.path.open("rb") as stream:
        for number, line in enumerate(iter(lambda: stream.readline(_BLOCK_BYTES), b""), 1):
            for word in () if line.isascii() else re.split(rb'[,;|"\t\r\n]', line):
                if not word.isascii():
                    words.setdefault(word, number)
    for word, number in words.items():
        text = word.decode("cp1252", "replace")
        is_utf8 = "\ufffd" not in word.decode("utf-8", "replace")
        if is_utf8 or not _WESTERN_WORD.fullmatch(text):
            cause = "is UTF-8 but other lines are not" if is_utf8 else "is not UTF-8"
            raise KnockonError(f"{file.name}: line {number} {cause} ({text[:60]!r}). {_ADVICE}")
    examples = ", ".join(repr(word.decode("cp1252")[:40]) for word in list(words)[:3])
    log.warning(
        "%s was read as Windows-1252, giving %s. If that is wrong, use --encoding.", file.name, examples
    )
    return "cp1252"


@contextmanager
def as_utf8(file: File, encoding: str | None, scratch: Path) -> Iterator[File]:
    """The file in UTF-8, with no byte-order mark. A mark overrules `encoding`."""
    head = file.head(2000)
    if b"\0" in head and not marked_encoding(head):
        raise KnockonError(f"{file.name}: has NUL bytes, so it is not text; nor is it Parquet or xlsx.")
    encoding = marked_encoding(head) or encoding
    if not encoding and _is_utf8(file):
        yield file
        return
    encoding = encoding or _declared_in_xml(file, head) or _western_code_page(file)
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        copy, line = File(file.name, Path(folder) / "text"), 1
        with copy.path.open("wb") as target:
            try:
                for text in _decoded(file, encoding):
                    target.write(text.encode())
                    line += text.count("\n")
            except UnicodeError as error:
                if isinstance(error, UnicodeDecodeError):
                    line += error.object.count(b"\n", 0, error.start)
                raise KnockonError(f"{file.name}: line {line} is not {encoding} text. {_ADVICE}") from None
        yield copy
