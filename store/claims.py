"""Leased claims, by which several drivers share the runs of one store."""

import json
import os
import secrets
import socket
import threading
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

from sqlalchemy import BigInteger, Connection, Row, bindparam, delete, func, insert, select, update

from ..errors import StoreError
from .databases.database import CLOSING_SECONDS, Database
from .processes import has_ended, pid_space, start_time
from .records import LiveDriver, RunInFlight
from .schema import GIVEN_KEYS, claims, drivers, given
from .values import stored_keys

LEASE_SECONDS = 30.0
HEARTBEAT_SECONDS = 1.0
MOST_RUNS_LISTED = 1000
# The runs in flight are appended to the progress column. A column of their own would change the
# schema, and release 1.0 could no longer share the store.
_THEN_THE_RUNS = "\nrunning: "

_SELECT_HOLDERS = select(claims).where(claims.c.key.in_(GIVEN_KEYS))
_INSERT_CLAIMS = insert(claims).from_select(
    ["key", "driver"], GIVEN_KEYS.add_columns(bindparam("holder", type_=BigInteger))
)


class Claims:
    """One driver's claims. Its row in `drivers` is the lease on all of them."""

    def __init__(self, database: Database) -> None:
        self.study = ""
        self.running: Callable[[], Iterable[RunInFlight]] = tuple
        self._progress = ""
        self._database = database
        self._id = secrets.randbits(63)
        self._pid_space = pid_space()
        self._closing = threading.Event()
        self._heart: threading.Thread | None = None
        # Drivers could not renew while the server was down, so a restart gives each a new lease.
        self._select_drivers = select(
            drivers,
            (database.now - drivers.c.heartbeat).label("silent_for"),
            (database.now - database.up_since).label("up_for"),
        ).order_by(drivers.c.study, drivers.c.host, drivers.c.pid)

    def claim(self, keys: Sequence[bytes]) -> list[bytes]:
        wanted = dict.fromkeys(keys)

        def work(connection: Connection) -> list[bytes]:
            self._call_the_roll(connection)
            stored = stored_keys(connection, wanted)
            holders = {
                row.key: row.driver for row in connection.execute(_SELECT_HOLDERS, given(wanted))
            }
            ours = [k for k in wanted if k not in stored and holders.get(k, self._id) == self._id]
            if new := [key for key in ours if key not in holders]:
                connection.execute(_INSERT_CLAIMS, {**given(new), "holder": self._id})
            return ours

        if not wanted:
            return []
        self._start_heart()
        return self._database.write(work)

    def release(self, keys: Sequence[bytes]) -> None:
        ours = delete(claims).where(claims.c.driver == self._id, claims.c.key.in_(GIVEN_KEYS))
        if keys:
            self._database.write(lambda connection: connection.execute(ours, given(keys)))

    def announce(self, study: str, progress: str) -> None:
        self._progress = progress
        if study != self.study:  # written at once, so that pruning spares the study from now on
            self.study = study
            self._start_heart()
            self._database.write(self._renew)

    def live_drivers(self, connection: Connection) -> list[LiveDriver]:
        counts = select(claims.c.driver, func.count().label("held")).group_by(claims.c.driver)
        held = {row.driver: row.held for row in connection.execute(counts)}
        return [
            _driver(row, held.get(row.id, 0))
            for row in connection.execute(self._select_drivers).all()
            if self._is_live(row)
        ]

    def close(self) -> None:
        self._closing.set()
        if self._heart:
            self._heart.join(CLOSING_SECONDS)

    def _is_live(self, driver: Row) -> bool:
        if driver.id == self._id:
            return True
        if min(driver.silent_for, driver.up_for) > LEASE_SECONDS:
            return False
        return not (driver.pid_space == self._pid_space and has_ended(driver.pid, driver.started))

    def _call_the_roll(self, connection: Connection) -> None:
        """Remove dead drivers, and add this one if it is new or was wrongly removed."""
        roll = connection.execute(self._select_drivers).all()
        for driver in roll:
            if not self._is_live(driver):
                _dismiss(connection, driver.id)
        if all(driver.id != self._id for driver in roll):
            self._renew(connection)

    def _renew(self, connection: Connection) -> None:
        progress = self._progress
        if oldest := sorted(self.running(), key=lambda one: -one.seconds)[:MOST_RUNS_LISTED]:
            progress += _THEN_THE_RUNS + json.dumps([(r.host, r.seconds, r.run) for r in oldest])
        news = {"study": self.study, "progress": progress, "heartbeat": self._database.now}
        renewal = update(drivers).where(drivers.c.id == self._id).values(news)
        if not connection.execute(renewal).rowcount:
            enrolment = insert(drivers).values(
                id=self._id,
                host=socket.gethostname(),
                pid_space=self._pid_space,
                pid=os.getpid(),
                started=start_time(os.getpid()),
                **news,
            )
            connection.execute(enrolment)

    def _start_heart(self) -> None:
        if self._heart is None:
            heart = threading.Thread(target=self._beat, name="runbridge-heartbeat", daemon=True)
            heart.start()
            self._heart = heart

    def _beat(self) -> None:
        while not self._closing.wait(HEARTBEAT_SECONDS):
            with suppress(StoreError):  # the next beat tries again; the driver's calls report it
                self._database.write(self._renew, patient=False)
        # The first try may only find the connection dropped. If both fail, the lease runs out.
        for _ in range(2):
            with suppress(StoreError):
                self._database.write(lambda c: _dismiss(c, self._id), patient=False)
                return


def _driver(row: Row, claimed: int) -> LiveDriver:
    progress, _, listed = row.progress.partition(_THEN_THE_RUNS)
    running = (
        RunInFlight(host, round(seconds + max(row.silent_for, 0), 1), run)
        for host, seconds, run in json.loads(listed or "[]")
    )
    return LiveDriver(row.study, row.host, row.pid, claimed, progress, tuple(running))


def _dismiss(connection: Connection, driver: int) -> None:
    connection.execute(delete(claims).where(claims.c.driver == driver))
    connection.execute(delete(drivers).where(drivers.c.id == driver))
