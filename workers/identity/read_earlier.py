"""Files that code in memory may have read before the study began, when nobody was watching."""

import os
import sys
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path

from .callables import InMemoryCode
from .files.file_hashes import is_library
from .files.study_folder import StudyFolder
from .source.files_named_in_code import LARGEST_SETTINGS


def read_earlier(code: InMemoryCode, texts: Collection[str]) -> set[Path]:
    """`texts` are those in the code."""
    return {*_settings_files(code, texts), *_modules_by_name(code)}


def possible_sources(
    code: InMemoryCode, texts: Collection[str], left_out: tuple[str, ...]
) -> Iterator[tuple[Path, float]]:
    """The files from which an unreadable object may have been made, and when each last changed."""
    if not (code.reader and code.reader.met_unreadable):
        return
    homes = {code.folder, code.directory}
    named = {Path(os.path.normpath(home / text)) for home in homes for text in texts}
    outside = {
        path
        for path in named
        if not any(path.is_relative_to(home) or home.is_relative_to(path) for home in homes)
    }
    for top in homes | outside:
        inner = StudyFolder(top, left_out).walk()
        for path in (top, *(top / name for name, kind, _ in inner if kind == "file")):
            with suppress(OSError, ValueError):
                if path.is_file() and not str(path).startswith(left_out):
                    # A copy may keep an old time of writing.
                    yield path, max((status := path.stat()).st_mtime, status.st_ctime)


def _settings_files(code: InMemoryCode, texts: Collection[str]) -> Iterator[Path]:
    """Files such as .env, which set a variable that the code names to its present value."""
    variables = [(name, os.environ[name]) for name in texts if name in os.environ]
    for folder in {code.folder, code.directory} if variables else ():
        for path in {*folder.glob(".*env*"), *(folder / text for text in texts)}:
            with suppress(OSError, ValueError):
                if path.is_file() and path.stat().st_size <= LARGEST_SETTINGS:
                    lines = path.read_text(errors="replace").splitlines()
                    if any(
                        name in one and value in one for name, value in variables for one in lines
                    ):
                        yield path


def _modules_by_name(code: InMemoryCode) -> Iterator[Path]:
    """A pickle, or a computed name, may lead to any local module that is imported already."""
    if any(snapshot.imports_dynamically for snapshot in code.snapshots):
        for name, module in list(sys.modules.items()):
            file = getattr(module, "__dict__", {}).get("__file__")
            if not isinstance(file, str) or name == "__main__" or is_library(file):
                continue
            if Path(file).is_relative_to(code.folder):
                yield Path(file)
