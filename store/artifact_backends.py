"""The places where intermediate results are kept: a folder or object store, or the database."""

import errno
import os
import re
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from hashlib import sha256
from typing import Any, NamedTuple, Protocol, TypeVar

from sqlalchemy import exists, select

from ..errors import StoreError
from .databases.database import DISK_FULL, Database
from .large_contents import compress, expand, read_parts, write_parts
from .location import mask
from .outages import LONGEST_WAIT_SECONDS, Notify, Outage, wait_out
from .schema import artifact_parts

T = TypeVar("T")

ABANDONED_SECONDS = 24 * 3600
FIRST_CONTACT_SECONDS = 60.0  # a server that has never answered may just be misspelt
OBJECT_STORES = ("s3", "gcs", "abfs")
# pyarrow reports a server's errors only as text. Waiting cannot cure those that match these.
_DENIED = re.compile(r"access.?denied|permission.?denied|forbidden|(status|code):? 403", re.I)
_LASTING = re.compile(
    rf"{_DENIED.pattern}|unauth|authenticat|authoriz|invalid|signature|expired.?token|credential"
    r"|no.?such|not.?found|not exist|redirect|certificate|quota|(status|code):? (30.|40[0-7])",
    re.I,
)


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

    def __init__(self, place: str, notify: Notify) -> None:
        self._place = place if "://" in place else os.path.abspath(os.path.expanduser(place))
        self._notify = notify
        self._has_answered = self._may_read = False

    def write(self, entry: Entry, data: bytes) -> None:
        def work(files: Any, root: str) -> None:
            path, partial = _path(root, entry), f"{root}/partial/{secrets.token_hex(16)}"
            # An object store never shows half an object, so there is no need to write and then
            # move. Moving would also need rights on the bucket, and flat Azure storage cannot do
            # it.
            if files.type_name in OBJECT_STORES:
                return _put(files, path, data)
            try:
                for target in (path, partial):
                    files.create_dir(target.rpartition("/")[0])
                _put(files, partial, data)
                return files.move(partial, path)
            except BaseException:
                with suppress(OSError):
                    files.delete_file(partial)
                raise

        self._do(work)

    def read(self, entry: Entry) -> bytes | None:
        data = self._if_there(entry, lambda stream: stream.read())
        return data if data is not None and sha256(data).digest() == entry.digest else None

    def has(self, entry: Entry) -> bool:
        return self._if_there(entry, lambda _: True) is not None

    def remove(self, entry: Entry) -> None:
        def work(files: Any, root: str) -> None:
            self._unless_missing(lambda: files.delete_file(_path(root, entry)))

        self._do(work, patient=False)  # other drivers wait meanwhile

    def sweep(self) -> None:
        """Remove what killed drivers left half written."""
        from pyarrow.fs import FileSelector

        def work(files: Any, root: str) -> None:
            if files.type_name in OBJECT_STORES:
                return
            for file in files.get_file_info(FileSelector(f"{root}/partial", allow_not_found=True)):
                ours = file.is_file and len(file.base_name) == 32
                if ours and time.time() - file.mtime_ns / 1e9 > ABANDONED_SECONDS:
                    with suppress(FileNotFoundError):
                        files.delete_file(file.path)

        self._do(work)

    @cached_property
    def _file_system(self) -> tuple[Any, str]:
        from pyarrow import fs  # slow to import, and most studies have no stages

        if "://" not in self._place:
            return fs.LocalFileSystem(), self._place
        files, root = fs.FileSystem.from_uri(self._place)
        return files, root.rstrip("/")

    def _if_there(self, entry: Entry, use: Callable[[Any], T]) -> T | None:
        def work(files: Any, root: str) -> T | None:
            with files.open_input_file(_path(root, entry)) as stream:
                return use(stream) if stream.size() == entry.size else None

        return self._do(lambda files, root: self._unless_missing(lambda: work(files, root)))

    def _unless_missing(self, action: Callable[[], T]) -> T | None:
        try:
            return action()
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            files, root = self._file_system
            if files.type_name not in OBJECT_STORES or not _DENIED.search(str(error)):
                raise
        # S3 answers "denied" for a missing object if the user may not list the bucket. Reading an
        # object that is sure to exist shows which of the two it was.
        if not self._may_read:
            _put(files, f"{root}/readable", b"yes")
            with files.open_input_file(f"{root}/readable") as stream:
                self._may_read = bool(stream.read())
        return None

    def _do(self, work: Callable[[Any, str], T], patient: bool = True) -> T:
        what = f"intermediate results in {mask(self._place)}"

        def attempt() -> T:
            try:
                return work(*self._file_system)
            except (OSError, ValueError, NotImplementedError) as error:
                full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
                words = str(error).replace(self._place, mask(self._place))
                reason = " ".join(mask(words).split()).rstrip(".")
                may_pass = isinstance(error, OSError) and self._may_pass(reason)
            # Raised outside the handler, because the cause may quote a URI with its secret.
            problem = f"Cannot use the {what}: {reason}."
            if may_pass:
                raise Outage(f"{problem} Check the server, then repeat the command.", reason)
            advice = "Set `artifacts` to a folder or URI that you may write to."
            raise StoreError(f"{problem} {DISK_FULL if full else advice}")

        seconds = LONGEST_WAIT_SECONDS if self._has_answered else FIRST_CONTACT_SECONDS
        result = wait_out(
            attempt, f"object store {mask(self._place)}", seconds * patient, self._notify
        )
        self._has_answered = True
        return result

    def _may_pass(self, reason: str) -> bool:
        is_remote = "://" in self._place and not self._place.startswith("file:")
        # Quoted names of buckets and objects are left out, since they could match by chance.
        return is_remote and not _LASTING.search(re.sub(r"'[^' ]*'", "", reason))


def _put(files: Any, path: str, data: bytes) -> None:
    with files.open_output_stream(path, compression=None) as stream:
        stream.write(data)


def _path(root: str, entry: Entry) -> str:
    name = entry.digest.hex()
    return f"{root}/{name[:2]}/{name}{entry.suffix}"
