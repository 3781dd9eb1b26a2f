"""Build each task's hybrid, call its stage and check what comes back."""

import shutil
import socket
import tempfile
import time
import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...errors import RunbridgeError
from ..formats import intermediates
from ..formats.outputs import Labels, labels_text, numbers_of
from ..hybrids.arguments import Argument, Split
from ..identity.code import Source, watch_reads
from ..identity.reads import settle
from ..runs import BadRun, Failed, Finished, IntermediateResult, Outcomes, Run, Task
from .capture import Log, TimedOut, redacted, within
from .forecast import Forecast, Stage
from .work_files import taking_turns

SLICE_SECONDS = 0.4
"""A worker starts no run of a batch after this long, in case they turn out slower than thought.
It holds two batches at most, so a crash loses under a second of its finished work."""

MOST_INCIDENTAL_CELLS = 2000
"""Up to this size, an intermediate result is also stored as numbers, in case it is summed later."""
LONGEST_ERROR = 20_000


class Evaluator:
    """It loads each stage's code and arguments once, on first use."""

    def __init__(self, forecast: Forecast) -> None:
        self._forecast = forecast
        self._read = {name for stage in forecast.stages.values() for name in stage.upstream}
        self._host = socket.gethostname()
        self._log = Log()
        self._folder = tempfile.TemporaryDirectory(prefix="runbridge-", ignore_cleanup_errors=True)
        self._scratch_folder: Path | None = None
        self._arguments: dict[str, list[Argument]] = {}
        self._functions: dict[tuple[str, bool], Callable[..., Any]] = {}

    def evaluate(self, tasks: Sequence[Task]) -> Outcomes:
        """Run tasks of one stage in order, until one fails or a slice of time has passed."""
        stage = self._forecast.stages[tasks[0].run.stage]
        outcomes = Outcomes(stage.name, self._host)
        watching = watch_reads([Path(self._folder.name)]) if stage.watched else nullcontext({})
        started = time.perf_counter()
        with (
            self._log.capturing(),
            watching as outcomes.reads,
            stage.code.active(),
            taking_turns(self._folder.name) as turns,
        ):
            outcomes.waited_for = turns.waited_for
            if isinstance(stage.code, Source) and not stage.command:
                outcomes.in_a_copy = stage.code.runs_in_a_copy()
            for task in tasks:
                try:
                    self._attempt(stage, task, outcomes)
                except KeyboardInterrupt:
                    outcomes.interrupted = True
                    break
                settle()
                turns.end_run()
                outcomes.seconds = time.perf_counter() - started
                if outcomes.failed or outcomes.seconds > SLICE_SECONDS:
                    break
        return outcomes

    def close(self) -> None:
        self._log.close()
        self._folder.cleanup()

    def _attempt(self, stage: Stage, task: Task, outcomes: Outcomes) -> None:
        try:
            self._load(stage, task.run.gradient)
            started = time.perf_counter()
            result = self._call(stage, task)
            if stage.rows:
                labels, numbers, kept = stage.rows.check(result, task.run, self._forecast.arguments)
            else:
                labels, numbers, kept = _checked(stage, result, stage.name in self._read)
            seconds = time.perf_counter() - started
        except KeyboardInterrupt:
            raise
        except BaseException as error:  # a forecast may call sys.exit
            outcomes.failed.append(Failed(task.key, redacted(_account(error)), self._log.drain()))
        else:
            outcomes.finished.append(
                Finished(task.key, labels_text(labels), numbers, kept, seconds, self._log.drain())
            )
        finally:
            if self._scratch_folder:
                shutil.rmtree(self._scratch_folder, ignore_errors=True)
                self._scratch_folder = None

    def _load(self, stage: Stage, gradient: bool) -> None:
        if stage.name not in self._arguments:
            arguments = self._forecast.arguments_of(stage)
            self._arguments[stage.name] = [
                replace(one.loaded(), name=stage.parameters[one.name]) for one in arguments
            ]
        if not stage.command and (stage.name, gradient) not in self._functions:
            code = stage.gradient if gradient and stage.gradient else stage.code
            self._functions[stage.name, gradient] = code.load()

    def _scratch(self) -> Path:
        """The current run's own folder, made when it is first wanted."""
        if self._scratch_folder is None:
            self._scratch_folder = Path(tempfile.mkdtemp(dir=self._folder.name))
        return self._scratch_folder

    def _call(self, stage: Stage, task: Task) -> Any:
        run, arguments = task.run, self._arguments[stage.name]
        values = {one.name: one.value(run, self._scratch) for one in arguments}
        for upstream, kept in (task.upstream or {}).items():
            name = stage.parameters[upstream]
            values[name] = intermediates.restore(kept, self._scratch() / name)
        if stage.command:
            assert isinstance(stage.code, Source)
            suffixes = {one.name: one.table_suffix for one in arguments}
            return stage.command.call(stage.code, values, suffixes, self._scratch(), stage.timeout)
        function = self._functions[stage.name, run.gradient]
        if run.gradient and stage.gradient:
            with stage.gradient.active():
                gradient = within(stage.timeout, lambda: function(**values))
            return self._slopes(gradient, arguments, run)
        return within(stage.timeout, lambda: function(**values))

    def _slopes(self, gradient: Any, arguments: list[Argument], run: Run) -> dict[str, float]:
        """The derivative along each input's own change, by input."""
        slopes = {}
        for argument in arguments:
            is_split = isinstance(argument, Split)
            for position in argument.positions.values() if is_split else [argument.position]:
                if not self._forecast.continuous >> position & 1:
                    continue
                if not isinstance(gradient, Mapping) or argument.name not in gradient:
                    raise BadRun(
                        f"The gradient function gave no derivative for {argument.name}. Return a "
                        "mapping from each changed input's name to its derivative."
                    )
                try:
                    slope = argument.slope(gradient[argument.name], run, position)
                except RunbridgeError as error:
                    raise BadRun(f"For {argument.name}: {error}") from None
                slopes[self._forecast.inputs[position]] = slope
        return slopes


def _checked(
    stage: Stage, result: Any, is_read: bool
) -> tuple[Labels, bytes, IntermediateResult | None]:
    if not stage.kept:
        return *numbers_of(result), None
    try:
        labels, numbers = numbers_of(result, *([] if stage.summed else [MOST_INCIDENTAL_CELLS]))
    except BadRun:
        if stage.summed:
            raise
        labels, numbers = Labels(cells=()), b""
    try:
        kept = intermediates.keep(result)
    except BadRun:
        if is_read:
            raise
        return labels, numbers, None
    return labels._replace(form=kept.form), numbers, kept


def _account(error: BaseException) -> str:
    """The error for the analyst: a traceback through their code, and none through ours."""
    if isinstance(error, BadRun | TimedOut | RunbridgeError):
        return str(error)
    report = traceback.TracebackException.from_exception(error)
    ours = (str(Path(__file__).parents[1]), "<frozen importlib")
    report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(ours)]
    return "".join(report.format())[-LONGEST_ERROR:].rstrip()
