"""The contract of a file whose parts come from either of two versions."""

from collections.abc import Iterable, Set
from pathlib import Path
from typing import Protocol, TypeVar

OTHER = "other"
Key = TypeVar("Key")


class Mixture(Protocol):
    """A file made of two files' parts.

    With no part switched it is the before file, and with every changed part the after file, byte
    for byte. In between it has the form of the side that `other` is on.
    """

    @property
    def changed(self) -> frozenset[str]: ...

    def write(self, switched: Set[str], path: Path) -> None: ...

    def digest(self, switched: Set[str]) -> bytes:
        """Equal digests mean files that no program tells apart."""
        ...


def interleaved(own: Iterable[Key], foreign: Iterable[Key]) -> list[Key]:
    """One side's keys, with each that only the other has after the key that it follows there."""
    following: dict[Key | None, list[Key]] = {None: []} | {key: [key] for key in own}
    last = None
    for key in foreign:
        if key in following:
            last = key
        else:
            following[last].append(key)
    return [key for keys in following.values() for key in keys]
