"""What goes into the store and comes out of it. Keys and digests are 32 bytes, times Unix time."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Value:
    """One finished run of one stage. It is recorded once and never changes."""

    key: bytes
    stage: bytes  # digest of the stage's identity
    labels: str | None  # JSON that names the numbers; None if the result is not numbers
    numbers: bytes  # little-endian float64s
    artifact: bytes | None  # SHA-256 of the intermediate result, if one is kept
    seconds: float
    host: str  # empty if imported
    imported: bool = False
    finished: float | None = None  # the store fills it in


@dataclass(frozen=True)
class Failure:
    """A run that gave no value, however often it was tried."""

    key: bytes
    study: str
    stage_name: str
    inputs: str  # JSON
    error: str
    log: str
    attempts: int
    host: str
    finished: float | None = None  # the store fills it in


@dataclass(frozen=True)
class RunInFlight:
    """A run that has started and not ended."""

    host: str
    seconds: float  # since it started
    run: str  # its stage and hybrid, in words


@dataclass(frozen=True)
class LiveDriver:
    """A live driver, and how many runs it has claimed."""

    study: str
    host: str
    pid: int
    keys: int
    progress: str  # as last announced; empty before that
    running: tuple[RunInFlight, ...] = ()  # the oldest first


@dataclass(frozen=True)
class Document:
    """A record that a study keeps, without its content."""

    id: int
    study: str
    kind: str
    created: float
    digest: bytes


@dataclass(frozen=True)
class StudyContents:
    """One study's share of a store. An artifact counts for every study that used it."""

    study: str
    last_used: float
    failures: int = 0
    documents: int = 0
    artifacts: int = 0
    artifact_bytes: int = 0


@dataclass(frozen=True)
class Contents:
    """What a store holds. Values belong to no study."""

    values: int
    value_bytes: int  # of the numbers alone
    failures: int
    failure_bytes: int  # characters of errors and logs
    documents: int
    document_bytes: int  # compressed
    artifacts: int
    artifact_bytes: int
    studies: list[StudyContents]  # the last used first


@dataclass(frozen=True)
class Pruned:
    """What pruning removed, or would remove."""

    artifacts: int
    artifact_bytes: int
    studies: list[str]  # those that gave up their intermediate results
