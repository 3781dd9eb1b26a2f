"""A table's file inside a compressed file or a zip archive."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Collection
from pathlib import PurePosixPath
from typing import Any

from .....errors import StudyError, listing, suggestion
from . import location
from .location import TableFile, ending_of
from .memory import check_memory

# Tapes shrink 5 to 100 times. Only a file of one repeated line shrinks this much.
MOST_RATIO, RATIO_APPLIES_FROM = 500, 2**28
_PIECE = 2**24
_COMPRESSIONS: dict[str, Any] = {".gz": gzip, ".bz2": bz2, ".xz": lzma}
ARCHIVES = (*_COMPRESSIONS, ".zip")
_DAMAGED = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError)
_COMPANIONS = ("readme", "license", "licence", ".", "~$")


def unpack(file: TableFile, member: str | None, endings: Collection[str]) -> TableFile:
    """`endings` are those of tables, by which the one table in a zip archive is known."""
    packed = io.BytesIO(file.read())
    try:
        if file.ending in _COMPRESSIONS:
            ending = ending_of(file.name[: -len(file.ending)]) or ".csv"
            with _COMPRESSIONS[file.ending].open(packed) as stream:
                content = _within_limits(file.name, stream.read, packed.tell)
            return TableFile.holding(file.name, ending, content)
        with zipfile.ZipFile(packed) as archive:
            name = _chosen(file.name, archive.namelist(), member, endings)
            check_unpacked_size(file.name, archive.getinfo(name).file_size, file.size)
            with archive.open(name) as stream:
                content = _within_limits(file.name, stream.read, packed.tell)
        return TableFile.holding(f"{file.name}, member {name}", ending_of(name), content)
    except (*_DAMAGED, ValueError) as error:
        raise StudyError(
            f"{file.name} cannot be unpacked ({error}). Copy or export it again, without a "
            "password, or unpack it yourself."
        ) from None


def pack(content: bytes, name: str, ending: str) -> bytes:
    if ending in _COMPRESSIONS:
        return _COMPRESSIONS[ending].compress(content, **{"mtime": 0} if ending == ".gz" else {})
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def check_unpacked_size(source: str, size: int, packed_size: int) -> None:
    if size > location.MOST_BYTES:
        limit = f"{location.MOST_BYTES // 2**30} GiB"
    elif size > max(RATIO_APPLIES_FROM, MOST_RATIO * packed_size):
        limit = f"{MOST_RATIO} times its own size"
    else:
        return check_memory(source, 2 * size)
    raise StudyError(
        f"{source} unpacks to more than the limit of {limit}. If it is a real table, save the "
        "columns that the forecast uses as Parquet."
    )


def _within_limits(source: str, read: Callable[[int], bytes], used: Callable[[], int]) -> bytes:
    """Judged by the packed bytes used so far, so that a bomb is refused near its start."""
    content = io.BytesIO()
    while piece := read(_PIECE):
        content.write(piece)
        check_unpacked_size(source, content.tell(), used())
    return content.getvalue()


def _chosen(source: str, names: list[str], member: str | None, endings: Collection[str]) -> str:
    files = [name for name in names if not name.endswith("/") and "__MACOSX/" not in name]
    if member is not None:
        if member not in files:
            raise StudyError(f"{source} has no member {member!r}. {suggestion(member, files)}")
        return member
    tables = [
        name
        for name in files
        if ending_of(name) in endings
        and not PurePosixPath(name).name.lower().startswith(_COMPANIONS)
    ]
    if len(tables) > 1:
        raise StudyError(
            f"{source} holds several tables: {listing(tables)}. Name one beside the path, such as "
            f'`member = "{tables[0]}"`.'
        )
    if not tables:
        raise StudyError(
            f"{source} holds no table, only {listing(files) or 'folders'}. Pack a file that ends "
            f"in one of {listing(endings, most=30)}."
        )
    return tables[0]
