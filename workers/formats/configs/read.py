"""A settings file, in whichever format its name says."""

import codecs
from dataclasses import dataclass
from pathlib import Path, PurePath
from types import ModuleType

from ....errors import StudyError, listing
from . import ini_text, json_text, toml_text, yaml_text
from .tree import MOST_DEPTH, Branch

MOST_BYTES = 10 * 2**20
FORMATS: dict[str, ModuleType] = {
    **dict.fromkeys([".yaml", ".yml"], yaml_text),
    ".json": json_text,
    ".toml": toml_text,
    **dict.fromkeys([".ini", ".cfg", ".conf"], ini_text),
}
_MARKS = {
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


@dataclass(frozen=True)
class Config:
    suffix: str
    content: bytes
    encoding: str
    tree: Branch

    def write(self, path: Path) -> None:
        path.write_bytes(self.content)

    def with_tree(self, tree: Branch) -> bytes:
        """A file of other settings, in this one's format, encoding and line endings."""
        like = self.content.decode(self.encoding)
        text = FORMATS[self.suffix].write(tree, like)
        return (text.replace("\n", "\r\n") if "\r\n" in like else text).encode(self.encoding)


def read_config(source: str, content: bytes, suffix: str | None = None) -> Config:
    suffix = (PurePath(source).suffix if suffix is None else suffix).lower()
    if suffix not in FORMATS:
        raise StudyError(
            f"{source} is not in a format that can be read as settings. End its name in one of "
            f"{listing(FORMATS)}, or pass it on unread, as a `file`."
        )
    if len(content) > MOST_BYTES:
        raise StudyError(
            f"{source} is larger than the limit of {MOST_BYTES >> 20} MB for settings. Pass it on "
            "unread, as a `file`."
        )
    encoding = _encoding(content)
    try:
        text = content.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
        return Config(suffix, content, encoding, FORMATS[suffix].read(text))
    except ValueError as error:
        problem = str(error)
    except RecursionError:
        problem = f"it nests more than {MOST_DEPTH} deep, or holds itself"
    raise StudyError(
        f"{source} cannot be read as settings: {problem}. Correct it, or pass it on unread, as a "
        "`file`."
    )


def _encoding(content: bytes) -> str:
    if marked := [name for mark, name in _MARKS.items() if content.startswith(mark)]:
        return marked[0]
    try:
        content.decode()
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"
