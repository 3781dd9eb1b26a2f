"""Evaluate runs on a pool of Ray actors, and carry on when actors die."""

import math
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Collection, Mapping
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

import ray
from ray.exceptions import OutOfMemoryError, RayError, RayTaskError

from ..runners.forecast import Forecast
from ..runners.isolated import MOST_CRASHES
from ..runners.kit import StudyPlaces, make_kit, packed
from ..runners.processes.launcher import launcher
from ..runs import Batch, Failed, Outcomes, Task, Work
from .actor import RunsFailed
from .actor_scaling import Actor, Actors, Sent, Size
from .batch_size import BatchSize
from .metrics import Metrics
from .ray_runtime import account_of, connected

MOST_TIMES_OUT_OF_MEMORY = 5
"""Its neighbours may have taken the memory, and there are fewer of them each time."""


class Pool:
    def __init__(
        self,
        forecast: Forecast,
        places: StudyPlaces,
        *,
        travelling: Callable[[], Collection[Path]],
        address: str | None,
        workers: int | None,
        dashboard: bool,
        notify: Callable[[str], None],
    ) -> None:
        """`travelling` gives the files that go to nodes that cannot see the study's folder."""
        self._forecast, self._notify = forecast, notify
        self._sizes = {name: Size.of(stage) for name, stage in forecast.stages.items()}
        self._batch_size = BatchSize()
        self._unsent: dict[str, deque[Task]] = defaultdict(deque)
        # Tasks that were on an actor when it died. Each now goes alone, so a second death has
        # one possible cause, and a run that was only queued is never blamed.
        self._suspects: dict[str, deque[Task]] = defaultdict(deque)
        self._crashes: Counter[bytes] = Counter()
        largest = max(size.cpus for size in self._sizes.values())
        cpus = math.ceil(workers * largest) if workers else None
        with ExitStack() as stack:
            kit = make_kit(forecast, stack.enter_context(launcher()).scratch, places)
            stack.callback(kit.remove)
            fixed = stack.enter_context(connected(address, cpus, dashboard, notify))
            self._actors = Actors(
                forecast.study, kit, lambda: packed(kit, travelling()), workers, fixed, notify
            )
            self._metrics = Metrics(forecast.study)
            self._connection = stack.pop_all()

    @property
    def holding(self) -> int:
        sent = sum(len(one.batch.tasks) for actor in self._actors.all for one in actor.batches)
        return sent + sum(map(len, [*self._unsent.values(), *self._suspects.values()]))

    @property
    def workers(self) -> int:
        return sum(not actor.starting for actor in self._actors.all)

    def step(self, waiting: Mapping[str, int], work: Work) -> list[Outcomes]:
        left, demand = Counter(waiting), Counter[Size]()
        for queues in (self._unsent, self._suspects):
            left += Counter({stage: len(queue) for stage, queue in queues.items()})
        for stage, count in left.items():
            demand[self._sizes[stage]] += count
        self._actors.adjust(demand)
        for stage, count in left.items():
            self._send_batches(stage, count, work)
        return self._collect()

    def shares_process(self, stage: str) -> bool:
        return False

    def give_back(self) -> list[Task]:
        tasks = list(chain(*self._unsent.values(), *self._suspects.values()))
        self._unsent.clear()
        self._suspects.clear()
        return tasks

    def publish(self, figures: Mapping[str, int]) -> None:
        self._metrics.publish(figures)

    def close(self) -> None:
        with self._connection:
            for actor in list(self._actors.all):
                self._actors.dismiss(actor)

    def _admitted(self, stage: str, batches: int, work: Work) -> list[Actor]:
        """The actors that hold so many batches and may take the stage's runs. One that must first
        make a check or a trial is sent that."""
        up = [actor for actor in self._actors.all if actor.size == self._sizes[stage]]
        nodes, found = {actor.node for actor in up if actor.node}, []
        for actor in up:
            if actor.node and not actor.starting and len(actor.batches) == batches:
                if batches and not self._may_queue_behind(actor):
                    continue
                answer = work.admit(stage, actor.node, nodes)
                if isinstance(answer, Batch):
                    self._send(actor, answer)
                elif answer:
                    found.append(actor)
        return found

    def _send_batches(self, stage: str, waiting: int, work: Work) -> None:
        queue, suspects = self._unsent[stage], self._suspects[stage]
        places = self._admitted(stage, 0, work)
        while places and suspects:
            self._send(places.pop(), Batch([suspects.popleft()]))
        if self._batch_size.is_short(stage) and waiting > self.workers and not suspects:
            places += places + self._admitted(stage, 1, work)
        if not places:
            return
        size = min(self._batch_size.of(stage), math.ceil(waiting / self.workers))
        if (wanted := size * len(places) - len(queue)) > 0:
            queue.extend(work.take(stage, wanted))
        for actor in places:
            if queue:
                self._send(actor, Batch([queue.popleft() for _ in range(min(size, len(queue)))]))

    def _may_queue_behind(self, actor: Actor) -> bool:
        batch = actor.batches[0].batch
        first = batch.tasks[0]
        is_usual = batch.purpose == "runs" and not actor.slow_run and first.key not in self._crashes
        return is_usual and self._batch_size.is_short(first.run.stage)

    def _send(self, actor: Actor, batch: Batch) -> None:
        tasks, purpose = batch.tasks, "" if batch.purpose == "runs" else f"{batch.purpose} of "
        name = f"{self._forecast.study}: {purpose}{self._forecast.describe(tasks[0].run)}"
        if len(tasks) > 1:
            name += f" (and {len(tasks) - 1} more runs)"
        if not actor.batches:
            actor.since = time.monotonic()
        actor.batches.append(Sent(actor.handle.evaluate.options(name=name).remote(batch), batch))

    def _collect(self) -> list[Outcomes]:
        awaited = {
            actor.starting or actor.batches[0].reply: actor
            for actor in self._actors.all
            if actor.starting or actor.batches
        }
        if not awaited:
            time.sleep(0.02)
            return []
        replies = list(awaited)
        ready, _ = ray.wait(replies, timeout=0.25)
        if ready and len(replies) > 1:
            ready, _ = ray.wait(replies, num_returns=len(replies), timeout=0)
        collected = []
        for actor in map(awaited.__getitem__, ready):
            if actor.starting:
                self._actors.greet(actor)
            else:
                collected += self._receive(actor)
        return collected

    def _receive(self, actor: Actor) -> list[Outcomes]:
        try:
            outcomes: Outcomes = ray.get(actor.batches[0].reply)
        except RayError as error:
            if not (isinstance(error, RayTaskError) and isinstance(error.cause, RunsFailed)):
                return self._lose_to(error, actor)
            outcomes = error.cause.outcomes
        tasks = actor.batches.popleft().batch.tasks
        actor.since, outcomes.node = time.monotonic(), actor.node
        if actor.slow_run == tasks[0].key:
            actor.slow_run = None
        if outcomes.running:
            actor.slow_run = outcomes.running
            self._send(actor, Batch([task for task in tasks if task.key == outcomes.running]))
        self._unsent[outcomes.stage].extend(outcomes.not_started(tasks))
        self._batch_size.observe(outcomes)
        self._metrics.observe(outcomes)
        return [outcomes]

    def _lose_to(self, error: RayError, actor: Actor) -> list[Outcomes]:
        tries = MOST_CRASHES
        if isinstance(error, OutOfMemoryError):
            tries = MOST_TIMES_OUT_OF_MEMORY
            self._actors.thin_out()
        message = (
            f"It ended its worker {tries} times. Look for a crash or an exit in the forecast, or "
            f"for too little memory. The last time: {account_of(error)}"
        )
        return self._lose(actor, message, tries)

    def _lose(self, actor: Actor, error: str, tries: int) -> list[Outcomes]:
        """Replace an actor. Its run fails with `error` once it has been alone on `tries` such."""
        self._actors.dismiss(actor)
        self._actors.call_the_roll()
        batches = [one.batch for one in actor.batches]
        tasks = [task for batch in batches for task in batch.tasks]
        first, host = tasks[0], actor.node.host if actor.node else ""
        for task in tasks:
            self._crashes[task.key] += len(tasks) == 1
        lost = [
            Outcomes(batch.tasks[0].run.stage, host, purpose=batch.purpose, node=actor.node)
            for batch in batches
        ]
        if len(tasks) == 1 and self._crashes[first.key] >= tries:
            lost[0].add(Failed(first.key, error, tries=self._crashes.pop(first.key)))
            return lost
        self._notify(f"A worker was lost. Repeating what it held ({len(tasks):,} of the runs).")
        for batch, outcomes in zip(batches[::-1], lost[::-1], strict=True):
            # They go first, so that a culprit is soon known.
            self._suspects[outcomes.stage].extendleft(outcomes.not_started(batch.tasks)[::-1])
        return lost
