"""The text of a study as it is put together, with what its author must still see to."""

import os
import re
import textwrap
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ....errors import printable
from ....workers.formats.configs.toml_text import key_text, value_text

_RESERVED = frozenset({"python", "output", "forecast", "other", "new", "exited"})


@dataclass
class Draft:
    before: Path
    after: Path
    home: Path
    forecast: list[str] = field(default_factory=list)
    inputs: dict[str, list[str]] = field(default_factory=dict)
    missing: list[str] = field(default_factory=list)
    """The study does not run until these are filled in."""
    guesses: list[str] = field(default_factory=list)

    def path(self, path: Path) -> str:
        """The path as the study file should spell it: relative to its own folder."""
        try:
            return Path(os.path.relpath(path, self.home)).as_posix()
        except ValueError:  # on another drive
            return path.as_posix()

    def add_input(self, words: str, lines: list[str]) -> str:
        self.inputs[name := free_name(words, self.inputs)] = lines
        return name

    def text(self) -> str:
        paths = self.before, self.after
        names = [path.name if path.is_dir() else path.stem for path in paths]
        lines = comment(f"Drafted from {' and '.join(map(self.path, paths))}. Nothing was run.")
        for heading, items in (("Fill in", self.missing), ("Check", self.guesses)):
            lines += [line for item in items for line in comment(f"{heading}: {item}")]
        lines += [setting("labels", names if len(set(names)) == 2 else ["Before", "After"])]
        lines += ["", "[forecast]", *self.forecast]
        for name, own in self.inputs.items():
            lines += ["", f"[inputs.{key_text(name)}]", *own]
        return "\n".join(lines) + "\n"


def setting(key: str, value: Any, remark: str = "") -> str:
    return f"{key} = {value_text(value)}" + f"  # {printable(remark)}" * bool(remark)


def comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(printable(text), 98)]


def free_name(words: str, taken: Any) -> str:
    stem = re.sub(r"\W+", "_", words.lower()).strip("_")[:40] or "input"
    stem = stem if stem.isidentifier() else f"input_{stem}"
    names = (stem if number == 1 else f"{stem}_{number}" for number in range(1, 10**6))
    return next(name for name in names if name not in taken and name not in _RESERVED)
