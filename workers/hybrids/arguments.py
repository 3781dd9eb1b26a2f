"""The forecast's arguments, and the value that each takes in a hybrid."""

import copy
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, TypeAlias

import pandas as pd

from ..formats.configs import Config
from ..identity.callables import InMemoryCode
from ..identity.digest import digest
from ..identity.source.code import Source
from ..identity.source.namespace import Modules
from ..runs import Run
from . import interpolation
from .book import Book
from .files.folder import Folder
from .files.mixture import Mixture
from .files.split_config import SplitConfig
from .lending import copy_of_table
from .split_table import AS_MIXTURE, OTHER, SplitTable

Code: TypeAlias = Source | InMemoryCode
_SMALL_TABLE_CELLS = 100_000
_MOST_TABLES_KEPT = 64


def loaded(code: Code, modules: Modules) -> Any:
    return modules.load(code) if isinstance(code, Source) else code.load()


@dataclass(frozen=True)
class File:
    """A `file` input. It travels as its content, so nodes need not share a disk."""

    suffix: str
    content: bytes
    is_executable: bool = False

    def write(self, path: Path) -> None:
        path.write_bytes(self.content)
        if self.is_executable:
            path.chmod(0o755)


@dataclass(frozen=True)
class MixedFile:
    suffix: str
    mixture: Mixture
    switched: frozenset[str]

    def write(self, path: Path) -> None:
        self.mixture.write(self.switched, path)


Writable: TypeAlias = File | Folder | Config | MixedFile


@dataclass(frozen=True)
class Whole:
    """An argument that is one input. A value that holds the user's code travels as `Code`."""

    name: str
    position: int
    starts: tuple[Any, ...]
    """Its before value, then its value in each reference run."""
    after: Any
    table_suffix: str = ".csv"
    origins: tuple[Source | None, ...] = ()
    """For each of `starts` and then `after`, the module that plain data was taken from."""
    table_sheet: str | None = None

    @property
    def reads(self) -> int:
        return 1 << self.position

    def loaded(self, modules: Modules, imported: Collection[str] = ()) -> "Whole":
        """`imported` are the files of the forecast, which may compare its own constants by `is`."""
        values = [*self.starts, self.after]
        for place, source in enumerate(self.origins):
            if source and all(name in imported for name in source.files):
                own = modules.load(source)
                values[place] = own if digest(own) == digest(values[place]) else values[place]
        *starts, after = (loaded(v, modules) if isinstance(v, Code) else v for v in values)
        return replace(self, starts=tuple(starts), after=after)

    def value(self, run: Run, scratch: Callable[[], Path]) -> Any:
        fraction = run.fraction(self.position)
        if 0 < fraction < 1:
            return interpolation.interpolate(self.starts[run.baseline], self.after, fraction)
        chosen = self.after if fraction else self.starts[run.baseline]
        if isinstance(chosen, File | Folder):
            return written(chosen, scratch(), self.name)
        return chosen.tree.value if isinstance(chosen, Config) else chosen

    def file(self, run: Run) -> Writable | None:
        """The hybrid in the form of the user's own files, if it has one."""
        chosen = self.after if run.fraction(self.position) else self.starts[run.baseline]
        return chosen if isinstance(chosen, Writable) else None

    def slope(self, gradient: Any, run: Run, position: int) -> float:
        return interpolation.along_change(gradient, self.starts[run.baseline], self.after)


@dataclass(frozen=True)
class Split:
    """A table whose parts are inputs."""

    name: str
    table: SplitTable
    positions: dict[str, int]
    table_suffix: str = ".csv"
    mixture: Mixture | None = None
    """The mixture of its two files, if it is placed."""
    table_sheet: str | None = None
    _built: dict[tuple[Any, ...], pd.DataFrame] = field(default_factory=dict, init=False)

    @property
    def reads(self) -> int:
        return sum(1 << position for position in self.positions.values())

    @cached_property
    def book(self) -> Book:
        return Book(self.table)

    def loaded(self, modules: Modules, imported: Collection[str] = ()) -> "Split":
        return replace(self)

    def only(self, parts: Collection[str]) -> "Split":
        table = self.table.only(parts)
        kept = {part: position for part, position in self.positions.items() if part in table.parts}
        return replace(self, table=table, positions=kept)

    def fractions(self, run: Run) -> dict[str, float]:
        fractions = {part: run.fraction(position) for part, position in self.positions.items()}
        if (self.positions.get(OTHER), 1.0) in run.between:
            fractions[AS_MIXTURE] = 1.0
        return fractions

    def as_mixture(self, run: Run) -> Run:
        """With `other` moved all the way yet not switched: its values, and not after's layout."""
        place = self.positions[OTHER]
        return run._replace(switched=run.switched & ~(1 << place), between=((place, 1.0),))

    def value(self, run: Run, scratch: Callable[[], Path]) -> pd.DataFrame:
        """A small table is quicker to copy than to build, and most runs repeat one."""
        if run.rows and run.rows.inputs & self.reads:
            return self.book.build(run.rows)
        fractions = self.fractions(run)
        recipe = self.table.recipe(fractions)
        if recipe not in self._built:
            table = self.table.build(fractions)
            if table.size > _SMALL_TABLE_CELLS or len(self._built) >= _MOST_TABLES_KEPT:
                return table
            self._built[recipe] = copy_of_table(table)
        return copy_of_table(self._built[recipe])

    def file(self, run: Run) -> Writable | None:
        switched = _switched(self.positions, run)
        return MixedFile(self.table_suffix, self.mixture, switched) if self.mixture else None

    def slope(self, gradient: Any, run: Run, position: int) -> float:
        part = next(part for part, place in self.positions.items() if place == position)
        return self.table.along_change(gradient, self.fractions(run), part)


@dataclass(frozen=True)
class Settings:
    """A settings file whose parts are inputs."""

    name: str
    mixture: SplitConfig
    positions: dict[str, int]
    table_suffix: ClassVar[str] = ""
    table_sheet: ClassVar[None] = None

    @property
    def reads(self) -> int:
        return sum(1 << position for position in self.positions.values())

    def loaded(self, modules: Modules, imported: Collection[str] = ()) -> "Settings":
        return self

    def only(self, parts: Collection[str]) -> "Settings":
        kept = {part: position for part, position in self.positions.items() if part in parts}
        return replace(self, mixture=self.mixture.only(parts), positions=kept)

    def value(self, run: Run, scratch: Callable[[], Path]) -> dict[Any, Any]:
        return copy.deepcopy(self.mixture.tree(_switched(self.positions, run)).value)

    def file(self, run: Run) -> MixedFile:
        switched = _switched(self.positions, run)
        return MixedFile(self.mixture.form(switched).suffix, self.mixture, switched)


Argument: TypeAlias = Whole | Split | Settings


def written(file: Writable, folder: Path, name: str) -> Path:
    file.write(path := folder / f"{name}{file.suffix}")
    return path


def _switched(positions: dict[str, int], run: Run) -> frozenset[str]:
    return frozenset(part for part, position in positions.items() if run.fraction(position))
