"""A private copy of the published database: whole, and in a storage format that old clients read."""

import shutil
import time
from pathlib import Path

import duckdb

from assets.base.errors import KnockonError
from assets.warehouse.database import STORAGE_VERSION, Warehouse, literal
from assets.warehouse.replaced import Stamp, stamp_of
from assets.warehouse.watcher import logs_of

_TRIES, _PAUSE_S = 20, 0.5
# Of something that an analyst has stored, as against a failure to write.
_REFUSALS = (duckdb.DataError, duckdb.ProgrammingError, duckdb.NotSupportedError, duckdb.IntegrityError)


def take_copy(database: Path, folder: Path) -> Stamp:
    """With its log, as an analyst who opened it for writing may have tables that are only there."""
    for _ in range(_TRIES):
        stamp = stamp_of(database)
        for log in logs_of(folder / database.name):
            log.unlink()
        try:
            for file in (database, *logs_of(database)) if database.exists() else ():
                shutil.copyfile(file, folder / file.name)
        except FileNotFoundError:
            continue
        except PermissionError as error:
            raise KnockonError(
                f"{error.filename} cannot be read: {error.strerror}. On Windows, a program that has it open"
                " for writing must be closed first."
            ) from None
        # A copy made during somebody's checkpoint would be part old and part new.
        if stamp_of(database) == stamp:
            return stamp
        time.sleep(_PAUSE_S)
    raise KnockonError(f"{database} cannot be copied, as another program keeps writing to it.")


def open_copy(database: Path, folder: Path) -> tuple[Warehouse, bool]:
    """The copy in `folder`, and whether it opens only without its log."""
    copy = folder / database.name
    has_log = bool(logs_of(copy))
    try:
        return Warehouse.open(copy), False
    except duckdb.Error as error:
        # A full disk says nothing against the log.
        if not has_log or (isinstance(error, duckdb.IOException) and "WAL" not in str(error)):
            cause = str(error).replace(str(copy), str(database))
            raise KnockonError(f"{database} cannot be opened: {cause}") from None
    for log in logs_of(copy):
        log.unlink()
    return open_copy(database, folder)[0], True


def is_for_old_clients(warehouse: Warehouse) -> bool:
    stored = warehouse.value(
        "SELECT tags['storage_version'] FROM duckdb_databases() WHERE database_name = current_database()"
    )
    return stored == f"{STORAGE_VERSION}+"


def rewrite(path: Path) -> str | None:
    """Write a closed database afresh in STORAGE_VERSION, with all that it holds; else say why not."""
    fresh = path.with_name("rewritten.duckdb")
    warehouse = Warehouse.open(path)
    try:
        warehouse.execute(f"ATTACH {literal(str(fresh))} AS fresh (STORAGE_VERSION '{STORAGE_VERSION}')")
        warehouse.execute(f'COPY FROM DATABASE "{path.stem}" TO fresh; CHECKPOINT fresh')
    except _REFUSALS as error:
        return str(error).splitlines()[0]
    finally:
        warehouse.close()
    fresh.replace(path)
    return None
