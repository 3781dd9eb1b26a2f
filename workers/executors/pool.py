"""Evaluate runs on a pool of Ray actors, and carry on when actors die or hang."""

import math
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from itertools import chain

import ray
from ray.exceptions import OutOfMemoryError, RayError, RayTaskError

from ..runners.capture import timeout_message
from ..runners.evaluator import SLICE_SECONDS
from ..runners.forecast import Forecast
from ..runs import Failed, Outcomes, Take, Task
from .actor import RunsFailed
from .actor_scaling import Actor, Actors, Batch, Size
from .batch_size import BatchSize
from .metrics import Metrics
from .ray_runtime import account_of, connected

MOST_CRASHES = 3
MOST_TIMES_OUT_OF_MEMORY = 5
"""Its neighbours may have taken the memory, and there are fewer of them each time."""
GRACE_SECONDS = 10.0
"""How long past its timeout a worker has to stop a run by itself."""


class Pool:
    def __init__(
        self,
        forecast: Forecast,
        *,
        address: str | None,
        workers: int | None,
        dashboard: bool,
        notify: Callable[[str], None],
    ) -> None:
        self._forecast, self._notify = forecast, notify
        self._sizes = {name: Size.of(stage) for name, stage in forecast.stages.items()}
        self._pace = BatchSize()
        self._unsent: dict[str, deque[Task]] = defaultdict(deque)
        # Tasks that were on an actor when it died. Each now goes alone, so a second death has
        # one possible cause, and a run that was only queued is never blamed.
        self._suspects: dict[Size, deque[Task]] = defaultdict(deque)
        self._crashes: Counter[bytes] = Counter()
        largest = max(size.cpus for size in self._sizes.values())
        cpus = math.ceil(workers * largest) if workers else None
        with ExitStack() as stack:
            fixed = stack.enter_context(connected(address, cpus, dashboard, notify))
            self._crew = Actors(forecast, workers, fixed, notify)
            self._metrics = Metrics(forecast.study)
            self._connection = stack.pop_all()

    @property
    def holding(self) -> int:
        sent = sum(len(batch.tasks) for actor in self._crew.actors for batch in actor.batches)
        return sent + sum(map(len, [*self._unsent.values(), *self._suspects.values()]))

    @property
    def workers(self) -> int:
        return sum(not actor.starting for actor in self._crew.actors)

    def step(self, waiting: Mapping[str, int], take: Take) -> list[Outcomes]:
        left = Counter(waiting) + Counter({stage: len(q) for stage, q in self._unsent.items()})
        demand = Counter({size: len(queue) for size, queue in self._suspects.items() if queue})
        for stage, count in left.items():
            demand[self._sizes[stage]] += count
        self._crew.adjust(demand)
        self._send_suspects()
        for stage, count in left.items():
            self._send_batches(stage, count, take)
        return self._collect() + self._stop_overdue()

    def give_back(self) -> list[Task]:
        tasks = list(chain(*self._unsent.values(), *self._suspects.values()))
        self._unsent.clear()
        self._suspects.clear()
        return tasks

    def publish(self, figures: Mapping[str, int]) -> None:
        self._metrics.publish(figures)

    def close(self) -> None:
        with self._connection:
            for actor in list(self._crew.actors):
                self._crew.dismiss(actor)

    def _free(self, size: Size, batches: int) -> list[Actor]:
        return [
            actor
            for actor in self._crew.actors
            if len(actor.batches) == batches and actor.size == size and not actor.starting
        ]

    def _send_suspects(self) -> None:
        for size, queue in self._suspects.items():
            for actor in self._free(size, 0)[: len(queue)]:
                self._send(actor, [queue.popleft()])

    def _send_batches(self, stage: str, waiting: int, take: Take) -> None:
        size, queue = self._sizes[stage], self._unsent[stage]
        places = self._free(size, 0)
        if self._pace.is_short(stage) and waiting > self.workers and not self._suspects[size]:
            places += places + [
                actor for actor in self._free(size, 1) if self._may_queue_behind(actor.batches[0])
            ]
        if not places:
            return
        batch = min(self._pace.batch(stage), math.ceil(waiting / self.workers))
        if (wanted := batch * len(places) - len(queue)) > 0:
            queue.extend(take(stage, wanted))
        for actor in places:
            if queue:
                self._send(actor, [queue.popleft() for _ in range(min(batch, len(queue)))])

    def _may_queue_behind(self, batch: Batch) -> bool:
        first = batch.tasks[0]
        return self._pace.is_short(first.run.stage) and first.key not in self._crashes

    def _send(self, actor: Actor, tasks: list[Task]) -> None:
        name = f"{self._forecast.study}: {self._forecast.describe(tasks[0].run)}"
        if len(tasks) > 1:
            name += f" (and {len(tasks) - 1} more runs)"
        if not actor.batches:
            actor.since = time.monotonic()
        actor.batches.append(Batch(actor.handle.evaluate.options(name=name).remote(tasks), tasks))

    def _collect(self) -> list[Outcomes]:
        awaited = {
            actor.starting or actor.batches[0].reply: actor
            for actor in self._crew.actors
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
                self._crew.greet(actor)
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
        tasks = actor.batches.popleft().tasks
        actor.since = time.monotonic()
        self._unsent[outcomes.stage].extend(tasks[outcomes.count :])
        self._pace.observe(outcomes.stage, outcomes.count, outcomes.seconds)
        self._metrics.observe(outcomes)
        return [outcomes]

    def _stop_overdue(self) -> list[Outcomes]:
        stopped = []
        for actor in [actor for actor in self._crew.actors if actor.batches]:
            timeout = self._forecast.stages[actor.batches[0].tasks[0].run.stage].timeout
            overdue = timeout and time.monotonic() - actor.since - SLICE_SECONDS - timeout
            # A reply may have come while the driver was held up, by its store say.
            if timeout and overdue and overdue > GRACE_SECONDS and not _is_ready(actor.batches[0]):
                stopped += self._lose(actor, timeout_message(timeout), 1)
        return stopped

    def _lose_to(self, error: RayError, actor: Actor) -> list[Outcomes]:
        tries = MOST_CRASHES
        if isinstance(error, OutOfMemoryError):
            tries = MOST_TIMES_OUT_OF_MEMORY
            self._crew.thin_out()
        message = (
            f"It ended its worker {tries} times. Look for a crash or an exit in the forecast, or "
            f"for too little memory. The last time: {account_of(error)}"
        )
        return self._lose(actor, message, tries)

    def _lose(self, actor: Actor, error: str, tries: int) -> list[Outcomes]:
        """Replace an actor. Its run fails with `error` once it has been alone on `tries` such."""
        self._crew.dismiss(actor)
        self._crew.call_the_roll()
        tasks = [task for batch in actor.batches for task in batch.tasks]
        for task in tasks:
            self._crashes[task.key] += len(tasks) == 1
        first = tasks[0]
        if len(tasks) == 1 and self._crashes[first.key] >= tries:
            del self._crashes[first.key]
            return [Outcomes(first.run.stage, "", failed=[Failed(first.key, error)])]
        self._notify(f"A worker was lost. Repeating what it held ({len(tasks):,} of the runs).")
        self._suspects[actor.size].extendleft(reversed(tasks))  # so that a culprit is soon known
        return []


def _is_ready(batch: Batch) -> bool:
    return bool(ray.wait([batch.reply], timeout=0)[0])
