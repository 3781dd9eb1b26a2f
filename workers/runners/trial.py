"""Find out whether one process may make many runs: it must pay, and change no value."""

import time
from math import inf

from ..formats.agreement import disagreement
from ..runs import Batch, Failed, Finished, Outcomes, Task, Verdict
from .isolated import Isolated

LEAST_GAIN = 0.1
"""A process is reused only if a fresh one would cost more than this share of a run's time."""


def try_reuse(stage: Isolated, batch: Batch, outcomes: Outcomes) -> None:
    """Two processes make the same runs in opposite orders. A run that leaves something behind for
    the next then shows. Each one's first run is a fresh one, and stands whatever the verdict."""
    tasks = [task._replace(reuse=True) for task in batch.tasks]
    made = 0

    def make(some: list[Task]) -> list[Finished | Failed]:
        nonlocal made
        found = list(filter(None, stage.make(some, inf)))
        made += len(found)
        return found

    def end(process: str, reason: str, valid: list[Finished | Failed]) -> None:
        if process == "fresh":
            stage.end_reuse()
        for outcome in valid:
            outcomes.add(outcome)
        outcomes.verdict, outcomes.repeats = Verdict(process, reason), made - len(valid)

    stage.end_reuse()
    stage.prepare()
    started = time.perf_counter()
    forward = make(tasks[:1])
    fresh = time.perf_counter() - started
    if isinstance(forward[0], Failed):
        outcomes.add(forward[0])
        return None
    started = time.perf_counter()
    make(tasks[:1])
    reused = time.perf_counter() - started
    gain = fresh - reused
    if gain < LEAST_GAIN * reused or gain * batch.runs_left < fresh + len(tasks) * reused:
        return end("fresh", "a fresh process costs little beside a run", forward)
    forward += make(tasks[1:])
    stage.end_reuse()
    backward = make(tasks[::-1])[::-1]
    finished = [one for one in (*forward, *backward) if isinstance(one, Finished)]
    pairs = zip(finished[: len(tasks)], finished[len(tasks) :], strict=False)
    if len(finished) < 2 * len(tasks) or any(disagreement(*pair, finished) for pair in pairs):
        return end("fresh", "in a trial, one run changed another", [forward[0], backward[-1]])
    reason = f"{len(tasks)} runs gave the same values in two orders, and a fresh process is slow"
    return end("reused", reason, backward)
