"""How two files differ: by key, by cell or by line, as their format allows."""

import codecs
import io
import json
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from ....errors import RunbridgeError
from ....workers.formats.configs.read import FORMATS as SETTINGS_FORMATS
from ....workers.formats.configs.read import read_config
from ....workers.formats.tables import read_table
from .change import Change, collected
from .lines import line_differences
from .objects import UNREADABLE, contents_of, describe_objects
from .pickles import read_pickle
from .text import cut, is_secret
from .values import differences

MOST_BYTES = 5 * 10**6
_OF_SECRETS = re.compile(r"^\.?(env|netrc|pgpass|id_[a-z\d]+)\b|\.(env|pem|key|p12|pfx)$", re.I)
_PICKLES = (".pkl", ".pickle", ".joblib", ".pt", ".pth", ".dill")
_READ_ERRORS = (RunbridgeError, ValueError, OSError, EOFError, RecursionError, MemoryError)


def describe_files(names: tuple[str, str], before: bytes, after: bytes) -> Change:
    """`names` are the two files' own, whose endings give their format."""
    change = _contents(names, before, after) if before != after else Change()
    is_told = bool(change.details or change.curves)
    change.before, change.after = (
        cut(name if is_told else f"{name} ({len(content):,} bytes)")
        for name, content in zip(names, (before, after), strict=True)
    )
    return change


def _contents(names: tuple[str, str], before: bytes, after: bytes) -> Change:
    paths = [PurePosixPath(name.lower()) for name in names]
    if any(is_secret(path.stem) or _OF_SECRETS.search(path.name) for path in paths):
        return Change(summary="Its name suggests that it holds secrets, so it is not shown.")
    if max(len(before), len(after)) > MOST_BYTES:
        return Change(summary=f"Files of over {MOST_BYTES // 10**6} MB are not compared.")
    if any(path.suffix in _PICKLES for path in paths):
        return _pickled(names, before, after)
    sides = zip(paths, (before, after), strict=True)
    try:
        values = [
            _READERS[path.suffix](path.suffix, content)
            for path, content in sides
            if path.suffix in _READERS
        ]
    except (*_READ_ERRORS, zipfile.BadZipFile):
        values = []  # The forecast may still be able to read it, so fall back on comparing lines.
    if len(values) == 2 and (change := collected(differences("", *values))) != Change():
        return change
    old, new = _decoded(before), _decoded(after)
    if old is None or new is None:
        return Change(summary="It is not text, and what differs in it cannot be read.")
    return collected(line_differences(old, new))


def _pickled(names: tuple[str, str], before: bytes, after: bytes) -> Change:
    try:
        return describe_objects(names, *(contents_of(read_pickle(one)) for one in (before, after)))
    except ValueError:
        return Change(summary=UNREADABLE)


def _decoded(content: bytes) -> str | None:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    if re.search(rb"[\x00-\x08\x0e-\x19]", content):
        return None
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def _settings(suffix: str, content: bytes) -> Any:
    return read_config(f"settings{suffix}", content).tree.value


def _json(suffix: str, content: bytes) -> Any:
    """Read it as plain JSON and not as settings, since it may be a list or a large model."""
    return json.loads(_decoded(content) or "", object_hook=_trees_counted)


def _trees_counted(entries: dict[str, Any]) -> dict[str, Any]:
    """The nodes of a saved XGBoost model would crowd out its parameters."""
    if isinstance(trees := entries.get("trees"), list) and "tree_info" in entries:
        checksum = zlib.crc32(json.dumps(trees).encode())
        return {"trees": f"{len(trees):,}, with checksum {checksum:08x}"}
    return entries


def _table(suffix: str, content: bytes) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, f"table{suffix}")).write_bytes(content)
        return read_table(path)


def _arrays(suffix: str, content: bytes) -> Any:
    if suffix == ".npz":
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > 10 * MOST_BYTES:
                raise ValueError("It unpacks to too much.")
    found = np.load(io.BytesIO(content), allow_pickle=False)
    return found if isinstance(found, np.ndarray) else dict(found)


_READERS: dict[str, Callable[[str, bytes], Any]] = {
    **dict.fromkeys(SETTINGS_FORMATS, _settings),
    ".json": _json,
    **dict.fromkeys([".csv", ".tsv", ".parquet", ".arrow", ".feather", ".xlsx"], _table),
    **dict.fromkeys([".npy", ".npz"], _arrays),
}
