"""Databases that a publish has replaced, kept in the home for as long as they may hold an analyst's work.

Each has a folder, with a hard link to the file, its log, and until its work is carried over, a record of
what was in it when the run copied it.
"""

import json
import shutil
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import duckdb

from assets.base.home import Home
from assets.warehouse import watcher
from assets.warehouse.database import Warehouse
from assets.warehouse.own_objects import carry_over
from assets.warehouse.watcher import WATCHING, collect_logs, is_same, logs_of, writer_of

# Of those whose work has been carried over. Each is as large as the database.
N_KEPT = 3

Stamp = list[list[int]]


def stamp_of(database: Path) -> Stamp:
    """Changes whenever the file or its log is written to."""
    stamp = []
    for file in (database, *logs_of(database)):
        with suppress(FileNotFoundError):
            status = file.stat()
            stamp.append([status.st_size, status.st_mtime_ns])
    return stamp


def _move_logs(database: Path, folder: Path) -> None:
    for log in logs_of(database):
        log.rename(folder / log.name)


@dataclass(frozen=True)
class Replaced:
    home: Home
    folder: Path

    @classmethod
    def new(cls, home: Home) -> "Replaced":
        folder = home.replaced / f"{datetime.now(UTC):%Y%m%d-%H%M%S-%f}"
        folder.mkdir(parents=True)
        return cls(home, folder)

    @property
    def database(self) -> Path:
        return self.folder / self.home.database.name

    @property
    def _record(self) -> Path:
        return self.folder / "as-copied.json"

    @property
    def is_open(self) -> bool:
        return writer_of(self.database) is not None

    @property
    def is_pending(self) -> bool:
        return self._record.exists()

    @property
    def was_written_to(self) -> bool:
        return stamp_of(self.database) != json.loads(self._record.read_bytes())["stamp"]

    def keep(self, stamp: Stamp, own: dict[str, str]) -> None:
        """The last step before the rename. The old file's log must not be replayed onto the new one."""
        published = self.home.database
        try:
            self.database.hardlink_to(published)
        except OSError:
            # Not every file system has hard links.
            if stamp_of(published) == stamp and not logs_of(published):
                return
            shutil.copy2(published, self.database)
        partial = self._record.with_suffix(".part")
        partial.write_text(json.dumps({"stamp": stamp, "own": own}), encoding="utf-8")
        partial.replace(self._record)
        self.watch()
        _move_logs(published, self.folder)

    def watch(self) -> None:
        if self.is_open and not (self.folder / WATCHING).exists():
            (self.folder / WATCHING).touch()
            # Without the watcher, the next command does its work.
            subprocess.run(
                [sys.executable, "-I", "-S", watcher.__file__, self.home.database, self.database],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
                check=False,
            )

    def undo(self) -> None:
        """After `keep`, if the rename did not happen."""
        published = self.home.database
        if logs_of(self.database) and (logs_of(published) or self.was_written_to):
            # The log may no longer fit, so its work is looked for in the kept file.
            self._record.write_text(json.dumps({"stamp": [], "own": {}}), encoding="utf-8")
            shutil.copy2(published, copy := self.folder / "copy")
            copy.replace(self.database)
        else:
            _move_logs(self.database, self.home.root)
            self.remove()

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
        with suppress(OSError):
            self.home.replaced.rmdir()

    def rescue(self, warehouse: Warehouse) -> str:
        """Carry its work over into a draft. Returns what to tell the operator once that is published."""
        before, outcome = json.loads(self._record.read_bytes())["own"], ""
        try:
            outcome = carry_over(warehouse, self.database, before)
        except duckdb.Error:
            outcome = "Its log could not be read. "
            for log in logs_of(self.database):
                log.rename(f"{log}.unreadable")
            try:
                outcome += carry_over(warehouse, self.database, before)
            except duckdb.Error as error:
                outcome = f"It could not be read: {str(error).splitlines()[0]}"
        return (
            f"Somebody wrote to the database after a run had copied it. {outcome.strip()} Anything else that"
            f" they changed is only in {self.database}."
        ).replace("  ", " ")

    def close(self) -> None:
        self._record.unlink()


def _all(home: Home) -> list[Replaced]:
    return [Replaced(home, folder) for folder in sorted(home.replaced.glob("[0-9]*-*-*"))]


def collect_stray_logs(home: Home) -> None:
    """What a watcher does, in case it was killed or has not got round to it."""
    for one in reversed(_all(home)):
        with suppress(OSError):
            if (one.folder / WATCHING).exists() and not collect_logs(home.database, one.database):
                (one.folder / WATCHING).unlink(missing_ok=True)


def set_log_aside(home: Home) -> str:
    """For a log that does not fit the published file, and so keeps every client from opening it."""
    folder = Replaced.new(home).folder
    _move_logs(home.database, folder)
    return (
        f"{home.database.name}.wal did not belong to the database, and was moved to {folder}. It holds what"
        " somebody wrote to an earlier version and did not close. That work is not in the database."
    )


def with_work(home: Home) -> list[Replaced]:
    """Tidy up, and return those that hold work which is not in the published file. Needs the home's lock."""
    for one in _all(home):
        if is_same(one.database, home.database):
            one.undo()
    collect_stray_logs(home)
    for one in _all(home):
        is_idle = one.is_pending and not one.is_open and not one.was_written_to
        if is_idle or not any(one.folder.glob(f"{home.database.name}*")):
            one.remove()
    for one in [one for one in _all(home) if not one.is_pending][:-N_KEPT]:
        one.remove()
    return [one for one in _all(home) if one.is_pending and not one.is_open]
