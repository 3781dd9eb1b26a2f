"""Objects that hold the name of their data and not the data, such as a lazy frame or a data set.

Their saved state is the same after the file has been edited, so the file has to count as well.
"""

import glob
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .files.file_hashes import is_library
from .ownership import is_users_class

_DEEPEST = 6
# Runs of UTF-8 text among other bytes. Shorter ones turn up by chance in any binary content.
_TEXT = re.compile(rb"(?:[ !#-~]|[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}){4,1024}")
_FILE_NAME = re.compile(r"\w/|[\w*?]\.[A-Za-z]\w*$")
_URL = re.compile(r"[a-z][a-z0-9+]+://\w")


def named_sources(value: Any, arguments: Any, state: Any) -> tuple[list[Path], bool]:
    """The files and folders that a library's object names, and whether it also names a URL.

    `arguments` and `state` are what pickle would rebuild it from. An ordinary attribute is not
    searched, since it names a log or an output as often as a source.
    """
    kind = type(value)
    if kind.__module__.partition(".")[0] in sys.stdlib_module_names or is_users_class(kind):
        return [], False
    is_lazy = any(callable(getattr(kind, name, None)) for name in ("collect", "compute"))
    texts = set(_texts([arguments, state if is_lazy or not isinstance(state, dict) else None]))
    # A bare word may be a folder, but in other objects it is far more often a setting's name.
    names = texts if is_lazy else filter(_FILE_NAME.search, texts)
    paths = {path for name in names for path in _existing(name)}
    return sorted(paths), is_lazy and any(map(_URL.search, texts))


def _texts(part: Any, depth: int = 0) -> Iterator[str]:
    if isinstance(part, str):
        yield part
    elif isinstance(part, bytes | bytearray):
        for found in _TEXT.findall(part):
            text = found.decode(errors="replace")
            yield from (text, text[1:])  # The byte that gives its length may look like a letter.
    elif isinstance(part, list | tuple | dict) and depth < _DEEPEST:
        for item in part.values() if isinstance(part, dict) else part:
            yield from _texts(item, depth + 1)


def _existing(name: str) -> list[Path]:
    name = os.path.expanduser(name.removeprefix("file://"))
    if "\0" in name or not re.search(r"\w\w", name):
        return []
    is_pattern = glob.has_magic(name) and _FILE_NAME.search(name) and not os.path.exists(name)
    found = glob.glob(name, recursive=True) if is_pattern else [name]
    return [
        Path(one)
        for one in found
        if (os.path.isfile(one) or os.path.isdir(one))
        and not is_library(one)
        and not Path.cwd().is_relative_to(os.path.abspath(one))
    ]
