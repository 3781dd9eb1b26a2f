"""The identity of a value: a hash of its content, the same in every process and on every machine.

Two values get different digests whenever a forecast could tell them apart without `is`. So the
order of a dict counts: a forecast sees it by iterating, and even a sum depends on it in its last
bits. The order of a set does not, since it differs from one process to the next.
"""

import contextlib
import copyreg
import datetime
import enum
import hashlib
import random
import struct
from collections.abc import Callable, Iterable
from decimal import Decimal
from fractions import Fraction
from pathlib import Path, PurePath
from typing import Any, cast

import numpy as np
import pandas as pd

from ...errors import StudyError
from .digest_code import CodeReader
from .digest_tables import table_parts
from .files.file_hashes import files_under, hash_file
from .lazy_sources import named_sources
from .ownership import is_users_code

MOST_DEPTH = 100
MOST_TANGLE = 100_000
"""How many members of sets within sets may be objects. Loops among them multiply the work."""


class Unreadable(StudyError):
    """The content of a value cannot be read, so nothing can say whether it changed."""


def digest(value: object) -> bytes:
    """32 bytes of SHA-256."""
    return Digester().digest(value)


def is_plain(value: object) -> bool:
    """Whether a value is only data, which another process can rebuild without the user's code."""
    digester = Digester(reads_content=False)
    try:
        digester.digest(value)
    except Unreadable:
        return False
    return True


def same_content(first: object, second: object) -> bool:
    """Whether an input is unchanged. Unlike `digest`, this sets aside how numbers are stored."""
    try:
        return first is second or _by_value(first) == _by_value(second)
    except Unreadable:
        return False


def _by_value(value: object) -> bytes:
    return Digester(by_value=True).digest(value)


def _float(value: float) -> bytes:
    return b"nan" if value != value else struct.pack("<d", value)


def _text(value: object) -> bytes:
    return str(value).encode("utf-8", "surrogatepass")


def _moment(value: Any) -> bytes:
    zone = getattr(value.tzinfo, "key", None) or value.tzname()
    return _text((value.isoformat(), zone, value.fold))


# Every SciPy distribution refers to NumPy's, whose state is different in each process.
_SHARED_GENERATORS = {id(cast(Any, draw).__self__) for draw in (np.random.random, random.random)}
_ATOMS: dict[type, Callable[[Any], bytes]] = {
    type(None): _text,
    type(...): _text,
    type(pd.NA): _text,
    type(pd.NaT): _text,
    bool: _text,
    int: lambda value: b"%x" % value,
    float: _float,
    complex: lambda value: _float(value.real) + b"," + _float(value.imag),
    str: _text,
    bytes: bytes,
    bytearray: bytes,
    range: _text,
    Decimal: _text,
    Fraction: lambda value: b"%x/%x" % value.as_integer_ratio(),
    datetime.date: _text,
    datetime.time: _moment,
    datetime.datetime: _moment,
    datetime.timedelta: _text,
    pd.Timestamp: lambda value: _moment(value) + _text(value.unit),
    pd.Timedelta: lambda value: _text((value.isoformat(), value.unit)),
    pd.Period: lambda value: _text((value.ordinal, value.freqstr)),
}


