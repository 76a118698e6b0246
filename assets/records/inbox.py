"""Which files in a home's inbox are ready to be read."""

import time
from pathlib import Path

from assets.base.progress import log

SETTLE_S = 3.0
_PARTIAL_SUFFIXES = (".part", ".partial", ".tmp", ".temp", ".crdownload", ".download", ".filepart", "~")


def is_hidden(name: Path) -> bool:
    """Whether a relative path is something that a program left beside the data, or is still writing."""
    hidden = any(part.startswith((".", "~$", "__MACOSX")) for part in name.parts)
    system = name.name.lower() in ("thumbs.db", "desktop.ini")
    return hidden or system or name.name.lower().endswith(_PARTIAL_SUFFIXES)


def is_documentation(name: Path) -> bool:
    """Whether a file is one of those that come with a data set, or the mapping for it."""
    return name.suffix.lower() in (".md", ".pdf", ".html", ".docx", ".toml") or name.name.lower().startswith(
        ("readme", "license", "licence")
    )


def visible_files(folder: Path) -> list[Path]:
    return sorted(
        path for path in folder.rglob("*") if path.is_file() and not is_hidden(path.relative_to(folder))
    )


def _data_files(inbox: Path) -> list[Path]:
    return [path for path in visible_files(inbox) if not is_documentation(path)]


def settled_files(inbox: Path, settle_s: float = SETTLE_S) -> list[Path]:
    """The files that nothing has written to for `settle_s`, oldest first, so that corrections come last."""
    written = {}
    for path in _data_files(inbox):
        try:
            written[path] = path.stat().st_mtime
        except FileNotFoundError:
            continue
    # A file from a machine whose clock is ahead would otherwise wait until that time came.
    return sorted(
        (path for path in written if abs(time.time() - written[path]) >= settle_s), key=written.__getitem__
    )


def await_files(inbox: Path, settle_s: float = SETTLE_S) -> list[Path]:
    """As `settled_files`, but gives a file that has only just come the time to prove that it is whole."""
    if len(settled_files(inbox, settle_s)) < len(_data_files(inbox)):
        log.info("Waiting to see whether files in the inbox are still being written")
        time.sleep(settle_s)
    settled = settled_files(inbox, settle_s)
    for path in sorted(set(_data_files(inbox)) - set(settled)):
        log.warning("%s is still being written and was left for the next run.", path)
    return settled
