"""Recorded values and failures."""

import time
import zlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from hashlib import sha256
from itertools import chain
from typing import TypeVar

from sqlalchemy import Connection, bindparam, delete, func, insert, select

from . import schema
from .databases.database import Database
from .records import Failure, Value
from .schema import GIVEN_KEYS, claims, failures, given, labels, runs, storable

T = TypeVar("T")

KEYS_AT_ONCE = 20_000  # bounds memory, and how long the heartbeat waits for the connection

# Built once, because these run hundreds of times a second.
_SELECT_RUNS = select(runs).where(runs.c.key.in_(GIVEN_KEYS))
_SELECT_KEYS = select(runs.c.key).where(runs.c.key.in_(GIVEN_KEYS))
_SELECT_LABELS = select(labels.c.text).where(labels.c.digest == bindparam("digest"))
_SELECT_DIGESTS = select(labels.c.digest).where(labels.c.digest.in_(GIVEN_KEYS))
_RUN_COLUMNS = ", ".join(runs.c.keys())
_DROP_CLAIMS = delete(claims).where(claims.c.key.in_(GIVEN_KEYS))
_DROP_FAILURES = delete(failures).where(failures.c.key.in_(GIVEN_KEYS))


def batches(items: Sequence[T], size: int = KEYS_AT_ONCE) -> Iterator[Sequence[T]]:
    return (items[start : start + size] for start in range(0, len(items), size))


def stored_keys(connection: Connection, keys: Collection[bytes]) -> set[bytes]:
    return set(connection.scalars(_SELECT_KEYS, given(keys)).all())


class Values:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._labels: dict[bytes | None, str | None] = {None: None}  # by digest, as read

    def get(self, keys: Sequence[bytes]) -> dict[bytes, Value]:
        found: dict[bytes, Value] = {}
        for batch in batches(keys):
            found.update(self._database.read(partial(self._select, keys=batch)))
        return found

    def record(self, values: Sequence[Value], logs: Mapping[bytes, str]) -> list[Value]:
        first = _first_by_key(values)
        now = time.time()
        sent: set[bytes] = set()

        def work(connection: Connection) -> list[Value]:
            stored = self._select(connection, first)
            new = [value for key, value in first.items() if key not in stored]
            # An earlier try may have committed although its answer was lost. Those values are ours,
            # and must not be reported as "already there".
            earlier = [v for v in stored.values() if not (v.key in sent and _is(v, first, now))]
            sent.update(value.key for value in new)
            _insert(connection, new, now)
            kept = [{"key": v.key, "log": logs[v.key]} for v in new if logs.get(v.key)]
            if kept:
                connection.execute(insert(schema.logs), kept)
            _settle(connection, first)
            return earlier

        return self._database.write(work) if first else []

    def record_all(self, values: Sequence[Value]) -> list[Value]:
        first = _first_by_key(values)

        def work(connection: Connection) -> list[Value]:
            stored: dict[bytes, Value] = {}
            # In batches, since PostgreSQL cuts off a writer that is idle for long.
            for batch in batches(list(first)):
                stored.update(self._select(connection, batch))
            standing = first | stored
            conflicts = {v.key: standing[v.key] for v in values if _differ(v, standing[v.key])}
            if not conflicts:
                new = [value for key, value in first.items() if key not in stored]
                _insert(connection, new, time.time())
                _settle(connection, first)
            return list(conflicts.values())

        return self._database.write(work)

    def log(self, key: bytes) -> str:
        of_value = select(schema.logs.c.log).where(schema.logs.c.key == key)
        of_failure = (
            select(failures.c.log).where(failures.c.key == key).order_by(failures.c.finished.desc())
        )
        return self._database.read(lambda c: c.scalar(of_value) or c.scalar(of_failure) or "")

    def mean_seconds(self, stage: bytes) -> float | None:
        mean = select(func.avg(runs.c.seconds)).where(runs.c.stage == stage, ~runs.c.imported)
        return self._database.read(lambda connection: connection.scalar(mean))

    def record_failures(self, failed: Sequence[Failure]) -> None:
        now = time.time()
        last = {(f.key, f.study): asdict(f) | {"finished": _finished(f, now)} for f in failed}
        keys = [key for key, _ in last]
        earlier = delete(failures).where(
            failures.c.key == bindparam("key"), failures.c.study == bindparam("study")
        )

        def work(connection: Connection) -> None:
            stored = stored_keys(connection, keys)
            if rows := [row for row in last.values() if row["key"] not in stored]:
                connection.execute(earlier, rows)
                connection.execute(insert(failures), rows)

        if keys:
            self._database.write(work)

    def failures(self, study: str | None) -> list[Failure]:
        query = select(failures).order_by(failures.c.finished, failures.c.key)
        if study is not None:
            query = query.where(failures.c.study == study)
        return self._database.read(lambda c: [Failure(*row) for row in c.execute(query)])

    def _select(self, connection: Connection, keys: Collection[bytes]) -> dict[bytes, Value]:
        found = {}
        # Fetching a few rows at a time frees them early, which spares the garbage collector.
        rows = chain.from_iterable(connection.execute(_SELECT_RUNS, given(keys)).partitions(100))
        for key, stage, digest, numbers, artifact, seconds, host, imported, finished, check in rows:
            if check != _checksum(key, digest, numbers, artifact):
                raise self._database.damaged(f"the value {key.hex()[:12]} fails its checksum")
            if digest not in self._labels:
                self._labels[digest] = self._select_labels(connection, digest)
            names = self._labels[digest]
            found[key] = Value(
                key, stage, names, numbers, artifact, seconds, host, imported, finished
            )
        return found

    def _select_labels(self, connection: Connection, digest: bytes) -> str:
        text = connection.scalar(_SELECT_LABELS, {"digest": digest})
        if not isinstance(text, bytes) or sha256(text).digest() != digest:
            raise self._database.damaged("the labels of a value are lost or altered")
        return text.decode(errors="surrogatepass")


