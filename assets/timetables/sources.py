"""Finds the files of a planning format at a path, within folders and archives."""

import tempfile
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path

from assets.base.errors import KnockonError
from assets.base.progress import log
from assets.records.inbox import is_documentation, visible_files
from assets.records.options import TIMETABLE_FORMATS
from assets.records.reading.archives import File, unpacked
from assets.records.reading.planning_files import planning_format
from assets.timetables.gtfs.feed import FILES


def _files(path: Path, scratch: Path, wanted: Callable[[Path], bool]) -> Iterator[File]:
    for outer in filter(wanted, visible_files(path)) if path.is_dir() else [path]:
        yield from unpacked(outer, scratch, wanted)


def _kept(file: File, scratch: Path) -> File:
    """An unpacked file lasts only until the next one."""
    if scratch not in file.path.parents:
        return file
    return File(file.name, file.path.replace(Path(tempfile.mkdtemp(dir=scratch)) / "kept"))


def _split(name: object) -> tuple[str, str]:
    folder, _, own = str(name).replace("\\", "/").rpartition("/")
    return folder, own.lower()


def gtfs_feeds(path: Path, scratch: Path) -> dict[str, dict[str, File]]:
    """Each feed's files by their names, under the folder or archive that holds them."""
    if not path.is_dir() and not zipfile.is_zipfile(path):
        return {}
    feeds: dict[str, dict[str, File]] = defaultdict(dict)
    for file in _files(path, scratch, lambda name: _split(name)[1] in FILES or name.suffix.lower() == ".zip"):
        folder, name = _split(file.name)
        if name in feeds[folder]:
            raise KnockonError(f"{path}: has both {feeds[folder][name].name} and {file.name}.")
        if name in FILES:
            feeds[folder][name] = _kept(file, scratch)
    return {folder: files for folder, files in feeds.items() if {"trips.txt", "stop_times.txt"} & set(files)}


def planning_files(path: Path, format: str | None, scratch: Path) -> tuple[str, list[File]] | None:
    """The format and its files. With `format`, a lone file is taken to be of it whatever it looks like."""
    found: dict[str | None, list[File]] = defaultdict(list)
    for file in _files(path, scratch, lambda name: not is_documentation(name)):
        own = planning_format(file) or (format if file.name == str(path) else None)
        found[own].append(_kept(file, scratch) if own else file)
    others = found.pop(None, [])
    kinds = [kind for kind in found if kind and format in (None, kind)]
    if format and not kinds:
        raise KnockonError(f"{path}: is not {TIMETABLE_FORMATS[format]}.")
    if len(kinds) > 1:
        raise KnockonError(f"{path}: holds timetables as {' and '.join(kinds)}. Pick one with --format.")
    if not kinds:
        return None
    if others:
        log.warning("%s: did not read %s.", path, ", ".join(Path(file.name).name for file in others[:10]))
    return kinds[0], found[kinds[0]]


def only_one(files: list[File]) -> File:
    if len(files) > 1:
        raise KnockonError(f"{files[0].name} and {files[1].name} are two timetables. Give one at a time.")
    return files[0]
