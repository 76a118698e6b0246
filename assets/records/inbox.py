"""Which files in a home's inbox are ready to be read."""

import time
from pathlib import Path

SETTLE_S = 5.0
_PARTIAL_SUFFIXES = (".part", ".partial", ".tmp", ".temp", ".crdownload", ".download", ".filepart", "~")


def is_hidden(name: Path) -> bool:
    """Whether a relative path is something that a program left beside the data, or is still writing."""
    hidden = any(part.startswith((".", "~$", "__MACOSX")) for part in name.parts)
    system = name.name.lower() in ("thumbs.db", "desktop.ini")
    return hidden or system or name.name.lower().endswith(_PARTIAL_SUFFIXES)


def visible_files(folder: Path) -> list[Path]:
    return sorted(
        path for path in folder.rglob("*") if path.is_file() and not is_hidden(path.relative_to(folder))
    )


def settled_files(inbox: Path, settle_s: float = SETTLE_S) -> list[Path]:
    """The files that nothing has written to for `settle_s`, oldest first, so that corrections come last."""
    written = {}
    for path in visible_files(inbox):
        try:
            written[path] = path.stat().st_mtime
        except FileNotFoundError:
            continue
    # A file from a machine whose clock is ahead would otherwise wait until that time came.
    return sorted(
        (path for path in written if abs(time.time() - written[path]) >= settle_s), key=written.__getitem__
    )
