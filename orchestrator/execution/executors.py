"""Where runs are evaluated. The steps of a chain take turns on one executor."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ...errors import StudyError, suggestion
from ...workers.executors.inline import Inline
from ...workers.runs import Executor
from ..study.loaded import LoadedStudy
from .files_to_send import MOST_NAMED_BYTES, likely_files, needed_files
from .last_run import seconds_a_run
from .progress import Progress
from .session import Session

if TYPE_CHECKING:
    from ...workers.executors.pool import Pool

EXECUTORS = ("ray", "inline")


@dataclass(frozen=True)
class ExecutorOptions:
    """Where runs are evaluated. None of it affects a value."""

    executor: str = "ray"
    workers: int | None = None
    address: str | None = None
    dashboard: bool = False

    def __post_init__(self) -> None:
        if self.executor not in EXECUTORS:
            advice = suggestion(str(self.executor), EXECUTORS)
            raise StudyError(f"There is no executor {self.executor!r}. {advice}")
        if self.workers is not None and not (isinstance(self.workers, int) and self.workers > 0):
            raise StudyError(f"There cannot be {self.workers!r} workers. Give 1 or more.")
        if self.executor == "inline" and (self.address or self.dashboard):
            raise StudyError("The inline executor has no cluster or dashboard. Use ray for those.")
        if (self.address or "").startswith(("http://", "https://")):
            raise StudyError(
                "That address is a cluster's Jobs API. Use `runbridge submit` with it, or on one "
                "of the cluster's nodes give the head's HOST:6379."
            )


class Executors:
    """It starts nothing until a run is needed."""

    def __init__(self, where: ExecutorOptions, progress: Progress) -> None:
        self._where, self._progress = where, progress
        self._inline: Inline | None = None
        self._pool: Pool | None = None
        self._study: LoadedStudy | None = None

    def loaded_with(self, session: Session) -> Executor:
        """Hand the executor to this step. The step that had it must have no run left on it."""
        study, where, notify = session.study, self._where, self._progress.notify
        if study is self._study and (executor := self._inline or self._pool):
            return executor
        self._study = study
        self._progress.run_seconds = seconds_a_run(session, list(study.stages)[-1])
        if where.executor == "inline":
            self.close()
            self._inline = Inline(study.forecast, study.places)
            return self._inline
        from ...workers.executors.pool import Pool

        def travelling() -> set[Path]:
            return needed_files(session) | likely_files(session, MOST_NAMED_BYTES, notify)

        if self._pool:
            self._pool.load(study.forecast, study.places, travelling)
        else:
            self._pool = Pool(
                study.forecast,
                study.places,
                travelling=travelling,
                address=where.address,
                workers=where.workers,
                dashboard=where.dashboard,
                notify=notify,
            )
        return self._pool

    def close(self) -> None:
        executor, self._inline, self._pool = self._inline or self._pool, None, None
        if executor:
            executor.close()
