"""For a program with fixed paths: put its inputs where it looks, and take what it leaves."""

import importlib
import json
import os
import shutil
import sys
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd
import yaml

from ..formats.command_output import read_output
from ..formats.configs import toml_text
from ..hybrids.arguments import Writable
from ..runs import BadRun
from .kinds.command import as_word
from .workspace.placing import mark_unread, vacated


def place_all(folder: Path, placed: Mapping[str, Any], scratch: Path) -> None:
    """By place. A folder goes before what is placed inside it."""
    for place in sorted(placed, key=lambda place: len(PurePosixPath(place).parts)):
        try:
            path = vacated(folder, place)
            for name in placed[place].top_entries if place == "." else ():
                vacated(folder, name)
            write_value(placed[place], path, scratch)
        except OSError as error:
            raise BadRun(
                f"Nothing can be placed at {place}: {error.strerror}. Check that no file has the "
                "name of a folder on the way, and that TMPDIR has room."
            ) from None
        if path != folder:
            mark_unread(path)
        _make_importable(path)
    importlib.invalidate_caches()


def write_value(value: Any, path: Path, scratch: Path) -> None:
    """A value that came from no file is written in the format that the path's ending says."""
    if isinstance(value, Writable):
        value.write(path)
    elif isinstance(value, Path) and value.is_relative_to(scratch):  # an earlier stage's file
        shutil.move(value, path)
    elif isinstance(value, pd.DataFrame | pd.Series):
        shutil.move(as_word(value, scratch / path.stem, path.suffix), path)
    elif Path(word := as_word(value, scratch / ".placed")) != scratch / ".placed.json":
        path.write_text(f"{word}\n", "utf-8")
    else:
        plain = json.loads(text := Path(word).read_text("utf-8"))
        os.unlink(word)
        if path.suffix.lower() in (".yaml", ".yml"):
            text = yaml.safe_dump(plain, sort_keys=False)
        elif path.suffix.lower() == ".toml" and isinstance(plain, dict):
            text = toml_text.write(toml_text.tree_of(plain), "")
        path.write_text(text, "utf-8")


def result_at(folder: Path, output: str, as_figures: bool) -> Any:
    if not (path := folder / output).is_file():
        raise BadRun(
            f"It ended without writing {output}. Give `output` the path of its result, from the "
            "study's folder. A result that goes to an absolute path cannot be used."
        )
    return read_output(path) if as_figures else path


def _make_importable(path: Path) -> None:
    """A placed package goes before any that is installed, for this Python and those it starts."""
    if (path / "__init__.py").is_file() and not (path.parent / "__init__.py").exists():
        sys.path.insert(0, str(path.parent))
        inherited = filter(None, [str(path.parent), os.environ.get("PYTHONPATH")])
        os.environ["PYTHONPATH"] = os.pathsep.join(inherited)
