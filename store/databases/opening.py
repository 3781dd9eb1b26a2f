"""Opening a store's database: refuse it, migrate it or find it ready."""

import os
from contextlib import ExitStack
from pathlib import Path

from sqlalchemy import URL, Connection

from ...errors import StoreError
from ..outages import Notify
from ..schema import REVISION, metadata
from .database import Database
from .postgres import PostgreSQL
from .sqlite import SQLite


def open_database(place: Path | URL | None, read_only: bool, notify: Notify) -> Database:
    if place is None or (read_only and is_missing_file(place)):
        return _empty(str(place or "in memory"), read_only, notify)
    with ExitStack() as unless_used:
        database = connect(place, read_only, notify)
        unless_used.callback(database.close)
        revision = database.read(database.revision)
        if not read_only:
            database.prepare()
            if revision != REVISION:
                _migrate(database)
        elif revision is None:
            return _empty(database.name, read_only, notify)
        elif revision != REVISION:
            raise StoreError(
                f"The store {database.name} is from an earlier release of runbridge. "
                "`runbridge run` upgrades it, and keeps every value."
            )
        unless_used.pop_all()
    return database


def connect(place: Path | URL, read_only: bool, notify: Notify) -> Database:
    if isinstance(place, URL):
        return PostgreSQL(place, read_only, notify)
    return SQLite(place, read_only, notify)


def is_missing_file(place: Path | URL) -> bool:
    try:
        return isinstance(place, Path) and not os.stat(place)
    except OSError as error:  # a file that we may not look at is not missing
        return isinstance(error, FileNotFoundError)


def _empty(name: str, read_only: bool, notify: Notify) -> Database:
    database = SQLite(None, False, notify)
    database.write(metadata.create_all)
    database.name, database.read_only = name, read_only
    return database


def _migrate(database: Database) -> None:
    from ..migrations import upgrade

    def unless_another_driver_did(connection: Connection) -> None:
        if database.revision(connection) != REVISION:
            upgrade(connection)

    database.write(unless_another_driver_did)
