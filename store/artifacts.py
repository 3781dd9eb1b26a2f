"""Intermediate results: kept by content, listed in SQL with the studies that use them."""

import math
import re
from collections.abc import Callable, Collection, Sequence
from functools import partial
from hashlib import sha256

from sqlalchemy import Connection, Select, bindparam, delete, exists, func, insert, literal, select

from ..errors import StoreError
from .artifact_backends import ArtifactBackend, DatabaseBackend, Entry, FileBackend
from .databases.database import Database
from .records import LiveDriver, Pruned
from .schema import GIVEN_KEYS, AnyText, artifact_parts, artifact_uses, artifacts, given
from .values import batches

PRUNED_AT_ONCE = 50  # other drivers wait while a batch of files is removed
SECONDS_A_DAY = 86_400

LiveDrivers = Callable[[Connection], list[LiveDriver]]

_ENTRIES = select(artifacts.c.digest, artifacts.c.suffix, artifacts.c.size)
_SELECT_ENTRY = _ENTRIES.where(artifacts.c.digest == bindparam("digest"))
_SELECT_ENTRIES = _ENTRIES.where(artifacts.c.digest.in_(GIVEN_KEYS))


class Artifacts:
    def __init__(self, database: Database, place: str | None) -> None:
        self._database = database
        self._backend: ArtifactBackend = (
            FileBackend(place, database.notify) if place else DatabaseBackend(database)
        )

    def put(self, results: Sequence[tuple[bytes, str]], study: str) -> list[bytes]:
        """Each is some data and its suffix. They are listed in one transaction."""
        new = [_new_entry(*pair) for pair in results]

        def work(connection: Connection) -> dict[bytes, Entry]:
            entries = {entry.digest: entry for entry in new}
            for batch in batches(list(entries)):
                rows = connection.execute(_SELECT_ENTRIES, given(batch))
                listed = {row.digest: Entry(*row) for row in rows}
                if unlisted := [entries[one]._asdict() for one in batch if one not in listed]:
                    statement = insert(artifacts).values(created=self._database.now)
                    connection.execute(statement, unlisted)
                if study:
                    self._use(connection, study, batch)
                entries |= listed
            return entries

        # The row is written before the file. A crash in between then loses a result, which is made
        # again. The other order would leave a file that pruning could never find.
        entries = self._database.write(work) if new else {}
        for (data, _), (digest, *_) in zip(results, new, strict=True):
            if self._backend.read(entries[digest]) is None:
                self._backend.write(entries[digest], data)
        return [entry.digest for entry in new]

    def get(self, digest: bytes) -> bytes | None:
        entry = self._database.read(partial(_entry, digest=digest))
        return self._backend.read(entry) if entry else None

    def has(self, digest: bytes) -> bool:
        entry = self._database.read(partial(_entry, digest=digest))
        return entry is not None and self._backend.has(entry)

    def use(self, study: str, digests: Sequence[bytes]) -> None:
        for batch in batches(digests):
            self._database.write(partial(self._use, study=study, digests=batch))

    def prune(
        self, days: float | None, named: Sequence[str], dry_run: bool, live: LiveDrivers
    ) -> Pruned:
        if days is None and not named:
            raise StoreError("Say what to prune: --older-than DAYS, --study NAME or both.")
        if days is not None and not 0 <= days < math.inf:
            raise StoreError(f"--older-than takes a number of days from 0 up, not {days}.")
        now = self._database.read(lambda c: c.execute(select(self._database.now)).scalar_one())
        cutoff = -1.0 if days is None else now - days * SECONDS_A_DAY

        def choose(connection: Connection) -> tuple[list[str], Select]:
            return _prunable(connection, cutoff, named, live(connection))

        def survey(connection: Connection) -> tuple[list[str], list[Entry]]:
            studies, query = choose(connection)
            return studies, [Entry(*row) for row in connection.execute(query)]

        def remove(connection: Connection, digests: list[bytes]) -> list[Entry]:
            # Select them again, because a driver may have started in the meantime.
            query = choose(connection)[1].where(artifacts.c.digest.in_(GIVEN_KEYS))
            entries = [Entry(*row) for row in connection.execute(query, given(digests))]
            self._remove(connection, entries)
            return entries

        def forget_uses(connection: Connection) -> None:
            retired = artifact_uses.c.study.in_(choose(connection)[0])
            connection.execute(delete(artifact_uses).where(retired))

        studies, entries = self._database.read(survey)
        for study in sorted(set(named) - set(studies)):
            self._database.notify(
                f"Nothing is pruned for {study!r}: no study of that name has intermediate "
                "results here, or it is running."
            )
        if not dry_run:
            digests = [entry.digest for entry in entries]
            entries = []
            for batch in batches(digests, PRUNED_AT_ONCE):
                entries += self._database.write(partial(remove, digests=list(batch)))
            self._database.write(forget_uses)
            if isinstance(self._backend, FileBackend):
                self._backend.sweep()
        return Pruned(len(entries), sum(entry.size for entry in entries), studies)

    def _use(self, connection: Connection, study: str, digests: Collection[bytes]) -> None:
        earlier = delete(artifact_uses).where(
            artifact_uses.c.study == study, artifact_uses.c.digest.in_(GIVEN_KEYS)
        )
        uses = select(artifacts.c.digest, literal(study, AnyText), self._database.now).where(
            artifacts.c.digest.in_(GIVEN_KEYS)
        )
        connection.execute(earlier, given(digests))
        connection.execute(
            insert(artifact_uses).from_select([*artifact_uses.c], uses), given(digests)
        )

    def _remove(self, connection: Connection, entries: Sequence[Entry]) -> None:
        if isinstance(self._backend, FileBackend):
            for entry in entries:
                self._backend.remove(entry)
        digests = given([entry.digest for entry in entries])
        for table in (artifact_parts, artifact_uses, artifacts):
            connection.execute(delete(table).where(table.c.digest.in_(GIVEN_KEYS)), digests)


def _new_entry(data: bytes, suffix: str) -> Entry:
    # The suffix only helps people who browse the folder, so an odd one is dropped.
    plain = re.fullmatch(r"\.?(\w[\w.]{0,19})(?<!\.)", suffix, re.ASCII)
    return Entry(sha256(data).digest(), f".{plain[1]}" if plain else "", len(data))


def _entry(connection: Connection, digest: bytes) -> Entry | None:
    row = connection.execute(_SELECT_ENTRY, {"digest": digest}).first()
    return Entry(*row) if row else None


def _prunable(
    connection: Connection, cutoff: float, named: Sequence[str], live: list[LiveDriver]
) -> tuple[list[str], Select]:
    """The old or named studies that are not running, and a query for what only they used."""
    running = {driver.study for driver in live}
    last_uses = select(artifact_uses.c.study, func.max(artifact_uses.c.used))
    studies = sorted(
        study
        for study, used in connection.execute(last_uses.group_by(artifact_uses.c.study))
        if (used <= cutoff or study in named) and study not in running
    )
    used = exists().where(artifact_uses.c.digest == artifacts.c.digest)
    # A result that no study has used yet may belong to a driver that is still running.
    unwanted = used if live else used | (artifacts.c.created <= cutoff)
    return studies, _ENTRIES.where(unwanted, ~used.where(artifact_uses.c.study.not_in(studies)))
