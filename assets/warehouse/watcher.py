"""Keeps the log of a replaced database away from the published one.

DuckDB finds its write-ahead log by the database's name. Somebody who still has a replaced file open for
writing therefore puts a log beside the new file, which others would replay onto it or be refused for. This
script runs for as long as that writer does, and moves each such log to the file that it belongs to.

It imports only the standard library, so that it starts at once and takes little memory.
"""

import os
import struct
import sys
import time
from contextlib import suppress
from pathlib import Path

# Beside the replaced file, for as long as a log of its writer may still turn up.
WATCHING = "watching"
# There too, if a foreign log may belong to another replaced file, and so must never be put back.
_CROWDED = "crowded"
_PAUSE_S = 0.01


def logs_of(database: Path) -> list[Path]:
    names = (database.name + ending for ending in (".wal", ".wal.checkpoint", ".wal.recovery"))
    return [log for log in map(database.with_name, names) if log.exists()]


def writer_of(database: Path) -> int | None:
    """The process that has it open for writing, or 0 if that is in another container."""
    if sys.platform == "win32":
        # There the file cannot be copied or replaced while it has a writer.
        return None
    import fcntl

    # The fields of `struct flock`.
    layout, kind, process = ("hhqqi4x", 0, 4) if sys.platform == "linux" else ("qqihh", 3, 2)
    question = [fcntl.F_RDLCK if place == kind else 0 for place in range(5)]
    with suppress(OSError), database.open("rb") as file:
        answer = struct.unpack(layout, fcntl.fcntl(file, fcntl.F_GETLK, struct.pack(layout, *question)))
        return None if answer[kind] == fcntl.F_UNLCK else max(answer[process], 0)
    return None


def is_same(one: Path, other: Path) -> bool:
    with suppress(FileNotFoundError):
        return one.samefile(other)
    return False


def _has_open(process: int | None, file: Path) -> bool:
    with suppress(OSError):
        return any(is_same(opened, file) for opened in Path(f"/proc/{process}/fd").iterdir())
    return False


def _restore_foreign_log(published: Path, replaced: Path) -> None:
    """On closing, the replaced file's writer deletes whatever log has the published name."""
    foreign = replaced.with_name("foreign.wal")
    with suppress(FileNotFoundError, FileExistsError):
        status = foreign.stat()
        is_lost = status.st_nlink == 1 and status.st_mtime_ns > published.stat().st_mtime_ns
        if is_lost and not replaced.with_name(_CROWDED).exists():
            Path(f"{published}.wal").hardlink_to(foreign)


def collect_logs(published: Path, replaced: Path) -> bool:
    """Returns whether the replaced file still has a writer."""
    writer = writer_of(replaced)
    for log in [] if is_same(published, replaced) else logs_of(published):
        # A log that was once seen to be somebody else's stays theirs, even after both have crashed.
        foreign, target = replaced.with_name(f"foreign{log.suffix}"), replaced.with_name(log.name)
        is_own = _has_open(writer, log)
        # Only Linux shows a process's files, and only to the same user.
        is_certain = is_own or _has_open(writer, replaced)
        with suppress(FileNotFoundError):
            if is_own or not (is_certain or is_same(log, foreign) or writer_of(published) is not None):
                if target.exists():
                    target.rename(f"{target}.{time.time_ns()}")
                log.rename(target)
            elif not is_same(log, foreign):
                foreign.unlink(missing_ok=True)
                foreign.hardlink_to(log)
        if len(list(replaced.parents[1].glob(f"*/{WATCHING}"))) > 1:
            replaced.with_name(_CROWDED).touch()
    _restore_foreign_log(published, replaced)
    return writer is not None


def _watch(published: Path, replaced: Path) -> None:
    # The caller waits for the parent, and so knows that the watch has begun.
    if sys.platform != "win32" and os.fork() == 0:
        while collect_logs(published, replaced):
            time.sleep(_PAUSE_S)
        if not is_same(published, replaced):
            replaced.with_name(WATCHING).unlink(missing_ok=True)


if __name__ == "__main__":
    _watch(*map(Path, sys.argv[1:]))
