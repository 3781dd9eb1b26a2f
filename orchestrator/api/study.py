"""A study, from a file or from Python, and the ways to run it."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeAlias

from ...errors import StudyError, listing
from ...store import Store
from ..audit.record import Record
from ..audit.recording import keep_record
from ..execution.progress import Progress
from ..execution.running import ExecutorOptions, run_study
from ..execution.session import Session
from ..study.loaded import LoadedStudy, load
from ..study.spec import Exact, Spec
from ..study.validation import method_options, options_class, read_study_file, validated
from .result import Result

DEFAULT_STORE = ".runbridge/store.db"
STORE_VARIABLE = "RUNBRIDGE_STORE"
Location: TypeAlias = str | os.PathLike[str]


class Study:
    """A forecast, the inputs that differ between two of its runs, and the methods to use.

    `Study(**fields)` takes what a study file can say, as dicts and lists. A `python` may also be
    the function or object itself, and a `table` a DataFrame. Paths are relative to `folder`.
    Unlike a study file, it keeps nothing unless it names a `store`.
    """

    def __init__(self, folder: Location = ".", **fields: Any) -> None:
        self._definition = Definition.of(fields, Path(folder).resolve())

    @classmethod
    def load(cls, path: Location) -> Self:
        study = cls.__new__(cls)
        study._definition = Definition.read(Path(path))
        return study

    @property
    def name(self) -> str:
        return self._definition.spec.name

    def run(
        self,
        method: str | Sequence[str] | None = None,
        *,
        store: Location | None = None,
        executor: str = "ray",
        workers: int | None = None,
        address: str | None = None,
        progress: bool = True,
    ) -> dict[str, Result]:
        """Run or resume the study's methods, or those named, and give the results by name."""
        names = [method] if isinstance(method, str) else method
        where = ExecutorOptions(executor, workers, address)
        finished = self._definition.run(self._definition.methods(names), store, where, progress)
        return finished.results()

    def __repr__(self) -> str:
        spec = self._definition.spec
        return f"<Study {spec.name!r}: {listing(spec.inputs)}>"


@dataclass(frozen=True)
class Completed:
    record: Record
    executed: int
    executed_by_method: dict[str, int]

    def results(self) -> dict[str, Result]:
        return {
            one.name: Result(self.record, one, self.executed_by_method[one.name])
            for one in self.record.attributions
        }


@dataclass(frozen=True)
class Definition:
    """A study as it was written, checked but with none of its files read."""

    fields: dict[str, Any]
    spec: Spec
    folder: Path
    file: Path | None = None

    @classmethod
    def of(cls, fields: dict[str, Any], folder: Path, file: Path | None = None) -> Self:
        with _naming(file):
            definition = cls(fields, validated(Spec, fields), folder, file)
            for name, options in definition.spec.methods.items():
                method_options(name, options)
        return definition

    @classmethod
    def read(cls, path: Path) -> Self:
        file = path / "study.toml" if path.is_dir() else path
        folder = file.absolute().parent.resolve()
        return cls.of({"name": file.stem} | read_study_file(file), folder, file)

    def methods(self, names: Sequence[str] | None = None, **overrides: Any) -> dict[str, Exact]:
        """The options of the named methods, or the study's. An override goes to those it suits."""
        given = {name: value for name, value in overrides.items() if value is not None}
        methods = {}
        for name in names or self.spec.methods or ["auto"]:
            allowed = options_class(name).model_fields
            suited = {option: value for option, value in given.items() if option in allowed}
            methods[name] = method_options(name, self.spec.methods.get(name, {}) | suited)
        return methods

    def store_location(self, store: Location | None = None) -> str | None:
        """The one given, or else the environment's, the study's, or a study file's default."""
        if chosen := store or (self.file and os.environ.get(STORE_VARIABLE)):
            return str(chosen)
        own = self.spec.store or (DEFAULT_STORE if self.file else None)
        return own and self._beside(own)

    def open_store(
        self, store: Location | None, notify: Callable[[str], None], read_only: bool = False
    ) -> Store:
        artifacts = self.spec.artifacts and self._beside(self.spec.artifacts)
        location = self.store_location(store)
        return Store(location, artifacts=artifacts, read_only=read_only, notify=notify)

    def loaded(
        self, methods: Mapping[str, Exact], lasting: bool, notify: Callable[[str], None]
    ) -> LoadedStudy:
        with _naming(self.file):
            return load(self.spec, self.folder, dict(methods), lasting, notify)

    @contextmanager
    def session(
        self,
        methods: Mapping[str, Exact],
        store: Location | None,
        notify: Callable[[str], None],
        read_only: bool = False,
    ) -> Iterator[Session]:
        study = self.loaded(methods, self.store_location(store) is not None, notify)
        with self.open_store(store, notify, read_only) as opened:
            with _naming(self.file):
                session = Session(study, opened, notify)
            yield session

    def run(
        self,
        methods: Mapping[str, Exact],
        store: Location | None,
        where: ExecutorOptions,
        show_progress: bool = True,
        needs_headline: bool = True,
    ) -> Completed:
        with (
            closing(Progress(show_progress)) as progress,
            self.session(methods, store, progress.notify) as session,
        ):
            executed = run_study(session, where, progress, needs_headline)
            record = keep_record(session, self.fields)
            by_method = {
                name: len(executed.intersection(session.needed_by(name))) if executed else 0
                for name in methods
            }
        return Completed(record, len(executed), by_method)

    def _beside(self, location: str) -> str:
        if location.startswith("sqlite:///") and "?" not in location:
            location = location.removeprefix("sqlite:///")
        return location if "://" in location else str(self.folder / os.path.expanduser(location))


@contextmanager
def _naming(file: Path | None) -> Iterator[None]:
    try:
        yield
    except StudyError as error:
        raise (StudyError(f"{file}: {error}") if file else error) from None
