"""Files and folders by local path or URI."""

import contextlib
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import pyarrow as pa
import pyarrow.fs

from .....errors import StudyError, suggestion
from .memory import check_memory

MOST_BYTES = 8 * 2**30
_URI = re.compile(r"(?P<scheme>[a-zA-Z][\w+.-]+://)(?:.*@)?(?P<path>[^?]*)", re.DOTALL)


@dataclass(frozen=True)
class TableFile:
    """A file that has been found, and not yet read."""

    name: str
    """What messages call it."""
    ending: str
    size: int
    read: Callable[[], bytes]
    buffer: Callable[[], pa.Buffer]
    """The same content in Arrow's memory, where its columns need no further copy."""

    @classmethod
    def holding(cls, name: str, ending: str, data: bytes) -> "TableFile":
        return cls(name, ending, len(data), lambda: data, lambda: pa.py_buffer(data))


@dataclass(frozen=True)
class Folder:
    name: str
    files: dict[PurePosixPath, TableFile]
    """By their paths inside it, at any depth."""


def shown(location: str | Path) -> str:
    """The location without the password or token that a URI may hold."""
    uri = _URI.match(str(location))
    return uri["scheme"] + uri["path"] if uri else str(location)


def ending_of(name: str) -> str:
    return PurePosixPath(name).suffix.lower()


def find(location: str | Path) -> TableFile | Folder:
    name = shown(location)
    is_uri = _URI.match(str(location))
    with _explained(location):
        if is_uri:
            filesystem, path = pyarrow.fs.FileSystem.from_uri(str(location))
        else:
            filesystem, path = pyarrow.fs.LocalFileSystem(), Path(location).absolute().as_posix()
        found = filesystem.get_file_info(path)
        if found.type == pyarrow.fs.FileType.NotFound:
            hint = "Correct the address." if is_uri else _nearest_file(Path(path))
            raise StudyError(f"There is no file {name}. {hint}")
        if found.is_file:
            return _file(location, name, filesystem, found)
        if found.type != pyarrow.fs.FileType.Directory:
            raise StudyError(f"{name} is not a file. Give the path of one file.")
        files = {}
        for one in filesystem.get_file_info(pyarrow.fs.FileSelector(path, recursive=True)):
            if one.is_file:
                inside = PurePosixPath(one.path).relative_to(path)
                files[inside] = _file(location, f"{name.rstrip('/')}/{inside}", filesystem, one)
        return Folder(name, files)


def read_bytes(location: str | Path) -> bytes:
    found = find(location)
    if isinstance(found, Folder):
        raise StudyError(f"{found.name} is not a file. Give the path of one file.")
    check_memory(found.name, found.size)
    return found.read()


def _file(
    location: str | Path, name: str, filesystem: pyarrow.fs.FileSystem, found: pyarrow.fs.FileInfo
) -> TableFile:
    if found.size > MOST_BYTES:
        raise StudyError(
            f"{name} is larger than the limit of {MOST_BYTES // 2**30} GiB, since it is read into "
            "memory. Leave out the columns that the forecast does not use."
        )

    @contextlib.contextmanager
    def opened() -> Iterator[pa.NativeFile]:
        with _explained(location), filesystem.open_input_file(found.path) as file:
            yield file

    def read() -> bytes:
        with opened() as file:
            return file.read()

    def buffer() -> pa.Buffer:
        with opened() as file:
            return file.read_buffer()

    return TableFile(name, ending_of(name), found.size, read, buffer)


@contextlib.contextmanager
def _explained(location: str | Path) -> Iterator[None]:
    try:
        yield
    except MemoryError:  # Arrow's is also an ArrowException
        raise
    except (OSError, ValueError, pa.ArrowException) as error:
        # The library's message may quote the URI, secrets and all.
        reason = str(error) if shown(location) == str(location) else type(error).__name__
        raise StudyError(
            f"{shown(location)} cannot be read ({reason}). Check its spelling and your access "
            "to it."
        ) from None


def _nearest_file(path: Path) -> str:
    neighbours = sorted(other.name for other in path.parent.glob("*.*"))
    return suggestion(path.name, neighbours) if neighbours else "Correct the path."
