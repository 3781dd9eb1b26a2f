"""Build a task's hybrid, call its stage and check what comes back, all in this process."""

import copy
import os
import shutil
import tempfile
import time
import traceback
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...errors import RunbridgeError
from ..formats import intermediates
from ..formats.outputs import Labels, labels_text, numbers_of
from ..hybrids.arguments import Argument, Settings, Split, Whole, written
from ..hybrids.lending import LentArguments
from ..identity.source.code import Source
from ..identity.source.namespace import Modules, Namespace, switch
from ..runs import BadRun, Failed, Finished, IntermediateResult, Run, Task
from .fixed_paths import place_all, result_at
from .forecast import Forecast, Stage
from .kinds.runner import Call
from .processes.capture import TimedOut, within
from .workspace.placing import vacated

MOST_INCIDENTAL_CELLS = 2000
"""Up to this size, an intermediate result is also stored as numbers, in case it is summed later."""
LONGEST_ERROR = 20_000


class Calls:
    """The calls of one stage in this process.

    Making this imports the user's code. If files are placed for the stage, an import may read them,
    so the import then waits for the process's one run.
    """

    def __init__(self, forecast: Forecast, stage: Stage, modules: Modules, scratch: Path) -> None:
        self._forecast, self._stage, self._modules = forecast, stage, modules
        self._scratch_parent = scratch
        self._scratch_folder: Path | None = None
        self._home = Path.cwd()
        # Copies, since the study's own runners may yet be pickled.
        self._runners = [copy.copy(one) for one in (stage.runner, stage.gradient) if one]
        self._arguments: list[Argument] = [
            replace(one, name=stage.parameters[one.name]) for one in forecast.arguments_of(stage)
        ]
        self._forms = {one.name: (one.table_suffix, one.table_sheet) for one in self._arguments}
        self.namespace: Namespace | None = None
        """To be in force during its runs."""
        if not stage.places:
            self._load()

    def _load(self) -> None:
        code, modules = self._stage.code, self._modules
        for runner in self._runners:
            runner.load(modules)
        chosen = os.getcwd()  # a model may change its directory on being imported, for every run
        for place, one in enumerate(self._arguments):
            os.chdir(self._home)
            self._arguments[place] = one.loaded(modules, code.files)
        os.chdir(chosen)
        if isinstance(code, Source) and code.target:
            self.namespace = modules.namespace(code)

    def make(self, task: Task, is_last: bool, timeout: float | None = None) -> Finished | Failed:
        """`is_last` says that the process ends after it, so that it may spoil its arguments."""
        stage = self._stage
        try:
            started = time.perf_counter()
            with nullcontext() if is_last else LentArguments() as lent:
                result = within(timeout, lambda: self._call(task, lent))
                if stage.rows:
                    checked = stage.rows.check(result, task.run, self._forecast.arguments)
                else:
                    checked = _checked(stage, result)
            labels, numbers, kept = checked
            seconds = time.perf_counter() - started
        except KeyboardInterrupt:
            raise
        except BaseException as error:  # a forecast may call sys.exit
            return Failed(task.key, account_of(error))
        finally:
            if self._scratch_folder:
                shutil.rmtree(self._scratch_folder, ignore_errors=True)
                self._scratch_folder = None
        return Finished(task.key, labels_text(labels), numbers, kept, seconds, "")

    def _scratch(self) -> Path:
        """The current run's own folder, made when it is first wanted."""
        if self._scratch_folder is None:
            self._scratch_folder = Path(tempfile.mkdtemp(dir=self._scratch_parent))
        return self._scratch_folder

    def _call(self, task: Task, lent: LentArguments | None) -> Any:
        run, stage, runner = task.run, self._stage, self._runners[task.run.gradient]
        if stage.places:
            self._place(task)
        if stage.output:
            vacated(self._home, stage.output)
        if stage.places:
            self._load()
            switch(self.namespace)
        values: dict[str, Any] = {
            name: self._home / at for name, at in stage.places.items() if runner.takes(name)
        }
        for one in (one for one in self._arguments if one.name not in stage.places):
            if runner.takes_files and (file := one.file(run)):
                values[one.name] = written(file, self._scratch(), one.name)
                continue
            value = one.value(run, self._scratch)
            # A split table is built anew for each run.
            is_lent = lent and isinstance(one, Whole) and not runner.takes_files
            values[one.name] = lent.lend(value, one.name) if lent and is_lent else value
        values |= self._results(task, placed=False)
        result = runner.call(Call(values, self._forms, self._scratch, bool(stage.rows)))
        if stage.output:
            return result_at(self._home, stage.output, stage.summed and not stage.rows)
        return self._slopes(result, run) if run.gradient else result

    def _place(self, task: Task) -> None:
        places, values = self._stage.places, self._results(task, placed=True)
        for one in (one for one in self._arguments if one.name in places):
            values[one.name] = one.file(task.run) or one.value(task.run, self._scratch)
        place_all(self._home, {places[name]: values[name] for name in places}, self._scratch())

    def _results(self, task: Task, placed: bool) -> dict[str, Any]:
        """The results of earlier stages, by the parameter that takes each."""
        named = {self._stage.parameters[name]: kept for name, kept in (task.upstream or {}).items()}
        return {
            name: intermediates.restore(kept, self._scratch() / name)
            for name, kept in named.items()
            if (name in self._stage.places) == placed
        }

    def _slopes(self, gradient: Any, run: Run) -> dict[str, float]:
        """The derivative along each input's own change, by input."""
        slopes = {}
        for argument in (one for one in self._arguments if not isinstance(one, Settings)):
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


def _checked(stage: Stage, result: Any) -> tuple[Labels, bytes, IntermediateResult | None]:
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
        if stage.is_read:
            raise
        return labels, numbers, None
    return labels._replace(form=kept.form), numbers, kept


def account_of(error: BaseException) -> str:
    """The error for the analyst: a traceback through their code, and none through ours."""
    if isinstance(error, BadRun | TimedOut | RunbridgeError):
        return str(error)
    report = traceback.TracebackException.from_exception(error)
    ours = (str(Path(__file__).parents[1]), "<frozen importlib")
    report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(ours)]
    return "".join(report.format())[-LONGEST_ERROR:].rstrip()
