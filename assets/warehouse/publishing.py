"""Changes are made in a private copy, which replaces the published database in one rename.

DuckDB lets a mere reader lock out a writer, so the published file is never opened for writing.
"""

import os
import shutil
import sqlite3
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path

import duckdb
from filelock import FileLock, Timeout

from assets.base.errors import KnockonError
from assets.base.files import when_free
from assets.base.home import Home
from assets.base.progress import log
from assets.warehouse.copies import is_for_old_clients, open_copy, rewrite, take_copy
from assets.warehouse.database import Warehouse
from assets.warehouse.migrations import migrate, stored_version
from assets.warehouse.own_objects import carry_over, own_states
from assets.warehouse.replaced import Replaced, collect_stray_logs, set_log_aside, stamp_of, with_work
from assets.warehouse.watcher import writer_of

# Readers on Windows stand in the way of the rename. Most are gone in a moment.
_PATIENCE_S = 60


def _flush(path: Path) -> None:
    """A folder too, as a rename is otherwise lost in a power cut. Windows cannot open one."""
    if path.is_dir() and sys.platform == "win32":
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


class Draft:
    """The next version of a home's outputs."""

    def __init__(self, home: Home, notes: list[str]) -> None:
        self._home, self._path = home, home.staging / home.database.name
        self.published: list[Path] = []  # the database first, then the report
        self._notes = notes
        self._to_rescue = with_work(home)
        self._stamp = take_copy(home.database, home.staging)
        self.warehouse, has_stray_log = open_copy(home.database, home.staging)
        if has_stray_log:
            self._note(set_log_aside(home))
            self._stamp = self._stamp[:1]

    def _note(self, message: str) -> None:
        self._notes.append(message)
        log.warning("%s", message)

    def bring_up_to_date(self) -> None:
        stored_version(self.warehouse, self._home.database)
        if not is_for_old_clients(self.warehouse):
            log.info("Converting the database to the storage format of DuckDB 1.2")
            self.warehouse.close()
            if obstacle := rewrite(self._path):
                self._note(f"The database stays in a format that DuckDB 1.2 cannot read: {obstacle}")
            self.warehouse = Warehouse.open(self._path)
        migrate(self.warehouse, self._home.database)

    def _take_in_what_was_written_meanwhile(self) -> list[str]:
        home, folder = self._home, self._home.staging / "meanwhile"
        if stamp_of(home.database) == self._stamp or not home.database.exists():
            return []
        folder.mkdir()
        take_copy(home.database, folder)
        open_copy(home.database, folder)[0].close()
        outcome = carry_over(self.warehouse, folder / home.database.name, own_states(self.warehouse))
        return [f"Somebody wrote to the database during this run. {outcome}"] if outcome else []

    def _swap(self, own: dict[str, str]) -> Replaced:
        home = self._home
        replaced = Replaced.new(home)
        try:
            if home.database.exists():
                shutil.copymode(home.database, self._path)
                replaced.keep(self._stamp, own)
            self._path.replace(home.database)
        except OSError:
            replaced.undo()
            raise
        self.published.append(home.database)
        return replaced

    def publish(self) -> None:
        home = self._home
        outcomes, own = self._take_in_what_was_written_meanwhile(), own_states(self.warehouse)
        outcomes += [one.rescue(self.warehouse) for one in self._to_rescue]
        self.warehouse.checkpoint()
        self.warehouse.close()
        outputs = list((home.staging / "publish").iterdir())
        for file in (self._path, *outputs):
            _flush(file)
        replaced = when_free(home.database, lambda: self._swap(own), _PATIENCE_S)
        replaced.watch()
        # Some network drives refuse, and the rename has happened all the same.
        with suppress(OSError):
            _flush(home.root)
        for one in self._to_rescue:
            one.close()
        for outcome in outcomes:
            self._note(outcome)
        if replaced.is_open:
            log.warning(
                "Process %s has the database open for writing, and keeps the version that it opened. Tables"
                " and views that it makes are carried over by the first run after it closes.",
                writer_of(replaced.database),
            )
        with_work(home)
        for output in outputs:
            target = home.root / output.name
            try:
                when_free(target, partial(output.replace, target), _PATIENCE_S)
                self.published.append(target)
            except KnockonError as error:
                if target != home.workbook:
                    raise
                # A workbook left open in Excel is no reason to fail a refresh.
                log.warning("%s", error)


@contextmanager
def exclusive(home: Home) -> Iterator[None]:
    """Wait for the home's lock. The operating system releases it if the process is killed."""
    home.root.mkdir(parents=True, exist_ok=True)
    lock = FileLock(home.lock)
    try:
        held = lock.acquire(blocking=False)
    except Timeout:
        log.info("Waiting for another run in this home to finish")
        held = lock.acquire()
    with held:
        yield


@contextmanager
def draft(home: Home, notes: list[str] | None = None) -> Iterator[Draft]:
    """Unless `publish` is called, the home stays as it was. Warnings for the operator go to `notes`."""
    with exclusive(home), ExitStack() as stack:
        shutil.rmtree(home.staging, ignore_errors=True)
        (home.staging / "publish").mkdir(parents=True)
        stack.callback(shutil.rmtree, home.staging, ignore_errors=True)
        pending = Draft(home, [] if notes is None else notes)
        stack.callback(lambda: pending.warehouse.close())
        pending.bring_up_to_date()
        yield pending


def storage_failure(error: BaseException | None) -> str | None:
    """The message of the failure to read or write that lies behind `error`, if one does."""
    failures = (
        OSError,
        sqlite3.OperationalError,
        duckdb.IOException,
        duckdb.FatalException,
        duckdb.TransactionException,
    )
    seen = set()
    # Dagster raises a step's error again while handling its own, which closes the chain into a circle.
    while error and id(error) not in seen:
        if isinstance(error, failures):
            return str(error).partition("\n")[0]
        seen.add(id(error))
        error = error.__cause__ or error.__context__
    return None


def require_database(home: Home) -> None:
    if not home.database.exists():
        raise KnockonError(
            f"{home.database} does not exist yet. Start with `knockon run FILE` or `knockon demo`,"
            " or name another home with --home."
        )


@contextmanager
def published(home: Home) -> Iterator[Warehouse]:
    """The published database, read-only."""
    require_database(home)
    collect_stray_logs(home)
    with ExitStack() as stack:
        try:
            warehouse = Warehouse.open(home.database, read_only=True)
        except duckdb.Error:
            # Somebody holds it open for writing, which shuts out readers but not a copy.
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="knockon-")))
            stamp = take_copy(home.database, folder)
            copy, has_stray_log = open_copy(home.database, folder)
            copy.close()
            if has_stray_log and stamp == stamp_of(home.database) and os.access(home.root, os.W_OK):
                log.warning("%s", set_log_aside(home))
            warehouse = Warehouse.open(folder / home.database.name, read_only=True)
        with closing(warehouse):
            stored_version(warehouse, home.database)
            yield warehouse
