"""Whether each run of a stage gets a fresh process, and when to try reusing one."""

from ....workers.runners.forecast import Stage
from ....workers.runs import Outcomes, Verdict

FEWEST_RUNS_LEFT = 10
FEWEST_IN_A_TRIAL, MOST_IN_A_TRIAL = 6, 16
FEWEST_READY = 4
FORK_SECONDS = 0.02
LONGEST_RUN_SECONDS = 120.0
"""A run that takes longer than this can hardly owe a tenth of its time to warming up."""
LEAST_SECONDS_LEFT = 1.0
SHARED = Verdict("caller", "objects that are handed over from Python run inline where they are")


class ProcessChoice:
    def __init__(self, stage: Stage, earlier: Verdict | None) -> None:
        """`earlier` is the verdict of a trial that was made before the study was resumed."""
        self.is_open = self.was_tried = False
        self._is_on_trial = False
        self._seconds: float | None = None
        if not stage.runner.may_reuse_process:
            self.verdict = Verdict("fresh", "this kind of forecast always has its own")
        elif stage.places:
            self.verdict = Verdict("fresh", "it is imported anew once its inputs are placed")
        elif stage.process != "auto":
            self.verdict = Verdict(stage.process, "the study says so")
        elif not stage.check:
            self.verdict = Verdict("fresh", "with check = false there is no trial of reuse")
        elif earlier:
            self.verdict, self.was_tried = earlier, True
        else:
            self.verdict = Verdict("fresh", "reusing one would have saved little")
            self.is_open = True

    @property
    def reuses(self) -> bool:
        return self.verdict.process == "reused"

    def trial_size(self, ready: int, left: int) -> int:
        """How many runs to make a trial of now. It is 0 unless that could pay."""
        if not self.is_open or self._is_on_trial or self._seconds is None:
            return 0
        could_pay = left * (self._seconds + FORK_SECONDS) > LEAST_SECONDS_LEFT
        if left < FEWEST_RUNS_LEFT or ready < FEWEST_READY or self._seconds > LONGEST_RUN_SECONDS:
            return 0
        return could_pay * max(FEWEST_IN_A_TRIAL, min(MOST_IN_A_TRIAL, left // 8))

    def start_trial(self) -> None:
        self._is_on_trial = True

    def observe(self, batch: Outcomes) -> None:
        if batch.finished:
            self._seconds = batch.finished[-1].seconds
        if batch.purpose == "trial":
            self._is_on_trial = False
        if batch.verdict:
            self.verdict, self.is_open, self.was_tried = batch.verdict, False, True
