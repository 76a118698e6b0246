"""Changes are made in a private copy, which replaces the published database in one rename.

DuckDB lets a mere reader lock out a writer, so the published file is never opened for writing.
"""

import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import duckdb
from filelock import FileLock, Timeout

from assets.base.errors import KnockonError
from assets.base.home import Home
from assets.base.progress import log
from assets.warehouse.database import Warehouse
from assets.warehouse.migrations import migrate, stored_version


def _write_ahead_log(database: Path) -> Path:
    return database.with_name(database.name + ".wal")


def _open_copy(database: Path, folder: Path) -> Warehouse:
    copy = folder / database.name
    if database.exists():
        shutil.copy(database, copy)
    # An analyst who opened the file for writing may have tables or views that are only in its log.
    with suppress(FileNotFoundError, duckdb.Error):
        shutil.copy(_write_ahead_log(database), _write_ahead_log(copy))
        return Warehouse.open(copy)
    _write_ahead_log(copy).unlink(missing_ok=True)
    try:
        return Warehouse.open(copy)
    except duckdb.Error as error:
        cause = str(error).replace(str(copy), str(database))
        raise KnockonError(f"{database} cannot be opened: {cause}") from None


def _move_durably(source: Path, target: Path) -> None:
    with source.open("r+b") as file:
        os.fsync(file.fileno())
    source.replace(target)


class Draft:
    """The next version of a home's outputs."""

    def __init__(self, home: Home, warehouse: Warehouse) -> None:
        self._home = home
        self.warehouse = warehouse

    def publish(self) -> None:
        home = self._home
        self.warehouse.execute("CHECKPOINT")
        self.warehouse.close()
        # A log left by the old file must not be replayed onto the new one.
        _write_ahead_log(home.database).unlink(missing_ok=True)
        _move_durably(home.staging / home.database.name, home.database)
        for output in (home.staging / "publish").iterdir():
            _move_durably(output, home.root / output.name)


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
def draft(home: Home) -> Iterator[Draft]:
    """Unless `publish` is called, the home stays as it was."""
    with exclusive(home):
        shutil.rmtree(home.staging, ignore_errors=True)
        (home.staging / "publish").mkdir(parents=True)
        try:
            with closing(_open_copy(home.database, home.staging)) as warehouse:
                migrate(warehouse, home.database)
                yield Draft(home, warehouse)
        finally:
            shutil.rmtree(home.staging, ignore_errors=True)


def storage_failure(error: BaseException | None) -> str | None:
    """The message of the failure to read or write that lies behind `error`, if one does."""
    failures = (
        OSError,
        sqlite3.OperationalError,
        duckdb.IOException,
        duckdb.FatalException,
        duckdb.TransactionException,
    )
    while error and not isinstance(error, failures):
        error = error.__cause__ or error.__context__
    return str(error).splitlines()[0] if error else None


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
    with ExitStack() as stack:
        try:
            warehouse = Warehouse.open(home.database, read_only=True)
        except duckdb.Error:
            # Somebody holds it open for writing, which shuts out readers but not a copy.
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            _open_copy(home.database, folder).close()
            warehouse = Warehouse.open(folder / home.database.name, read_only=True)
        stack.callback(warehouse.close)
        stored_version(warehouse, home.database)
        yield warehouse