class Digester:
    """One walk through a value. Each part is encoded as its kind, its length and its content."""

    def __init__(
        self, by_value: bool = False, reads_content: bool = True, code: CodeReader | None = None
    ) -> None:
        self.by_value = by_value
        self.reads_content = reads_content
        self.code = code or CodeReader()
        self._trail: list[str] = []
        self._open: dict[int, None] = {}
        self._tangle = 0
        self._loops: dict[int, int] = {}
        # The values are kept, or the id of one that was freed could come round again.
        self._done: dict[int, tuple[object, bytes]] = {}

    def digest(self, value: object) -> bytes:
        try:
            return hashlib.sha256(self.encode(value)).digest()
        except RecursionError:
            raise Unreadable("The value is nested too deeply to be read. Flatten it.") from None

    def encode(self, value: Any, step: str = "") -> bytes:
        if self.by_value:
            value = _standard_form(value)
        if self.code.is_inside and isinstance(value, str | Path):
            value = self.code.without_location(value)
        kind, key = type(value), id(value)
        if atom := _ATOMS.get(kind):
            content = atom(value)
            return b"%s %d:%s" % (kind.__name__.encode(), len(content), content)
        if key in self._open:
            return b"loop %d:" % self._loops.setdefault(key, len(self._loops))
        if key not in self._done:
            self._open[key] = None
            self._trail.append(step)
            total = hashlib.sha256()
            for part in self._parts(value):
                total.update(part)
            if key in self._loops:
                total.update(b"target of loop %d" % self._loops[key])
            self._trail.pop()
            del self._open[key]
            self._done[key] = value, b"#" + total.digest()
        return self._done[key][1]

    def refuse(self, problem: str) -> list[bytes]:
        """What stands for a part that cannot be read, if anything may."""
        steps = "".join(self._trail if len(self._trail) < 12 else [*self._trail[:10], "..."])
        where = f" at {steps.removeprefix('.')}" if steps else ""
        if not self.code.excuse(f"{problem}{where}"):
            raise Unreadable(
                f"Cannot tell whether this value has changed: it holds {problem}{where}. "
                "Pass the data itself in place of that."
            )
        return [b"unreadable"]

    def _parts(self, value: Any) -> Iterable[bytes]:
        kind = type(value)
        if len(self._trail) > MOST_DEPTH and not self.code.is_inside:
            return self.refuse(f"more than {MOST_DEPTH} levels of nesting")
        if kind is list or kind is tuple:
            items = [self.encode(item, f"[{index}]") for index, item in enumerate(value)]
            return [self.encode(kind.__name__), *items]
        if kind is dict:
            items = [self.encode(k) + self.encode(v, _step(k)) for k, v in value.items()]
            return [self.encode("dict"), *items]
        if kind is set or kind is frozenset:
            return [self.encode(kind.__name__), *sorted(map(self._member, value))]
        if isinstance(value, PurePath):
            return self._path(value)
        if (parts := table_parts(value, self.by_value, self.reads_content)) is not None:
            return [self.encode("table"), *(self.encode(part) for part in parts)]
        if not self.reads_content and is_users_code(value):
            return self.refuse("code")
        if id(value) in _SHARED_GENERATORS:
            return [self.encode("shared generator"), self.encode(kind)]
        if (parts := self.code.parts(value, self.encode)) is not None:
            return parts
        return self._object(value)

    def _member(self, value: object) -> bytes:
        """A member of a set is read as if it came first, since any of them might."""
        if type(value) in _ATOMS:
            return self.encode(value)
        self._tangle += "{...}" in self._trail
        if self._tangle > MOST_TANGLE:
            return self.refuse(f"more than {MOST_TANGLE:,} objects in sets within sets")[0]
        done, loops = self._done, self._loops
        self._done, self._loops = {}, {key: depth for depth, key in enumerate(self._open)}
        encoded = self.encode(value, "{...}")
        self._done, self._loops = done, loops
        return encoded

    def _path(self, path: PurePath) -> list[bytes]:
        if not isinstance(path, Path) or not self.reads_content:
            return [self.encode("path"), self.encode(path.as_posix())]
        try:
            if path.is_file():
                return [self.encode("file"), self.encode(hash_file(path))]
            files = [(it.relative_to(path).as_posix(), hash_file(it)) for it in files_under(path)]
        except OSError as error:
            return self.refuse(f"the path {error.filename} ({error.strerror})")
        return [self.encode("folder"), self.encode(sorted(files))]

    def _object(self, value: Any) -> list[bytes]:
        """By its class and its state: what pickle would rebuild it from."""
        kind = type(value)
        head = [self.encode("object"), self.encode(kind, f"<{kind.__name__}>")]
        attributes = self.code.lasting_state(kind, getattr(value, "__dict__", None))
        if isinstance(value, enum.Enum):
            return [*head, self.encode((value.name, value.value))]
        for base, plain in ((set, set), (frozenset, frozenset), (np.ndarray, np.asarray)):
            if isinstance(value, base):
                return [*head, self.encode(plain(value)), self.encode(attributes)]
        try:
            reducer = copyreg.dispatch_table.get(kind)
            recipe: Any = reducer(value) if reducer else value.__reduce_ex__(4)
            if isinstance(recipe, str):
                return [
                    *head,
                    self.encode((getattr(value, "__module__", None), recipe, attributes)),
                ]
            maker, arguments, state, items, pairs = (*recipe, None, None, None)[:5]
            items, pairs = list(items or ()), list(pairs or ())
        except RecursionError:
            raise
        except Exception:
            return self.refuse(f"a {kind.__module__}.{kind.__qualname__}")
        state = self.code.lasting_state(kind, state)
        if type(state) is dict and state.keys() <= getattr(value, "__dict__", {}).keys():
            state = self.code.sorted_if_asked(state)
        parts = [*head, *(self.encode(part) for part in (maker, arguments, state, items, pairs))]
        paths, is_remote = named_sources(value, arguments, state)
        if is_remote:
            parts += self.refuse(f"a lazy {kind.__qualname__} that has yet to collect remote data")
        return parts + [part for path in paths for part in self._path(path)]


def _step(key: object) -> str:
    if isinstance(key, str):
        return f".{key}" if key.isidentifier() else f"[{key!r}]"
    return "[...]"


def _standard_form(value: Any) -> Any:
    """Equal numbers, and equal times, as one and the same value."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufU" and value.dtype.char != "g":
        value = value.item()
    if isinstance(value, pd.Timestamp | pd.Timedelta):
        with contextlib.suppress(ValueError):  # Nanoseconds span only six centuries.
            return value.as_unit("ns")
    return int(value) if type(value) is float and value.is_integer() else value
