"""One worker's part: make the runs of each batch, and say what became of them."""

import socket
import time
from contextlib import ExitStack, closing
from pathlib import Path

from ..runs import Batch, Finished, Outcomes
from .isolated import Isolated, Made
from .kit import Kit
from .processes.launcher import launcher
from .stage_files import workspace_for
from .trial import try_reuse
from .workspace.workspace import Workspace

SLICE_SECONDS = 0.4
"""A worker starts no run of a batch after this long, and hands over those that have finished.
It holds two batches at most, so a crash loses under a second of its finished work."""


class Evaluator:
    def __init__(self, kit: Kit, debug: bool = False) -> None:
        """With `debug`, a breakpoint in the forecast opens on this process's terminal."""
        self._kit, self._debug = kit, debug
        self._host = socket.gethostname()
        self._stack = ExitStack()
        self._launcher = self._stack.enter_context(launcher())
        self._workspaces: dict[Path, Workspace] = {}
        self._stages: dict[str, Isolated] = {}
        self._slow: tuple[bytes, Made] | None = None
        """The run that was still going on when its batch was handed over."""

    def evaluate(self, batch: Batch) -> Outcomes:
        """Make tasks in order, until one fails or a slice of time has passed."""
        tasks, started = batch.tasks, time.monotonic()
        outcomes = Outcomes(tasks[0].run.stage, self._host, purpose=batch.purpose)
        if self._slow and self._slow[0] != tasks[0].key:
            return outcomes  # so that other workers can take these
        stage = self._stage(outcomes.stage)
        try:
            if self._slow:
                with closing(self._slow[1]) as made:
                    self._slow = None
                    if outcome := next(filter(None, made), None):
                        outcomes.add(outcome)
                        if isinstance(outcome, Finished):  # it began in an earlier call
                            started = min(started, time.monotonic() - outcome.seconds)
            elif batch.purpose == "trial":
                try_reuse(stage, batch, outcomes)
            else:
                if batch.purpose == "check":
                    stage.forget_import()  # a model may draw its noise on being imported
                self._make(stage, batch, outcomes, started + SLICE_SECONDS)
        except KeyboardInterrupt:
            outcomes.interrupted = True
        outcomes.seconds = time.monotonic() - started
        stage.report(outcomes)
        return outcomes

    def _make(self, stage: Isolated, batch: Batch, outcomes: Outcomes, deadline: float) -> None:
        made = stage.make(batch.tasks, deadline)
        for outcome in made:
            if outcome:
                outcomes.add(outcome)
            elif (outcomes.count or batch.is_short) and time.monotonic() > deadline:
                outcomes.running = batch.tasks[outcomes.count].key
                self._slow = outcomes.running, made
                return

    def _stage(self, name: str) -> Isolated:
        if name not in self._stages:
            stage = self._kit.stages[name]
            if (directory := stage.surroundings.directory) not in self._workspaces:
                workspace = workspace_for(self._kit, directory, self._launcher)
                self._workspaces[directory] = self._stack.enter_context(closing(workspace))
            made = Isolated(
                self._kit, stage, self._launcher, self._workspaces[directory], self._debug
            )
            self._stages[name] = self._stack.enter_context(closing(made))
        return self._stages[name]

    def close(self) -> None:
        with self._stack:
            if self._slow:
                self._slow[1].close()
