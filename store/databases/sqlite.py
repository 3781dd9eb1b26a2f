"""A store in a SQLite file, or in memory."""

import errno
import os
import sqlite3
from contextlib import closing, suppress
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import quote

from sqlalchemy import Connection, Double, StaticPool, create_engine, literal_column
from sqlalchemy.exc import DBAPIError

from ...errors import StoreError
from ..outages import Notify
from .database import DAMAGED, DISK_FULL, Database
from .file_systems import unless_local

# Ctrl-C cannot interrupt SQLite's wait for a lock, so that wait is short and is then retried.
BUSY_SECONDS = 3.0
SMALLEST_FILE_BYTES = 512
MOST_BYTES_CHECKED = 32 * 2**20  # in a larger file, damage is found when it is read
MOST_LOG_BYTES = 40 * 2**20
CHECK_ACCESS = "Check that you may write to the file and its folder, or set `store` elsewhere."
ADVICE = {
    sqlite3.SQLITE_FULL: DISK_FULL,
    sqlite3.SQLITE_IOERR: (
        "The disk may be full, over its quota or failing. Everything recorded so far is intact: "
        "free some space and repeat the command to resume."
    ),
    sqlite3.SQLITE_CORRUPT: DAMAGED,
    sqlite3.SQLITE_ERROR: DAMAGED,
    sqlite3.SQLITE_NOTADB: "It is not a runbridge store and was left as it is. Set `store` to "
    "another file.",
    sqlite3.SQLITE_BUSY: "Another program keeps it locked. Close that and repeat the command.",
}


class _KeptConnection(sqlite3.Connection):
    """`close` only ends the transaction, since really closing would erase a database in memory."""

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self._cursors: list[sqlite3.Cursor] = []

    def cursor(self, factory: Any = sqlite3.Cursor) -> Any:
        cursor = super().cursor(factory)
        self._cursors.append(cursor)
        return cursor

    def close(self) -> None:
        for cursor in self._cursors:  # a half-read cursor would keep seeing an old snapshot
            cursor.close()
        self._cursors.clear()
        self.rollback()

    def commit(self) -> None:
        super().commit()
        self._cursors.clear()


class SQLite(Database):
    now = literal_column("((julianday('now') - 2440587.5) * 86400.0)", Double)
    up_since = literal_column("0.0", Double)

    def __init__(self, path: Path | None, read_only: bool, notify: Notify) -> None:
        self._path = path
        self._not_local = unless_local(path) if path else None
        self._connection: _KeptConnection | None = None
        engine = create_engine(
            "sqlite://", creator=self._connect, poolclass=StaticPool, pool_reset_on_return=None
        )
        super().__init__(engine, str(path or "in memory"), read_only, notify)
        if path:
            self._make_room(path)

    def prepare(self) -> None:
        if self._not_local:
            self.notify(
                f"The store {self.name} is on a file system that may be shared between machines "
                f"({self._not_local}), where SQLite's locks are not reliable. Run one driver at a "
                "time, or set `store` to a local disk or to PostgreSQL."
            )
        self.read(self._check_pages)
        self.read(self._configure)

    def _disconnect(self) -> None:
        super()._disconnect()
        if self._connection:
            sqlite3.Connection.close(self._connection)

    def _make_room(self, path: Path) -> None:
        try:
            if not self.read_only:
                path.parent.mkdir(parents=True, exist_ok=True)
            if path.exists() and not path.is_file():
                raise StoreError(f"The store {path} is not a file. Name one: {path / 'store.db'}.")
            # SQLite would take a file of one byte for empty, and overwrite it.
            if path.exists() and 0 < path.stat().st_size < SMALLEST_FILE_BYTES:
                raise StoreError(f"Cannot use the store {path}. {ADVICE[sqlite3.SQLITE_NOTADB]}")
        except OSError as error:
            advice = DISK_FULL if error.errno in (errno.ENOSPC, errno.EDQUOT) else CHECK_ACCESS
            raise StoreError(f"Cannot use the store {path}: {error.strerror}. {advice}") from None

    def _connect(self) -> _KeptConnection:
        if self._connection is None:
            self._connection = sqlite3.connect(
                f"{uri(self._path)}?{self._mode(self._path)}" if self._path else ":memory:",
                uri=True,
                timeout=BUSY_SECONDS,
                isolation_level=None,
                check_same_thread=False,
                factory=_KeptConnection,
            )
        return self._connection

    def _mode(self, path: Path) -> str:
        if not self.read_only:
            return "mode=rwc"
        if os.path.exists(f"{path}-wal"):
            return "mode=ro"
        # With no run under way, a plain reader would leave log files behind, or fail to make them.
        if os.access(path, os.W_OK) and os.access(path.parent, os.W_OK):
            return "mode=rw"
        return "mode=ro" if self._not_local else "immutable=1"

    def _check_pages(self, connection: Connection) -> None:
        small = self._path and self._path.stat().st_size <= MOST_BYTES_CHECKED
        if small and connection.exec_driver_sql("PRAGMA quick_check(1)").scalar() != "ok":
            raise self.damaged("some of its pages are malformed")

    def _configure(self, connection: Connection) -> None:
        run = connection.exec_driver_sql
        run("COMMIT")  # these cannot be set in a transaction
        run("PRAGMA synchronous = FULL")
        run("PRAGMA cache_size = -65536")  # keys are random, so their whole index is in use
        run("PRAGMA temp_store = MEMORY")
        run("PRAGMA wal_autocheckpoint = 0")  # `_begin` makes the checkpoints
        run(f"PRAGMA journal_size_limit = {MOST_LOG_BYTES}")
        # The write-ahead log needs shared memory, which machines do not share.
        run(f"PRAGMA journal_mode = {'DELETE' if self._not_local else 'WAL'}").all()

    def _begin(self, connection: Connection, writing: bool) -> None:
        connection.exec_driver_sql("BEGIN IMMEDIATE" if writing else "BEGIN")
        if writing and self._path and _size(f"{self._path}-wal") > MOST_LOG_BYTES:
            _checkpoint(self._path)
            # Only a transaction that begins after the checkpoint can start the log afresh.
            connection.exec_driver_sql("COMMIT")
            connection.exec_driver_sql("BEGIN IMMEDIATE")

    def _may_pass(self, error: DBAPIError) -> bool:
        return _code(error) in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_PROTOCOL)

    def _advice(self, error: DBAPIError) -> str:
        return ADVICE.get(_code(error), CHECK_ACCESS)


def _code(error: DBAPIError) -> int:
    return getattr(error.orig, "sqlite_errorcode", sqlite3.SQLITE_ERROR) & 0xFF


def uri(path: PurePath) -> str:
    """SQLite takes no host in a URI, so the server of a UNC path stays in the path."""
    return f"file://{'/' * (not path.as_posix().startswith('/'))}" + quote(
        os.fsencode(path.as_posix()), safe="/:"
    )


def _size(file: str) -> int:
    try:
        return os.stat(file).st_size
    except OSError:
        return 0


def _checkpoint(path: Path) -> None:
    """Copy the log into the file. The caller holds the write lock, on its own connection.

    SQLite's automatic checkpoints hold no such lock. Before 3.51.3, one that meets another
    driver's write can lose commits: https://sqlite.org/wal.html#walresetbug
    """
    with (
        suppress(sqlite3.Error),  # the log keeps everything, and the next write tries again
        closing(sqlite3.connect(f"{uri(path)}?mode=rw", uri=True)) as second,
    ):
        second.execute("PRAGMA synchronous = FULL")
        second.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
