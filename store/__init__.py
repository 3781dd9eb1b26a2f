"""Values, failures, claims, intermediate results and documents, in SQLite or PostgreSQL."""

from .location import is_shared, mask
from .records import (
    Contents,
    Document,
    Failure,
    LiveDriver,
    Pruned,
    RunInFlight,
    StudyContents,
    Value,
)
from .store import Store, store_exists

__all__ = [
    "Contents",
    "Document",
    "Failure",
    "LiveDriver",
    "Pruned",
    "RunInFlight",
    "Store",
    "StudyContents",
    "Value",
    "is_shared",
    "mask",
    "store_exists",
]
