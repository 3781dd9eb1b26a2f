"""Files by local path or URI."""

import re
from pathlib import Path

import pyarrow as pa
import pyarrow.fs

from .....errors import StudyError, suggestion

MOST_BYTES = 8 * 2**30
_URI = re.compile(r"(?P<scheme>[a-zA-Z][\w+.-]+://)(?:.*@)?(?P<path>[^?]*)", re.DOTALL)


def shown(location: str | Path) -> str:
    """The location without the password or token that a URI may hold."""
    uri = _URI.match(str(location))
    return uri["scheme"] + uri["path"] if uri else str(location)


def read_bytes(location: str | Path) -> bytes:
    name = shown(location)
    is_uri = _URI.match(str(location))
    try:
        if is_uri:
            filesystem, path = pyarrow.fs.FileSystem.from_uri(str(location))
        else:
            filesystem, path = pyarrow.fs.LocalFileSystem(), str(Path(location).absolute())
        found = filesystem.get_file_info(path)
        if found.type == pyarrow.fs.FileType.NotFound:
            hint = "Correct the address." if is_uri else _nearest_file(Path(path))
            raise StudyError(f"There is no file {name}. {hint}")
        if not found.is_file:
            raise StudyError(f"{name} is not a file. Give the path of one file.")
        if found.size > MOST_BYTES:
            raise StudyError(
                f"{name} is larger than the limit of {MOST_BYTES // 2**30} GiB. "
                "Leave out the columns that the forecast does not use."
            )
        with filesystem.open_input_file(path) as file:
            return file.read()
    except (OSError, ValueError, pa.ArrowException) as error:
        # The library's message may quote the URI, secrets and all.
        reason = str(error) if name == str(location) else type(error).__name__
        raise StudyError(
            f"{name} cannot be read ({reason}). Check its spelling and your access to it."
        ) from None


def _nearest_file(path: Path) -> str:
    neighbours = sorted(other.name for other in path.parent.glob("*.*"))
    return suggestion(path.name, neighbours) if neighbours else "Correct the path."
