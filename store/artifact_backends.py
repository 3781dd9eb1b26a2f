"""The places where intermediate results are kept: a folder or object store, or the database."""

import errno
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from hashlib import sha256
from typing import Any, NamedTuple, Protocol

from sqlalchemy import exists, select

from ..errors import StoreError
from .database import DISK_FULL, Database
from .location import mask
from .parts import compress, expand, read_parts, write_parts
from .schema import artifact_parts

ABANDONED_SECONDS = 24 * 3600


class Entry(NamedTuple):
    digest: bytes
    suffix: str
    size: int


class ArtifactBackend(Protocol):
    def write(self, entry: Entry, data: bytes) -> None:
        """Keep the data, all or nothing, in place of any earlier copy."""

    def read(self, entry: Entry) -> bytes | None:
        """The data, unless it is lost or does not match its digest."""

    def has(self, entry: Entry) -> bool:
        """Whether it is there, without reading it."""
        ...


class DatabaseBackend:
    """The one place that every driver of a PostgreSQL store is sure to reach."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def write(self, entry: Entry, data: bytes) -> None:
        parts = compress(data)
        self._database.write(lambda c: write_parts(c, artifact_parts, entry.digest, parts))

    def read(self, entry: Entry) -> bytes | None:
        parts = self._database.read(lambda c: read_parts(c, artifact_parts, entry.digest))
        return expand(parts, entry.digest)

    def has(self, entry: Entry) -> bool:
        query = select(exists().where(artifact_parts.c.digest == entry.digest))
        return bool(self._database.read(lambda connection: connection.scalar(query)))


class FileBackend:
    """A folder, or any URI that pyarrow's file systems know."""

    def __init__(self, place: str) -> None:
        self._place = place if "://" in place else os.path.abspath(os.path.expanduser(place))

    def write(self, entry: Entry, data: bytes) -> None:
        with self._files() as (files, root):
            path, partial = _path(root, entry), f"{root}/partial/{secrets.token_hex(16)}"
            try:
                for target in (path, partial):
                    files.create_dir(target.rpartition("/")[0])
                with files.open_output_stream(partial, compression=None) as stream:
                    stream.write(data)
                files.move(partial, path)
            except BaseException:
                with suppress(OSError):
                    files.delete_file(partial)
                raise

    def read(self, entry: Entry) -> bytes | None:
        if not self.has(entry):
            return None
        with self._files() as (files, root), suppress(FileNotFoundError):
            with files.open_input_file(_path(root, entry)) as stream:
                data = stream.read()
            if sha256(data).digest() == entry.digest:
                return data
        return None

    def has(self, entry: Entry) -> bool:
        with self._files() as (files, root):
            return files.get_file_info(_path(root, entry)).size == entry.size

    def remove(self, entry: Entry) -> None:
        with self._files() as (files, root), suppress(FileNotFoundError):
            files.delete_file(_path(root, entry))

    def sweep(self) -> None:
        """Remove what killed drivers left half written."""
        from pyarrow.fs import FileSelector

        with self._files() as (files, root), suppress(FileNotFoundError):
            for file in files.get_file_info(FileSelector(f"{root}/partial")):
                ours = file.is_file and len(file.base_name) == 32
                if ours and time.time() - file.mtime_ns / 1e9 > ABANDONED_SECONDS:
                    files.delete_file(file.path)

    @cached_property
    def _file_system(self) -> tuple[Any, str]:
        from pyarrow import fs  # slow to import, and most studies have no stages

        if "://" not in self._place:
            return fs.LocalFileSystem(), self._place
        files, root = fs.FileSystem.from_uri(self._place)
        return files, root.rstrip("/")

    @contextmanager
    def _files(self) -> Iterator[tuple[Any, str]]:
        try:
            yield self._file_system
            return
        except (OSError, ValueError, NotImplementedError) as error:
            full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
            reason = mask(str(error).replace(self._place, mask(self._place))).rstrip(".")
        advice = DISK_FULL if full else "Set `artifacts` to a folder or URI that you may write to."
        problem = StoreError(
            f"Cannot use the intermediate results in {mask(self._place)}: {reason}. {advice}"
        )
        try:
            raise problem
        finally:
            problem.__context__ = None  # the cause may quote a URI with its secret


def _path(root: str, entry: Entry) -> str:
    name = entry.digest.hex()
    return f"{root}/{name[:2]}/{name}{entry.suffix}"
