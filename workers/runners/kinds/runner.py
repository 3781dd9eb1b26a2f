"""The contract for a kind of forecast. Each kind is one file, and one line in `registry.py`.

A runner only calls the user's model. Its process, workspace, timeout and log, and the files that it
reads, are looked after in the same way for every kind.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Self

from ...hybrids.arguments import Code
from ...identity.source.imports import lies_in
from ...identity.source.namespace import Modules


@dataclass(frozen=True)
class Declared:
    """What a study says of a stage, beside the setting that names its kind."""

    folder: Path
    listed: Sequence[str]
    """The files under `code`."""
    has_version: bool
    placed: tuple[Path, ...] = ()
    """What is at these paths now is not what a run will find there."""
    has_output: bool = False
    """Whether its result is taken from a fixed path."""

    def is_placed(self, name: str) -> bool:
        return lies_in(self.folder / name, self.placed)


@dataclass(frozen=True)
class Call:
    """One hybrid, as a runner gets it."""

    values: dict[str, Any]
    table_forms: Mapping[str, tuple[str, str | None]]
    """By argument, if it is a table: the ending for a file that holds it, and its sheet's name."""
    scratch: Callable[[], Path]
    """Makes the run's own folder for such files."""
    wants_rows: bool = False
    """The result is a figure for each row, so a file is given back as its path."""


class Runner(ABC):
    """It is made by the driver, pickled, and then loaded and called in a child process."""

    takes_files: ClassVar[bool] = False
    """It gets tables as files, so their format is a part of a run's key."""
    may_reuse_process: ClassVar[bool] = True
    code: Code
    """Its files, whose content is a part of its identity."""

    @classmethod
    @abstractmethod
    def of(cls, setting: Any, declared: Declared) -> Self:
        """Make it from the value of its key in the study. Raise a StudyError if that is bad."""

    @property
    @abstractmethod
    def runs_as(self) -> str:
        """What the record calls it."""

    @abstractmethod
    def call(self, call: Call) -> Any:
        """The result. The working directory is the workspace. A BadRun is shown as it is."""

    @property
    def identity(self) -> object:
        """Plain data on which its results depend, beside `code`."""
        return None

    @property
    def files(self) -> dict[str, str]:
        """The SHA-256 of every file that its identity covers."""
        return dict(self.code.files)

    @property
    def texts(self) -> Sequence[str]:
        """Any of its own settings that may name a file."""
        return ()

    @property
    def inputs_named(self) -> list[str] | None:
        """What it reads, if its setting says. Otherwise it gets all that the study gives it."""
        return None

    def takes(self, name: str) -> bool:
        """Whether it asks by name for an input that is placed. It is then given the path."""
        return name in (self.inputs_named or ())

    def check_parameters(self, given: Sequence[str]) -> None:  # noqa: B027
        """Refuse these names, before any run, if it cannot take them."""

    def load(self, modules: Modules) -> None:  # noqa: B027
        """Do what need not be done for each run, such as importing the model."""