def _insert(connection: Connection, values: Sequence[Value], now: float) -> None:
    digests = _insert_labels(connection, {v.labels for v in values if v.labels is not None})
    hosts = {host: storable(host) for host in {value.host for value in values}}
    # Plain tuples, because SQLAlchemy's work on each parameter would cost more than the insert.
    mark = "?" if connection.dialect.positional else "%s"
    statement = f"INSERT INTO runs ({_RUN_COLUMNS}) VALUES ({', '.join([mark] * len(runs.c))})"
    for batch in batches(values):
        rows = [
            (
                value.key,
                value.stage,
                digest := None if value.labels is None else digests[value.labels],
                value.numbers,
                value.artifact,
                value.seconds,
                hosts[value.host],
                value.imported,
                _finished(value, now),
                _checksum(value.key, digest, value.numbers, value.artifact),
            )
            for value in batch
        ]
        connection.exec_driver_sql(statement, rows)


def _insert_labels(connection: Connection, texts: set[str]) -> dict[str, bytes]:
    encoded = {text: text.encode(errors="surrogatepass") for text in texts}
    digests = {text: sha256(data).digest() for text, data in encoded.items()}
    stored = set(connection.scalars(_SELECT_DIGESTS, given(digests.values())).all())
    if new := [{"digest": d, "text": encoded[t]} for t, d in digests.items() if d not in stored]:
        connection.execute(insert(labels), new)
    return digests


def _settle(connection: Connection, keys: Collection[bytes]) -> None:
    parameter = given(keys)
    connection.execute(_DROP_CLAIMS, parameter)
    connection.execute(_DROP_FAILURES, parameter)


def _checksum(key: bytes, labels: bytes | None, numbers: bytes, artifact: bytes | None) -> int:
    """Neither database notices a flipped bit by default, and it would be a wrong number."""
    try:
        return zlib.crc32(numbers, zlib.crc32(key + (labels or b"") + (artifact or b"")))
    except TypeError:  # SQLite lets an edit put text in any column
        return -1


def _first_by_key(values: Sequence[Value]) -> dict[bytes, Value]:
    first: dict[bytes, Value] = {}
    for value in values:
        first.setdefault(value.key, value)
    return first


def _finished(run: Value | Failure, now: float) -> float:
    return now if run.finished is None else run.finished


def _differ(one: Value, other: Value) -> bool:
    return one.labels != other.labels or one.numbers != other.numbers


def _is(stored: Value, offered: Mapping[bytes, Value], now: float) -> bool:
    ours = offered[stored.key]
    return stored.finished == _finished(ours, now) and not _differ(stored, ours)
