"""A forecast that is a program: its inputs as files and arguments, its result from a file."""

import datetime
import json
import os
import re
import shlex
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from ....errors import StudyError, suggestion
from ...formats.command_output import read_output
from ...formats.tables.write import write_table
from ...hybrids.arguments import Code
from ...identity.files.file_hashes import hash_if_present
from ...identity.files.reads import paths_in
from ...identity.source.code import Source
from ...identity.source.files_named_in_code import SCRIPT_SUFFIXES
from ...identity.source.imports import ELSEWHERE
from ...runs import BadRun
from .runner import Call, Declared, Runner

PLACEHOLDER = re.compile(r"\{\{([^\W\d][\w.-]*)\}\}|(?<!\$)\{([^\W\d][\w.-]*)\}")
"""{name} is replaced; {{name}} stands for {name}; other braces, and ${name}, are left alone."""
OUTPUT = re.compile(r"output(\.\w+)?")
"""{output} holds figures. A stage's {output.csv} or the like is passed on as a file."""


@dataclass
class CommandRunner(Runner):
    takes_files: ClassVar[bool] = True
    may_reuse_process: ClassVar[bool] = False  # ending the process ends all that the program left

    code: Code
    words: tuple[str, ...]
    outside: dict[str, str]
    """The digests of the scripts that it names by absolute path, and so runs in place."""
    has_output: bool = False

    @classmethod
    def of(cls, setting: Sequence[str], declared: Declared) -> Self:
        scripts, outside = [], {}
        for place, word in enumerate(setting):
            for text in paths_in(word):
                if os.path.isabs(text) and declared.is_placed(text):
                    raise StudyError(
                        f"The command names {text} by its absolute path, so it would miss what "
                        "is placed there for each run. Write it from the study's folder."
                    )
                is_script = Path(text).suffix.lower() in SCRIPT_SUFFIXES
                if not os.path.isfile(declared.folder / text):
                    if is_script and not (" " in text or "=" in text or PLACEHOLDER.search(text)):
                        scripts += [text] if place and not os.path.isabs(text) else []
                elif not os.path.isabs(text):
                    scripts.append(text)
                elif is_script or place == 0:
                    outside |= _with_imports(Path(text))
        code = Source.read(declared.folder, None, [*declared.listed, *scripts], declared.placed)
        return cls(code, tuple(setting), outside, declared.has_output)

    @property
    def runs_as(self) -> str:
        return shlex.join(self.words)

    @property
    def identity(self) -> tuple[list[str], list[str]]:
        """The command's words, with each script's digest in place of its absolute path."""
        words = list(self.words)
        for path, digest in self.outside.items():
            words = [word.replace(path, digest) for word in words]
        return words, sorted(self.outside.values())

    @property
    def files(self) -> dict[str, str]:
        return self.code.files | self.outside

    @property
    def texts(self) -> Sequence[str]:
        return self.words

    @property
    def placeholders(self) -> list[str]:
        found = (match[2] for word in self.words for match in PLACEHOLDER.finditer(word))
        return list(dict.fromkeys(filter(None, found)))

    @property
    def inputs_named(self) -> list[str]:
        return [one for one in self.placeholders if one != "python" and not OUTPUT.fullmatch(one)]

    def check_parameters(self, given: Sequence[str]) -> None:
        outputs = sum(bool(OUTPUT.fullmatch(name)) for name in self.placeholders)
        if outputs + self.has_output != 1:
            raise StudyError(
                "The command needs one {output}: the file that it writes its result to. If it "
                'writes to a fixed path, give only that, like output = "out/ecl.csv".'
            )
        for name in self.inputs_named:
            if name not in given:
                raise StudyError(
                    f"The command has {{{name}}}, which it does not receive. "
                    f"{suggestion(name, given)} For the braces themselves, write {{{{{name}}}}}."
                )
        if unused := [name for name in given if name not in self.inputs_named]:
            raise StudyError(
                f"The command needs {unused[0]} and has no {{{unused[0]}}}. Add that, or a `place`."
            )

    def call(self, call: Call) -> Any:
        self._check_scripts_outside()
        name = next(filter(OUTPUT.fullmatch, self.placeholders), "output")
        output = call.scratch() / name
        texts = {"python": sys.executable, name: str(output)}
        for argument, value in call.values.items():
            form = call.table_forms.get(argument, ("", None))
            texts[argument] = as_word(value, call.scratch() / argument, *form)
        _run(
            [
                PLACEHOLDER.sub(lambda m: texts[m[2]] if m[2] else f"{{{m[1]}}}", word)
                for word in self.words
            ]
        )
        if self.has_output:
            return None
        if not output.is_file():
            raise BadRun(f"The command ended without writing the file that {{{name}}} names.")
        return read_output(output) if name == "output" and not call.wants_rows else output

    def _check_scripts_outside(self) -> None:
        """The program takes these from where they are, and not from the workspace."""
        imported = {
            str(snapshot.origins[name]): content
            for snapshot in self.code.snapshots
            for name, content in snapshot.hashes.items()
            if name.startswith(ELSEWHERE)
        }
        for path, content in (self.outside | imported).items():
            if hash_if_present(path) != content:
                raise BadRun(f"{path} is not as it was when the study started. Run it again.")


def _run(words: list[str]) -> None:
    if os.path.isfile(words[0]):
        words[0] = os.path.abspath(words[0])
    try:
        status = subprocess.run(words, stdin=subprocess.DEVNULL).returncode
    except (OSError, ValueError) as error:
        raise BadRun(
            f"{words[0]} cannot be started: {getattr(error, 'strerror', error)}. Check the "
            "command, and that the program is installed on every node."
        ) from None
    if status:
        ending = f"exit status {status}" if status > 0 else f"signal {-status}"
        raise BadRun(f"The command ended with {ending}.")


def _with_imports(script: Path) -> dict[str, str]:
    if script.suffix != ".py":
        return {str(script): hash_if_present(script) or ""}
    files = Source.read(script.parent, None, [script.name]).files
    return {str(script.parent / name): files[name] for name in files if not name.startswith("<")}


def as_word(value: Any, stem: Path, table_suffix: str = "", sheet: str | None = None) -> str:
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
        write_table(table.reset_index() if any(table.index.names) else table, path, sheet)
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
