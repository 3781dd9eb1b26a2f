"""A forecast that is a program: its inputs as files and arguments, its result from a file."""

import datetime
import json
import os
import re
import shutil
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...errors import listing
from ..formats.command_output import read_output
from ..formats.tables.write import write_table
from ..identity.code import Source
from ..identity.file_hashes import hash_if_present
from ..identity.reads import unwatched
from ..runs import BadRun
from .processes import run_to_end

PLACEHOLDER = re.compile(r"\{\{([^\W\d][\w.-]*)\}\}|(?<!\$)\{([^\W\d][\w.-]*)\}")
"""{name} is replaced; {{name}} stands for {name}; other braces, and ${name}, are left alone."""
OUTPUT = re.compile(r"output(\.\w+)?")
"""{output} holds figures. A stage's {output.csv} or the like is passed on as a file."""


@dataclass(frozen=True)
class Command:
    words: tuple[str, ...]
    outside: dict[str, str]
    """The digests of the scripts that it names by absolute path, and so runs in place."""
    gives_rows: bool = False
    """Its output has a figure for each row. The file is then read by the stage's `rows`."""

    @property
    def placeholders(self) -> list[str]:
        found = (match[2] for word in self.words for match in PLACEHOLDER.finditer(word))
        return list(dict.fromkeys(filter(None, found)))

    @property
    def identity(self) -> tuple[list[str], list[str]]:
        """With each script's digest in place of its absolute path."""
        words = list(self.words)
        for path, digest in self.outside.items():
            words = [word.replace(path, digest) for word in words]
        return words, sorted(self.outside.values())

    def call(
        self,
        scripts: Source,
        values: Mapping[str, Any],
        table_suffixes: Mapping[str, str],
        scratch: Path,
        timeout: float | None,
    ) -> Any:
        with unwatched():
            words, folder, output = self._prepare(scripts, values, table_suffixes, scratch)
        try:
            run_to_end(words, folder, timeout)
        except BadRun as error:
            raise BadRun(
                f"{error}\nIt ran in a folder that held {listing(scripts.files) or 'nothing'}. "
                "If it needs other files of the study, list them under `code`."
            ) from None
        if not output.is_file():
            raise BadRun(
                f"The command ended without writing the file that {{{output.name}}} names."
            )
        return read_output(output) if output.name == "output" and not self.gives_rows else output

    def _prepare(
        self,
        scripts: Source,
        values: Mapping[str, Any],
        table_suffixes: Mapping[str, str],
        scratch: Path,
    ) -> tuple[list[str], Path, Path]:
        """The arguments, the working folder and the output's path."""
        for path, digest in self.outside.items():
            if hash_if_present(path) != digest:
                raise BadRun(f"{path} is not as it was when the study started. Run it again.")
        name = next(filter(OUTPUT.fullmatch, self.placeholders))
        output = scratch / name
        texts = {"python": sys.executable, name: str(output)}
        for argument, value in values.items():
            texts[argument] = as_word(value, scratch / argument, table_suffixes.get(argument))
        words = [
            PLACEHOLDER.sub(lambda m: texts[m[2]] if m[2] else f"{{{m[1]}}}", word)
            for word in self.words
        ]
        folder = _with_scripts(scripts, scratch / "work.folder")
        if (folder / words[0]).is_file():
            words[0] = str(folder / words[0])
        return words, folder, output


def as_word(value: Any, stem: Path, table_suffix: str | None = None) -> str:
    """A single value as text; anything else is written to a file at `stem`, and gives its path."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bool):
        return json.dumps(value)
    if isinstance(value, int | float | str | Path | datetime.date | datetime.time):
        return str(value)
    if isinstance(value, pd.DataFrame | pd.Series):
        path = stem.with_name(stem.name + (table_suffix or ".csv"))
        table = pd.DataFrame(value)
        write_table(table.reset_index() if any(table.index.names) else table, path)
    else:
        path = stem.with_name(f"{stem.name}.json")
        path.write_text(json.dumps(value, default=_as_json), "utf-8")
    return str(path)


def _as_json(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    raise BadRun(
        f"A {type(value).__name__} cannot be written out for a program to read. Give it numbers, "
        "text, lists, mappings, tables or files."
    )


def _with_scripts(scripts: Source, top: Path) -> Path:
    """A working folder with a copy of the command's files, so that it can read no others."""
    names = [name for name in scripts.files if not name.startswith("<")]
    levels_up = max((Path(name).parts.count("..") for name in names), default=0)
    folder = top.joinpath(*scripts.folder.parts[len(scripts.folder.parts) - levels_up :])
    folder.mkdir(parents=True)
    root = scripts.root()
    for name in names:
        copy = Path(os.path.normpath(folder / name))
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(root / name, copy)
        copy.chmod(0o700)  # uploads and copies lose the executable bit
    return folder
