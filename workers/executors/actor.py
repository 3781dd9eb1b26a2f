"""The Ray actor."""

import hashlib
import os
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

from ..runners.evaluator import Evaluator
from ..runners.forecast import Forecast
from ..runners.scratch import MARK, scratch_folder
from ..runs import Outcomes, Task


class RunsFailed(Exception):
    """Raised so that the dashboard shows the task as failed. It carries the batch's outcomes."""

    def __init__(self, outcomes: Outcomes) -> None:
        super().__init__(outcomes)
        self.outcomes = outcomes

    def __str__(self) -> str:
        return "\n".join(failed.error for failed in self.outcomes.failed[:3])


def release() -> str:
    """A digest of the code that workers run, which must be the same on every node."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    text = "".join(source.read_text("utf-8") for source in sources)
    return hashlib.sha256(text.encode()).hexdigest()


class Worker:
    def __init__(self, name: str) -> None:
        self._name = name

    def __repr__(self) -> str:
        return self._name

    def release(self) -> str:
        return release()

    def load(self, forecast: Forecast, timed: list[str]) -> None:
        """Import the code of the timed stages now, so that the import is no part of a timeout."""
        self._for_life = ExitStack()  # an actor ends by being killed
        folder = self._for_life.enter_context(scratch_folder("runbridge-"))
        tempfile.tempdir = os.environ[MARK] = folder
        self._evaluator = Evaluator(forecast)
        for stage in map(forecast.stages.__getitem__, timed):
            with suppress(Exception, SystemExit):  # its first run fails too, and says why
                for argument in forecast.arguments_of(stage):
                    argument.loaded()
                if not stage.command:
                    stage.code.load()

    def evaluate(self, tasks: list[Task]) -> Outcomes:
        outcomes = self._evaluator.evaluate(tasks)
        if outcomes.failed:
            raise RunsFailed(outcomes)
        return outcomes
