"""User code that was handed over as an object, through the Python API."""

import functools
import inspect
import os
import sys
from dataclasses import dataclass, field
from pathlib import Path
from types import FunctionType, MethodType
from typing import Any

from .digest import Digester, Unreadable
from .digest_code import CodeReader
from .files import reads
from .files.file_hashes import hash_file, installed_hashes, is_library
from .ownership import is_users
from .source.files_named_in_code import texts_in
from .source.imports import Snapshot
from .source.signatures import Parameters, parameters_of


@dataclass(eq=False)
class InMemoryCode:
    """An object with its identity at one moment. It is used like a `Source`."""

    folder: Path
    """The folder of its source file, or else the working directory."""
    files: dict[str, str]
    digest: bytes
    unreadable: str | None
    """Why its behaviour cannot be read from files, so that a lasting store needs `version=`."""
    _object: Any = field(repr=False)
    directory: Path = field(repr=False)
    """The caller's working directory."""
    snapshots: list[Snapshot] = field(repr=False)
    reader: CodeReader | None = field(default=None, repr=False)
    """What was learnt in reading it. It stays in this process."""

    @classmethod
    def of(cls, value: object, vouched: bool = False, any_order: bool = False) -> "InMemoryCode":
        """With `vouched`, counters, logs and caches that the code writes to are left out."""
        reader = CodeReader(lenient=True, vouched=vouched, any_order=any_order)
        core = _core(value)
        opaque = _opaque_files(core)
        try:
            digest = Digester(code=reader).digest(value)
        except Unreadable:
            reader.problems.append("it is nested too deeply")
            digest = b""
        for cache in reader.caches:
            cache.cache_clear()  # It may hold what a file or a global used to say.

        snapshots = list(reader.snapshots.values())
        folder = snapshots[0].folder if snapshots else Path.cwd()
        files = dict(opaque)
        for snapshot in snapshots:
            files |= {
                reads.name_within(str(snapshot.origins[name]), folder): content
                for name, content in snapshot.hashes.items()
            }
        contents = [snapshot.hashes for snapshot in snapshots]
        digest = Digester().digest([digest, opaque, contents])
        problem = _anonymity(core) or next(iter(reader.problems), None)
        files = dict(sorted(files.items()))
        return cls(folder, files, digest, problem, value, Path.cwd(), snapshots, reader)

    def digest_in_any_order(self) -> bytes | None:
        """The same whatever the order of objects' attributes. None if there are none to order."""
        if self.reader and self.reader.met_order:
            return self.of(self._object, self.reader.vouched, any_order=True).digest
        return None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"reader": None}

    @property
    def constants(self) -> set[str]:
        """The texts in the functions that it can reach."""
        codes = self.reader.codes if self.reader else []
        texts = [one for code in codes for one in code.co_consts if type(one) is str]
        return set().union(*(texts_in("", one.encode(errors="replace")) for one in texts))

    def parameters(self) -> Parameters | None:
        return parameters_of(self._object)

    def load(self) -> Any:
        return self._object


def _core(value: Any) -> Any:
    """The function or class at the heart of a partial, a method, a decorator or an instance."""
    if isinstance(value, functools.partial):
        return _core(value.func)
    if isinstance(value, MethodType):
        return _core(value.__func__)
    if "__wrapped__" in getattr(value, "__dict__", ()):
        return _core(inspect.unwrap(value))
    return value if inspect.isroutine(value) or isinstance(value, type) else type(value)


def _anonymity(core: Any) -> str | None:
    if not isinstance(core, FunctionType) or not is_users(core.__globals__):
        return None
    if core.__name__ == "<lambda>":
        return "it is a lambda"
    if captured := [name for name in core.__code__.co_freevars if name != "__class__"]:
        return f"it is a closure over {', '.join(captured)}"
    return None


def _opaque_files(core: Any) -> dict[str, str]:
    """The object's own package if it is installed, or its own file if it is compiled."""
    file = getattr(sys.modules.get(getattr(core, "__module__", "")), "__file__", None)
    if file and not file.endswith(".py") and not is_library(file) and os.path.isfile(file):
        return {os.path.basename(file): hash_file(file)}
    return installed_hashes(Path(file)) if file else {}
