"""Dagster's own event log in its own files, for a command that writes hundreds of events and then ends."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import sqlalchemy
from dagster._core.storage.event_log import SqliteEventLogStorage

_BUSY_S = 30
# A UI that follows the run is woken only when the main file changes.
_PAGES_BETWEEN_CHECKPOINTS = 100


class KeptOpenEventLog(SqliteEventLogStorage):
    """Dagster connects, compiles its SQL and waits for the disk anew for each event: seconds in a run."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        self._connections: dict[str, sqlalchemy.Connection] = {}
        self._tables: set[str] = set()
        super().__init__(*arguments, **options)

    @classmethod
    def from_config_value(cls, inst_data: Any, config_value: Any) -> "KeptOpenEventLog":
        return cls(inst_data=inst_data, **config_value)

    def _open(self, shard: str) -> sqlalchemy.Connection:
        engine = sqlalchemy.create_engine(
            self.conn_string_for_shard(shard),
            poolclass=sqlalchemy.NullPool,
            connect_args={"timeout": _BUSY_S, "check_same_thread": False},
        )
        # A power cut can then cost the last events, but cannot damage the file.
        pragmas = f"PRAGMA synchronous = NORMAL; PRAGMA wal_autocheckpoint = {_PAGES_BETWEEN_CHECKPOINTS}"
        sqlalchemy.event.listen(engine, "connect", lambda connection, _: connection.executescript(pragmas))
        self._initdb(engine)
        return engine.connect()

    @contextmanager
    def _connect(self, shard: str) -> Iterator[sqlalchemy.Connection]:
        with self._db_lock:
            if shard not in self._connections:
                self._connections[shard] = self._open(shard)
            with self._connections[shard].begin():
                yield self._connections[shard]

    def has_table(self, table_name: str) -> bool:
        if table_name not in self._tables and super().has_table(table_name):
            self._tables.add(table_name)
        return table_name in self._tables

    def delete_events(self, run_id: str) -> None:
        super().delete_events(run_id)
        # Windows cannot remove a file that is open.
        self._connections.pop(run_id).close()

    def dispose(self) -> None:
        super().dispose()
        while self._connections:
            self._connections.popitem()[1].close()
