"""The zip file that is uploaded, and the limit on its size."""

import io
import zipfile
import zlib
from collections.abc import Mapping
from functools import lru_cache
from itertools import chain
from pathlib import Path, PurePosixPath

from ..errors import StudyError, listing

MOST_BYTES = 100 * 2**20
"""Ray's limit, which is on the zip file and not on what that holds."""
MOST_BYTES_UNZIPPED = 2 * 2**30
_LEVEL = 1
_RUNBRIDGE = Path(__file__).parents[1]


def check_size(files: Mapping[str, Path], others: Mapping[str, bytes]) -> int:
    """Refuse, before they are loaded, files that cannot fit. It gives their zipped size."""
    whole = {name: path.stat().st_size for name, path in files.items()}
    whole |= {name: len(content) for name, content in others.items()}
    if sum(whole.values()) > MOST_BYTES_UNZIPPED:
        raise _too_large(whole, f"{MOST_BYTES_UNZIPPED >> 30} GiB, the limit before zipping")
    sizes = chain(
        (len(zlib.compress(content, _LEVEL)) for content in others.values()),
        (_zipped_size(path, path.stat().st_mtime_ns) for path in files.values()),
    )
    total = 0
    for size in sizes:
        if (total := total + size) > MOST_BYTES:
            raise _too_large(whole)
    return total


@lru_cache(4096)
def _zipped_size(path: Path, _modified: int) -> int:
    """Counting stops once past the limit."""
    compressor, size = zlib.compressobj(_LEVEL), 0
    with path.open("rb") as file:
        while size <= MOST_BYTES and (block := file.read(2**20)):
            size += len(compressor.compress(block))
    return size + len(compressor.flush())


def zip_of(contents: Mapping[str, bytes]) -> bytes:
    """A zip file of the contents and of this runbridge."""
    own = {
        f"runbridge/{path.relative_to(_RUNBRIDGE).as_posix()}": path.read_bytes()
        for path in _own_files()
    }
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=_LEVEL) as zipped:
        for name, content in (own | dict(contents)).items():
            zipped.writestr(name, content)
    if buffer.tell() >= MOST_BYTES:
        raise _too_large({name: len(content) for name, content in contents.items()})
    return buffer.getvalue()


def _own_files() -> list[Path]:
    """In a checkout, the package's folder also holds tests, docs and a virtual environment."""
    inside = (path for init in _RUNBRIDGE.glob("*/__init__.py") for path in init.parent.rglob("*"))
    found = (*_RUNBRIDGE.glob("*.py"), *inside)
    return [path for path in found if path.is_file() and path.suffix != ".pyc"]


def _too_large(sizes: Mapping[str, int], limit: str = "") -> StudyError:
    limit = limit or f"{MOST_BYTES >> 20} MiB when zipped, which is Ray's limit"
    largest = sorted(sizes, key=sizes.__getitem__, reverse=True)[:3]
    named = (f"{PurePosixPath(name).name} ({sizes[name] / 2**20:,.1f} MiB)" for name in largest)
    return StudyError(
        f"The upload would be over {limit}. The largest files: {listing(named)}. Put large inputs "
        "where the head node can read them, and name them in the study by an absolute path, or by "
        "a URI such as s3://bucket/loans.parquet."
    )
