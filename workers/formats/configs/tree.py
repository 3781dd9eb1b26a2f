"""What every format of settings is read into, and written from."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from typing import Any, TypeAlias

MOST_DEPTH = 50
MOST_VALUES = 1_000_000


@dataclass(frozen=True, eq=False)
class Leaf:
    """A single value, or a whole list."""

    value: Any
    text: str
    """The value as the file spells it. Copying this keeps its type, whatever parser reads it."""
    written: Any = None
    """What the format's writer needs, if the text is not enough."""

    @cached_property
    def meaning(self) -> str:
        """The same for 0.4 and 0.40, but not for 1, 1.0 and true."""
        return repr(self.value)

    @cached_property
    def digest(self) -> bytes:
        return _hashed(["leaf", self.text])


@dataclass(frozen=True, eq=False)
class Branch:
    entries: Mapping[str, "Node"]
    keys: Mapping[str, Leaf]
    """How the entries' keys are written, in a format where they need not be plain text."""

    @property
    def value(self) -> dict[Any, Any]:
        return {
            self.keys[key].value if key in self.keys else key: node.value
            for key, node in self.entries.items()
        }

    @cached_property
    def meaning(self) -> str:
        return _hashed(sorted((key, node.meaning) for key, node in self.entries.items())).hex()

    @cached_property
    def digest(self) -> bytes:
        """A digest of all that is written, order included."""
        keys = [self.keys[key].text if key in self.keys else key for key in self.entries]
        return _hashed([keys, [node.digest for node in self.entries.values()]])


Node: TypeAlias = Leaf | Branch


def check_depth(value: Any) -> None:
    level = [value]
    for _ in range(MOST_DEPTH):
        inner = (item.values() if isinstance(item, dict) else item for item in level)
        level = [item for items in inner for item in items if isinstance(item, dict | list)]
    if level:
        raise RecursionError


def _hashed(data: list[Any]) -> bytes:
    return sha256(ascii(data).encode()).digest()
