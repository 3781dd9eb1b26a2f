"""A table that comes from a database: `{ sql = "SELECT ...", url = "..." }`."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import quote, quote_plus, unquote_plus
from uuid import UUID

import pyarrow as pa
from sqlalchemy import URL, Connection, NullPool, create_engine, make_url
from sqlalchemy.exc import ArgumentError, SQLAlchemyError

from ...errors import StudyError
from ...store import mask
from ...workers.formats.tables.files.memory import check_memory

_BATCH_ROWS = 50_000
_URL_FORM = 'Write it like "postgresql://user@host/database" or "sqlite:///loans.db".'
_SECRET = re.compile(r"(?:password|passwd|pwd|secret|token)\w*\s*=\s*\{?([^;&}]+)", re.I)
_results: ContextVar[dict[tuple["Query", Path], pa.Table] | None] = ContextVar(
    "results", default=None
)


@contextmanager
def reading_queries_once() -> Iterator[None]:
    """Inside this block, a query that is asked again gets its first answer."""
    held = _results.get()
    token = _results.set({} if held is None else held)
    try:
        yield
    finally:
        _results.reset(token)


@dataclass(frozen=True)
class Query:
    sql: str
    url: str = field(repr=False)

    @classmethod
    def of(cls, sql: Any, url: Any) -> "Query":
        if isinstance(url, URL):
            url = url.render_as_string(hide_password=False)
        if not (isinstance(sql, str) and sql.strip() and isinstance(url, str)):
            raise ValueError(
                'A query is written { sql = "SELECT * FROM loans", url = "sqlite:///loans.db" }'
            )
        return cls(sql, url.strip())

    @property
    def name(self) -> str:
        words = " ".join(mask(self.sql).split())
        return f"The query {words[:60] + '...' * (len(words) > 60)!r}"

    @property
    def file(self) -> str | None:
        """The path of its database, as the study writes it, if that is a file."""
        try:
            url = make_url(self.url)
        except (ArgumentError, ValueError):
            return None
        is_file = url.get_backend_name() in ("sqlite", "duckdb") and "uri" not in url.query
        return url.database or "" if is_file else None

    def result(self, folder: Path) -> pa.Table:
        results = _results.get()
        results = {} if results is None else results
        if (self, folder) not in results:
            results[self, folder] = self._ask(self._address(folder))
        return results[self, folder]

    def _address(self, folder: Path) -> URL:
        # Messages leave out a URL that cannot be read: nobody can tell which part is its password.
        try:
            url = make_url(self.url)
        except (ArgumentError, ValueError):
            raise StudyError(f"{self.name} has a `url` that cannot be read. {_URL_FORM}") from None
        if "@" in f"{url.host}{url.database if url.host else ''}":
            raise StudyError(f"{self.name}: in the password of its `url`, write @ as %40.")
        if url.drivername in ("postgres", "postgresql"):
            return url.set(drivername="postgresql+psycopg")
        if self.file is None:
            return url
        path = folder / os.path.expanduser(self.file)
        if not path.is_file():  # the driver would make an empty one
            raise StudyError(f"{self.name}: there is no database file {path}. Correct its `url`.")
        if url.get_backend_name() == "duckdb":
            return url.set(database=str(path))
        return url.set(database=path.absolute().as_uri(), query={"mode": "ro", "uri": "true"})

    def _ask(self, url: URL) -> pa.Table:
        try:
            engine = create_engine(url, poolclass=NullPool)
        except (ImportError, SQLAlchemyError) as error:
            raise StudyError(
                f"{self.name} needs a driver for {url.drivername} ({self._reason(error, url)}). "
                "Install it, or correct the start of its `url`."
            ) from None
        try:
            with engine.connect() as connection:  # nothing is ever committed
                return self._fetch(connection)
        except SQLAlchemyError as error:
            raise StudyError(
                f"{self.name} failed: {self._reason(error, url)}. Correct its `sql` or its `url`."
            ) from None

    def _fetch(self, connection: Connection) -> pa.Table:
        if connection.dialect.name == "postgresql":
            connection.execution_options(postgresql_readonly=True)
        # Send the text unchanged: SQLAlchemy and its drivers would take :name and % for parameters.
        connection.execution_options(no_parameters=True, stream_results=True)
        result = connection.exec_driver_sql(self.sql)
        if not result.returns_rows:
            raise StudyError(f"{self.name} gives no table. Write one SELECT statement.")
        names = list(result.keys())
        pieces: list[list[pa.Table]] = [[pa.table({"": pa.nulls(0)})] for _ in names]
        held = 0
        while rows := result.fetchmany(_BATCH_ROWS):
            for name, column, values in zip(names, pieces, zip(*rows, strict=True), strict=True):
                with self._of_one_type(name):
                    column.append(pa.table({"": _array(values)}))
                held += column[-1].nbytes
            check_memory(self.name, held)  # the DataFrame will need as much memory again
        columns = []
        for name, column in zip(names, pieces, strict=True):
            with self._of_one_type(name):  # decimals, say, may be wider in a later batch
                columns.append(pa.concat_tables(column, promote_options="permissive").column(0))
        return pa.table(columns, names=names)

    @contextmanager
    def _of_one_type(self, column: str) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowInvalid, pa.ArrowTypeError, OverflowError) as error:
            raise StudyError(
                f"{self.name}, column {column!r} does not hold values of one type ({error}). "
                "Correct them, or give the column a type with CAST."
            ) from None

    def _reason(self, error: Exception, url: URL) -> str:
        """Hide the password, since a driver's message may quote whatever it was given."""
        text = " ".join(str(getattr(error, "orig", None) or error).split())
        for secret in filter(None, [url.password, *_SECRET.findall(unquote_plus(self.url))]):
            for spelling in (secret, quote(secret, safe=""), quote_plus(secret)):
                text = text.replace(spelling, "***")
        return mask(text)[:500].rstrip(".")


def _array(values: tuple[Any, ...]) -> pa.Array:
    if isinstance(next((value for value in values if value is not None), None), UUID):
        values = tuple(value and str(value) for value in values)
    return pa.array(values)
