"""The tables. A change here needs a migration and a new REVISION (docs/store.md)."""

from collections.abc import Collection

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Dialect,
    Double,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    TypeDecorator,
    bindparam,
    func,
    literal_column,
    select,
)

REVISION = "0001"
VERSION_TABLE = "runbridge_version"
KEY_BYTES = 32


def storable(text: str) -> str:
    """The text with NULs and lone surrogates, which databases refuse, as JSON's escapes."""
    return text.replace("\0", r"\u0000").encode(errors="backslashreplace").decode()


class AnyText(TypeDecorator[str]):
    impl = Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        return value and storable(value)


metadata = MetaData()

runs = Table(
    "runs",
    metadata,
    Column("key", LargeBinary, primary_key=True),
    Column("stage", LargeBinary, nullable=False, index=True),
    Column("labels", LargeBinary),  # a digest in the table of that name
    Column("numbers", LargeBinary, nullable=False),  # as a REAL, SQLite would lose -0.0 and NaN
    Column("artifact", LargeBinary),
    Column("seconds", Double, nullable=False),
    Column("host", AnyText, nullable=False),
    Column("imported", Boolean, nullable=False),
    Column("finished", Double, nullable=False),
    Column("checksum", BigInteger, nullable=False),
)
labels = Table(
    "labels",
    metadata,
    Column("digest", LargeBinary, primary_key=True),
    Column("text", LargeBinary, nullable=False),
)
logs = Table(
    "logs",
    metadata,
    Column("key", LargeBinary, primary_key=True),
    Column("log", AnyText, nullable=False),
)
failures = Table(
    "failures",
    metadata,
    Column("key", LargeBinary, primary_key=True),
    Column("study", AnyText, primary_key=True),
    Column("stage_name", AnyText, nullable=False),
    Column("inputs", AnyText, nullable=False),
    Column("error", AnyText, nullable=False),
    Column("log", AnyText, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("host", AnyText, nullable=False),
    Column("finished", Double, nullable=False),
)
drivers = Table(
    "drivers",
    metadata,
    Column("id", BigInteger, primary_key=True, autoincrement=False),
    Column("study", AnyText, nullable=False),
    Column("progress", AnyText, nullable=False),
    Column("host", AnyText, nullable=False),
    Column("pid_space", AnyText, nullable=False),
    Column("pid", Integer, nullable=False),
    Column("started", Double, nullable=False),  # seconds after boot
    Column("heartbeat", Double, nullable=False),  # on the database's clock
)
claims = Table(
    "claims",
    metadata,
    Column("key", LargeBinary, primary_key=True),
    Column("driver", BigInteger, nullable=False),
    sqlite_with_rowid=False,
)
artifacts = Table(
    "artifacts",
    metadata,
    Column("digest", LargeBinary, primary_key=True),
    Column("suffix", Text, nullable=False),
    Column("size", BigInteger, nullable=False),
    Column("created", Double, nullable=False),
)
artifact_uses = Table(
    "artifact_uses",
    metadata,
    Column("digest", LargeBinary, primary_key=True),
    Column("study", AnyText, primary_key=True),
    Column("used", Double, nullable=False),
)
documents = Table(
    "documents",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("study", AnyText, nullable=False, index=True),
    Column("kind", AnyText, nullable=False),
    Column("created", Double, nullable=False),
    Column("digest", LargeBinary, nullable=False),
)


def _parts(name: str) -> Table:
    return Table(
        name,
        metadata,
        Column("digest", LargeBinary, primary_key=True),
        Column("part", Integer, primary_key=True),
        Column("data", LargeBinary, nullable=False),
    )


artifact_parts = _parts("artifact_parts")
document_parts = _parts("document_parts")

# Any number of keys travel as one parameter that the database cuts up. With a parameter for each
# key, every statement would be compiled anew and could take only some thousands.
_keys = bindparam("keys", type_=LargeBinary)
_width = literal_column(str(KEY_BYTES), Integer)
_first = select(literal_column("1", Integer).label("start")).cte(recursive=True, nesting=True)
_starts = _first.union_all(
    select(_first.c.start + _width).where(_first.c.start + _width < func.length(_keys))
)
GIVEN_KEYS = select(func.substr(_keys, _starts.c.start, _width))


def given(keys: Collection[bytes]) -> dict[str, bytes]:
    """The parameter that makes GIVEN_KEYS select these keys."""
    if set(map(len, keys)) - {KEY_BYTES}:
        raise ValueError(f"Keys and digests have {KEY_BYTES} bytes.")
    return {"keys": b"".join(keys)}
