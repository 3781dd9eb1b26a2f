"""The pool's actors: how many there should be, starting them and letting them go."""

import os
import time
from collections import Counter, deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import ray
from ray.exceptions import RayError, RayTaskError

from ..errors import RunError, StudyError
from .actor import Worker, release
from .forecast import Forecast
from .runs import Task

IDLE_SECONDS = 30.0
MOST_FAILED_STARTS = 20


class Size(NamedTuple):
    """What an actor holds. It takes the runs of any stage that asks for the same."""

    cpus: float
    memory: int

    def fits(self, node: Mapping[str, float]) -> int:
        by_memory = node.get("memory", 0) // self.memory if self.memory else float("inf")
        return int(min(node.get("CPU", 0) / self.cpus + 1e-9, by_memory))

    def __str__(self) -> str:
        memory = f" and {self.memory / 1e9:g} GB of memory" if self.memory else ""
        return f"{self.cpus:g} CPUs{memory}"


class Batch(NamedTuple):
    reply: Any
    tasks: list[Task]


@dataclass(eq=False)
class Actor:
    handle: Any
    size: Size
    starting: Any
    """The reply that says it is up, until that comes. No run is sent before."""
    loaded: bool = False
    batches: deque[Batch] = field(default_factory=deque)
    since: float = field(default_factory=time.monotonic)
    """When its current batch began, or when it fell idle."""


class Crew:
    def __init__(
        self, forecast: Forecast, most: int | None, fixed: bool, notify: Callable[[str], None]
    ) -> None:
        self.actors: list[Actor] = []
        self._study = forecast.study
        self._forecast = ray.put(forecast)  # each node fetches it once
        self._worker: Any = ray.remote(Worker)
        self._most, self._fixed, self._notify = most, fixed, notify
        self._nodes: list[dict[str, float]] = []
        self._nodes_seen = float("-inf")
        self._started = self._failed_starts = 0
        self._starved_since: dict[Size, float] = {}
        self._told: set[Size] = set()
        # An autoscaler needs minutes to bring a node, and Kubernetes is where one is expected.
        usual = 900 if "KUBERNETES_SERVICE_HOST" in os.environ else 60
        self._patience = 0 if fixed else float(os.environ.get("RUNBRIDGE_NODE_WAIT", usual))

    def adjust(self, demand: Mapping[Size, int]) -> None:
        """Match the actors to the runs that are waiting for each size."""
        now = time.monotonic()
        if now - self._nodes_seen > 2:
            self._nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
            self._nodes_seen = now
        up = Counter(actor.size for actor in self.actors if not actor.starting)
        wants = {size: self._target(size, count, up[size]) for size, count in demand.items()}
        short = any(up[size] < min(wanted, self._room(size)) for size, wanted in wants.items())
        for actor in [actor for actor in self.actors if not actor.batches]:
            if actor.size not in demand and (short or now - actor.since > IDLE_SECONDS):
                self.dismiss(actor)
        for size, wanted in wants.items():
            missing = wanted - sum(actor.size == size for actor in self.actors)
            for _ in range(min(missing, self._most - len(self.actors)) if self._most else missing):
                self._start(size)
        self._watch_for_starvation([size for size in demand if not up[size]], now)

    def greet(self, actor: Actor) -> None:
        """Take an actor's reply while it starts. One that dies unused is no attempt of any run."""
        try:
            reply = ray.get(actor.starting)
        except RayError as error:
            self.dismiss(actor)
            self._failed_starts += 1
            if isinstance(error, RayTaskError) or self._failed_starts > MOST_FAILED_STARTS:
                raise RunError(
                    f"Workers cannot start: {error}\nEvery node needs this runbridge and the "
                    "packages that the forecast imports. `runbridge submit` brings runbridge along."
                ) from None
            return
        if actor.loaded:
            actor.starting, actor.since, self._failed_starts = None, time.monotonic(), 0
        elif reply == release():
            actor.starting, actor.loaded = actor.handle.load.remote(self._forecast), True
        else:
            raise StudyError(
                "A node of the cluster has another version of runbridge than this one. Install "
                "the same on every node, or use `runbridge submit`, which brings it along."
            )

    def dismiss(self, actor: Actor) -> None:
        self.actors.remove(actor)
        ray.kill(actor.handle)

    def _room(self, size: Size) -> int:
        return sum(size.fits(node) for node in self._nodes)

    def _target(self, size: Size, waiting: int, up: int) -> int:
        busy = sum(actor.size == size and bool(actor.batches) for actor in self.actors)
        # Actors that cannot be placed yet are what asks an autoscaler for more nodes.
        room = self._room(size) if self._fixed else max(self._room(size), up + max(1, up // 2))
        return min(busy + waiting, room)

    def _start(self, size: Size) -> None:
        self._started += 1
        resources = {"num_cpus": size.cpus} | ({"memory": size.memory} if size.memory else {})
        name = f"{self._study} worker {self._started}"
        handle = self._worker.options(**resources).remote(name)
        self.actors.append(Actor(handle, size, handle.release.remote()))

    def _watch_for_starvation(self, starved: list[Size], now: float) -> None:
        self._starved_since = {size: self._starved_since.get(size, now) for size in starved}
        for size, since in self._starved_since.items():
            if self._room(size):
                if now - since > 60 and not any(actor.batches for actor in self.actors):
                    self._tell(size, f"Waiting for {size}, which other work on the cluster holds.")
                continue
            largest = Size(
                max((node.get("CPU", 0) for node in self._nodes), default=0),
                int(max((node.get("memory", 0) for node in self._nodes), default=0)),
            )
            problem = f"A run needs {size}, and no node has that: the most is {largest}."
            if now - since >= self._patience:
                raise StudyError(f"{problem} Lower `cpus` or `memory`, or add a larger node.")
            self._tell(size, f"{problem} Waiting up to {self._patience:g} s for one to join.")

    def _tell(self, size: Size, notice: str) -> None:
        if size not in self._told:
            self._told.add(size)
            self._notify(notice)
