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
    the next then shows. Each one's first run is a fresh one, and stands whatever the verdict.

    Those two first runs may share an input that the model keeps, and then both processes are wrong
    alike. So the second goes on to the stored runs, one of which has that input's other value.
    """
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
    second = make(tasks[::-1] + [task._replace(reuse=True) for task, _ in batch.stored])
    expected = forward[::-1] + [value for _, value in batch.stored]
    finished = [one for one in (*expected, *second) if isinstance(one, Finished)]
    count = len(tasks) + len(batch.stored)
    pairs = zip(finished[:count], finished[count:], strict=False)
    if len(finished) < 2 * count or any(disagreement(*pair, finished) for pair in pairs):
        firsts = [forward[0], second[0]][: len(tasks)]
        return end("fresh", "in a trial, one run changed another", firsts)
    reason = f"{len(tasks)} runs gave the same values in two orders, and a fresh process is slow"
    return end("reused", reason, second[: len(tasks)])
