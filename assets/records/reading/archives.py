"""Unpacks gzip and zip files, within the limits."""

import gzip
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from io import BufferedIOBase
from lzma import LZMAError
from pathlib import Path
from typing import IO

from assets.base.errors import KnockonError
from assets.base.progress import log
from assets.records.inbox import is_documentation, is_hidden
from assets.records.reading import limits

_DAMAGE = (
    zipfile.BadZipFile,
    gzip.BadGzipFile,
    zlib.error,
    LZMAError,
    EOFError,
    UnicodeDecodeError,
    ValueError,
)
_OTHER_KINDS = {
    b"BZh9": "a bzip2 file",
    b"\xfd7zXZ": "an xz file",
    b"\x28\xb5\x2f\xfd": "a Zstandard file",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!": "a RAR archive",
    b"%PDF": "a PDF document",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Office file",
}
_ALWAYS_UNPACKED_BYTES = 100 * limits.MB


@dataclass(frozen=True)
class File:
    name: str  # as users know it
    path: Path  # where its bytes are now

    def head(self, n_bytes: int) -> bytes:
        with self.path.open("rb") as stream:
            return stream.read(n_bytes)

    @property
    def size(self) -> int:
        return self.path.stat().st_size


def is_workbook(file: File) -> bool:
    if file.head(2) != b"PK" or not zipfile.is_zipfile(file.path):
        return False
    with zipfile.ZipFile(file.path) as archive:
        return "xl/workbook.xml" in archive.namelist()


class _Unpacker:
    def __init__(self, outer: File, scratch: Path, wanted: Callable[[Path], bool]) -> None:
        self._outer, self._scratch, self._wanted = outer, scratch, wanted
        self._n_bytes = self._n_members = 0

    def _check_size(self, n_bytes: int) -> None:
        advice = "If it really holds records, unpack it first."
        limit = min(limits.FILE_BYTES, max(_ALWAYS_UNPACKED_BYTES, limits.PACKING_RATIO * self._outer.size))
        limits.enforce(self._outer.name, n_bytes, limit, "bytes unpacked for a file of its size", advice)

    def _extract(self, name: str, stream: IO[bytes] | BufferedIOBase, depth: int) -> Iterator[File]:
        # A member's own name never becomes a path.
        with tempfile.TemporaryDirectory(dir=self._scratch) as folder:
            inner = File(name, Path(folder) / "member")
            with stream, inner.path.open("wb") as target:
                while block := stream.read(limits.MB):
                    self._n_bytes += len(block)
                    self._check_size(self._n_bytes)
                    target.write(block)
            yield from self.files(inner, depth + 1)

    def _members(self, file: File, depth: int) -> Iterator[File]:
        with zipfile.ZipFile(file.path) as archive:
            members = sorted(archive.infolist(), key=lambda member: member.filename)
            self._n_members += len(members)
            limits.enforce(file.name, self._n_members, limits.ARCHIVE_MEMBERS, "files in an archive")
            self._check_size(sum(member.file_size for member in members))
            for member in members:
                inner, name = Path(member.filename), f"{file.name}/{member.filename}"
                if member.filename.endswith("/") or is_hidden(inner) or not self._wanted(inner):
                    continue
                if is_documentation(inner):
                    log.warning("%s does not look like data and was not read.", name)
                elif member.flag_bits & 1:
                    raise KnockonError(f"{name}: needs a password. Unpack it first.")
                elif member.header_offset < 0:
                    raise zipfile.BadZipFile("its beginning is missing")
                else:
                    yield from self._extract(name, archive.open(member), depth)

    def files(self, file: File, depth: int = 0) -> Iterator[File]:
        limits.enforce(
            file.name, depth, limits.ARCHIVE_DEPTH, "archives within each other", "Unpack it first."
        )
        head = file.head(8)
        for magic, kind in _OTHER_KINDS.items():
            if head.startswith(magic):
                raise KnockonError(
                    f"{file.name}: is {kind}. Use CSV, Parquet, JSON or xlsx, plain or in gzip or zip."
                )
        try:
            if head.startswith(b"\x1f\x8b"):
                yield from self._extract(file.name, gzip.GzipFile(file.path), depth)
            elif head.startswith((b"PK\x03\x04", b"PK\x05\x06")) and not is_workbook(file):
                yield from self._members(file, depth)
            else:
                yield file
        except (*_DAMAGE, NotImplementedError) as error:
            raise KnockonError(f"{file.name}: the archive is damaged or incomplete ({error}).") from None


def unpacked(path: Path, scratch: Path, wanted: Callable[[Path], bool] = lambda _: True) -> Iterator[File]:
    """The file itself, or in turn each `wanted` file in it. Each is gone when the next is asked for."""
    file = File(str(path), path)
    limits.enforce(file.name, file.size, limits.FILE_BYTES, "bytes")
    return _Unpacker(file, scratch, wanted).files(file)
