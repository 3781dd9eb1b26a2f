"""The files beside a study that its Python code names.

A machine that lacks one may not fail: code that looks for an optional file just goes without it.
"""

import ast
import glob
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from .file_hashes import CLUTTER, files_under
from .imports import Snapshot, parse

LONGEST_NAME = 200


def mentioned_files(snapshot: Snapshot) -> list[Path]:
    """Those that a text in the code names as a file, folder or pattern, less the snapshot's own."""
    found: set[Path] = set()
    for name in (name for name in snapshot.contents if name.endswith(".py")):
        nodes = ast.walk(parse(snapshot.contents[name], name))
        texts = {n.value for n in nodes if isinstance(n, ast.Constant) and type(n.value) is str}
        for start in {snapshot.folder, snapshot.origins[name].parent}:
            found.update(path for text in texts for path in _named_by(str(text), start))
    inside = {path for path in found if path.is_relative_to(snapshot.folder)}
    return sorted(inside - set(snapshot.origins.values()))


def _named_by(text: str, start: Path) -> Iterator[Path]:
    is_name = len(text) <= LONGEST_NAME and text.isprintable() and any(map(str.isalnum, text))
    if not is_name or os.path.isabs(text) or ".." in text:
        return
    for match in glob.glob(text, root_dir=start):
        if not CLUTTER.isdisjoint(Path(match).parts):
            continue
        with suppress(OSError):  # then the code cannot read it here either
            path = start / match
            yield from files_under(path) if path.is_dir() else filter(Path.is_file, [path])
