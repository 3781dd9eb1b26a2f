"""Transactions that wait out an outage, and errors that say what to do.

Writers take turns, on PostgreSQL as on SQLite. What a write transaction has read therefore stays
true until it commits, and the rest of the package needs no upserts, row locks or lock order.
"""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeVar

from sqlalchemy import ColumnElement, Connection, Engine, inspect, text
from sqlalchemy.exc import DBAPIError

from ...errors import StoreError, listing
from ..location import mask
from ..outages import LONGEST_WAIT_SECONDS, Notify, Outage, wait_out
from ..schema import REVISION, VERSION_TABLE, metadata

T = TypeVar("T")
Work = Callable[[Connection], T]

CLOSING_SECONDS = 5.0  # the heartbeat may be stuck on a server that does not answer

DISK_FULL = (
    "The disk is full. Everything recorded so far is intact: free some space and repeat the "
    "command to resume."
)
DAMAGED = "The store is damaged. Restore it from a backup, or move it away to start afresh."


class Database(ABC):
    """One connection to a store's database, shared by the driver and its heartbeat."""

    now: ColumnElement[float]  # the database's clock, in Unix time
    # When the server started, so the earliest that a heartbeat could arrive.
    up_since: ColumnElement[float]

    def __init__(self, engine: Engine, name: str, read_only: bool, notify: Notify) -> None:
        self.name = name
        self.read_only = read_only
        self.notify = notify
        self._engine = engine
        self._sound_connection: Connection | None = None
        self._turn = threading.Lock()
        self._closed = False

    @abstractmethod
    def _begin(self, connection: Connection, writing: bool) -> None:
        """Start a transaction; for a writer, once no other is writing."""

    @abstractmethod
    def _may_pass(self, error: DBAPIError) -> bool:
        """Whether waiting may cure this error."""

    @abstractmethod
    def _advice(self, error: DBAPIError) -> str:
        """The next step after this error."""

    def read(self, work: Work[T]) -> T:
        return self._transact(work, False, LONGEST_WAIT_SECONDS)

    def write(self, work: Work[T], *, patient: bool = True) -> T:
        """Do the work in one durable transaction.

        It must be safe to repeat, because a commit can succeed and its answer be lost.
        """
        if self.read_only:
            raise StoreError(f"The store {self.name} is open for reading only.")
        return self._transact(work, True, LONGEST_WAIT_SECONDS if patient else 0)

    def revision(self, connection: Connection) -> str | None:
        """The schema's revision, or None in an empty database. Refuses what we cannot use."""
        tables = set(inspect(connection).get_table_names())
        if not tables:
            return None
        query = text(f"SELECT version_num FROM {VERSION_TABLE}")
        revision = connection.scalar(query) if VERSION_TABLE in tables else None
        if revision is None:
            raise StoreError(
                f"{self.name} is not a runbridge store: it holds the tables "
                f"{listing(sorted(tables), most=4)}. It was left as it is. Set `store` to a new "
                "file or an empty database."
            )
        if revision not in {f"{number:04}" for number in range(1, int(REVISION) + 1)}:
            raise StoreError(
                f"The store {self.name} was written by a newer release of runbridge (schema "
                f"{revision}; this release knows up to {REVISION}). It was left as it is. Upgrade "
                "runbridge, or set `store` to another place."
            )
        if revision == REVISION and (missing := sorted(set(metadata.tables) - tables)):
            raise self.damaged(f"tables are missing ({listing(missing)})")
        return revision

    def prepare(self) -> None:
        """Get ready to write, once the database is known to be ours or empty."""
        return

    def damaged(self, what: str) -> StoreError:
        return StoreError(f"Cannot use the store {self.name}: {what}. {DAMAGED}")

    def close(self) -> None:
        self._closed = True
        if self._turn.acquire(timeout=CLOSING_SECONDS):
            self._turn.release()
            self._disconnect()

    def _disconnect(self) -> None:
        self._engine.dispose()

    def _transact(self, work: Work[T], writing: bool, longest_wait: float) -> T:
        def attempt() -> T:
            try:
                return self._attempt(work, writing)
            except DBAPIError as error:
                reason = mask(str(error.orig).strip().partition("\n")[0].rstrip("."))
                may_pass, advice = self._may_pass(error), self._advice(error)
            # Raised outside the handler, because the cause holds the data and the password.
            message = f"Cannot use the store {self.name}: {reason}. {advice}"
            raise Outage(message, reason) if may_pass else StoreError(message)

        return wait_out(attempt, f"store {self.name}", longest_wait, self.notify)

    def _attempt(self, work: Work[T], writing: bool) -> T:
        with self._turn:
            if self._closed:
                raise StoreError(f"The store {self.name} is closed.")
            # Only a connection whose last transaction ended well is used again: after an error or
            # Ctrl-C it may be in any state.
            connection, self._sound_connection = self._sound_connection, None
            if connection is None:
                self._engine.dispose()
                connection = self._engine.connect()
            try:
                with connection.begin():
                    self._begin(connection, writing)
                    result = work(connection)
            # SQLAlchemy raises this if Ctrl-C comes at the wrong moment.
            except AssertionError as error:
                raise error.__context__ or error from None
            self._sound_connection = connection
            return result
