"""Large contents in SQL: compressed, named by their digest, and cut into rows of a few MB."""

import zlib
from collections.abc import Sequence
from hashlib import sha256

from sqlalchemy import Connection, Table, delete, insert, select

PART_BYTES = 4 * 2**20


def compress(content: bytes) -> list[bytes]:
    view = memoryview(content)
    starts = range(0, len(content) or 1, PART_BYTES)
    return [zlib.compress(view[start : start + PART_BYTES], level=1) for start in starts]


def write_parts(
    connection: Connection, table: Table, digest: bytes, parts: Sequence[bytes]
) -> None:
    connection.execute(delete(table).where(table.c.digest == digest))
    for number, data in enumerate(parts):
        connection.execute(insert(table), {"digest": digest, "part": number, "data": data})


def read_parts(connection: Connection, table: Table, digest: bytes) -> Sequence[bytes]:
    query = select(table.c.data).where(table.c.digest == digest).order_by(table.c.part)
    return connection.scalars(query).all()


def expand(parts: Sequence[bytes], digest: bytes) -> bytes | None:
    """The content, or None if it is lost or is not what the digest names."""
    try:
        content = b"".join(map(zlib.decompress, parts))
    except (zlib.error, TypeError):
        return None
    return content if parts and sha256(content).digest() == digest else None
