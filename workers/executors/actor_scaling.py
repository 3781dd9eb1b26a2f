"""The pool's actors: how many there should be, starting them and letting them go."""

import functools
import os
import secrets
import time
from collections import Counter, deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import ray
from ray.exceptions import RayError, RayTaskError

from ...errors import RunError, StudyError
from ..runners.forecast import Stage
from ..runners.kit import Kit
from ..runners.workspace.copies import Item
from ..runs import Batch, Node
from .actor import Worker, release
from .ray_runtime import account_of, live_nodes

IDLE_SECONDS = 30.0
MOST_FAILED_STARTS = 10
NODE_WAIT = "RUNBRIDGE_NODE_WAIT"


class Size(NamedTuple):
    """What an actor holds. It takes the runs of any stage that asks for the same."""

    cpus: float
    memory: int

    @classmethod
    def of(cls, stage: Stage) -> "Size":
        return cls(stage.cpus, stage.memory)

    def fits(self, node: Mapping[str, float]) -> int:
        by_memory = node.get("memory", 0) // self.memory if self.memory else float("inf")
        return int(min(node.get("CPU", 0) / self.cpus + 1e-9, by_memory))

    def __str__(self) -> str:
        memory = f" and {self.memory / 1e9:.3g} GB of memory" if self.memory else ""
        return f"{self.cpus:g} CPU{'s' * (self.cpus != 1)}{memory}"


class Sent(NamedTuple):
    reply: Any
    batch: Batch


@dataclass(eq=False)
class Actor:
    handle: Any
    size: Size
    starting: Any
    """The reply that says it is up, until that comes. No run is sent before."""
    is_loading: bool = False
    node: Node | None = None
    """Known once it has loaded the study."""
    batches: deque[Sent] = field(default_factory=deque)
    slow_run: bytes | None = None
    """The key of the run that it went on with after handing over the rest of a batch."""
    since: float = field(default_factory=time.monotonic)
    """When its current batch began, or when it fell idle."""


class Actors:
    def __init__(
        self,
        study: str,
        kit: Kit,
        pack: Callable[[], Mapping[str, Item]],
        most: int | None,
        fixed: bool,
        notify: Callable[[str], None],
    ) -> None:
        """`pack` gives the kit's files, for nodes that do not share this machine's disk."""
        self.all: list[Actor] = []
        self._study = study
        self._namespace = secrets.token_hex(8)  # two drivers may give their actors the same names
        self._kit = ray.put(kit)  # each node fetches it once
        self._packed = functools.cache(lambda: ray.put(pack()))
        self._worker: Any = ray.remote(Worker)
        self._most, self._fixed, self._notify = most, fixed, notify
        self._nodes: list[dict[str, float]] = []
        self._nodes_seen = float("-inf")
        self._started = self._failed_starts = 0
        self._last_failed_start = float("-inf")
        self._starved_since: dict[tuple[Size, bool], float] = {}
        self._told: set[str] = set()
        self._patience = 0 if fixed else _seconds_to_wait_for_a_node()

    def adjust(self, demand: Mapping[Size, int]) -> None:
        """Match the actors to the runs that are waiting for each size."""
        now = time.monotonic()
        if now - self._nodes_seen > 2:
            self._nodes = live_nodes(self._notify)
            self._nodes_seen = now
        up = Counter(actor.size for actor in self.all if not actor.starting)
        wants = {size: self._target(size, count, up[size]) for size, count in demand.items()}
        short = any(up[size] < min(wanted, self._room(size)) for size, wanted in wants.items())
        for actor in [actor for actor in reversed(self.all) if not actor.batches]:
            is_spare = actor.size not in demand and (short or now - actor.since > IDLE_SECONDS)
            if is_spare or (self._most and len(self.all) > self._most):
                self.dismiss(actor)
        for size, wanted in wants.items():
            missing = wanted - sum(actor.size == size for actor in self.all)
            for _ in range(min(missing, self._most - len(self.all)) if self._most else missing):
                self._start(size)
        self._watch_for_starvation([size for size in demand if not up[size]], now)

    def greet(self, actor: Actor) -> None:
        """Take an actor's reply while it starts. One that dies unused is no attempt of any run."""
        try:
            reply = ray.get(actor.starting)
        except RayError as error:
            self.dismiss(actor)
            if actor.since > self._last_failed_start:  # those lost together count once
                self._failed_starts += 1
                self._last_failed_start = time.monotonic()
            if isinstance(error, RayTaskError) or self._failed_starts > MOST_FAILED_STARTS:
                raise RunError(
                    f"Workers cannot start: {account_of(error)}\nEvery node needs this runbridge "
                    "and the packages that the forecast imports. `runbridge submit` brings "
                    "runbridge along."
                ) from None
            return
        if isinstance(reply, Node) or actor.node:
            actor.node = actor.node or reply
            actor.starting, actor.since, self._failed_starts = None, time.monotonic(), 0
        elif actor.is_loading:
            actor.starting = actor.handle.load.remote(self._kit, self._packed())
        elif reply == release():
            actor.starting, actor.is_loading = actor.handle.load.remote(self._kit), True
        else:
            raise StudyError(
                "A node of the cluster has another version of runbridge than this one. Install "
                "the same on every node, or use `runbridge submit`, which brings it along."
            )

    def call_the_roll(self) -> None:
        """Actors die together with their node. No run is sent to one that may be dead already."""
        self._nodes_seen = float("-inf")
        for actor in self.all:
            if not (actor.batches or actor.starting):
                actor.starting = actor.handle.release.remote()

    def thin_out(self) -> None:
        """Run fewer at once from now on, because memory ran out."""
        up = sum(actor.is_loading for actor in self.all)
        self._most = max(1, min(self._most or up, up) * 3 // 4)
        if self._most < up:
            self._notify(
                f"Memory ran out. From now on at most {self._most:,} of the runs go at once. Set "
                "`memory` in the study to what one run needs."
            )

    def dismiss(self, actor: Actor) -> None:
        self.all.remove(actor)
        ray.kill(actor.handle)

    def _room(self, size: Size) -> int:
        return sum(size.fits(node) for node in self._nodes)

    def _target(self, size: Size, waiting: int, up: int) -> int:
        busy = sum(actor.size == size and bool(actor.batches) for actor in self.all)
        # Actors that cannot be placed yet are what asks an autoscaler for more nodes.
        room = self._room(size) if self._fixed else max(self._room(size), 2 * up, 1)
        return min(busy + waiting, room)

    def _start(self, size: Size) -> None:
        self._started += 1
        resources = {"num_cpus": size.cpus} | ({"memory": size.memory} if size.memory else {})
        name = f"{self._study} worker {self._started}"
        handle = self._worker.options(name=name, namespace=self._namespace, **resources).remote(
            name
        )
        self.all.append(Actor(handle, size, handle.release.remote()))

    def _watch_for_starvation(self, starved: list[Size], now: float) -> None:
        states = [(size, self._room(size) > 0) for size in starved]
        self._starved_since = {state: self._starved_since.get(state, now) for state in states}
        for (size, fits), since in self._starved_since.items():
            if fits:
                if now - since > 60 and not any(actor.batches for actor in self.all):
                    self._tell(f"Waiting for {size}, which other work on the cluster holds.")
                continue
            largest = Size(
                max((node.get("CPU", 0) for node in self._nodes), default=0),
                int(max((node.get("memory", 0) for node in self._nodes), default=0)),
            )
            problem = f"A run needs {size}, and no node has that: the most is {largest}."
            if now - since >= self._patience:
                slow = f" If one is on its way, set {NODE_WAIT} to more seconds." * (
                    not self._fixed
                )
                raise StudyError(f"{problem} Lower `cpus` or `memory`, or add a node.{slow}")
            self._tell(f"{problem} Waiting up to {self._patience:g} s for one to join.")

    def _tell(self, notice: str) -> None:
        if notice not in self._told:
            self._told.add(notice)
            self._notify(notice)


def _seconds_to_wait_for_a_node() -> int:
    # An autoscaler needs minutes to bring a node, and Kubernetes is where one is expected.
    seconds = os.environ.get(NODE_WAIT) or (
        "900" if "KUBERNETES_SERVICE_HOST" in os.environ else "60"
    )
    if not seconds.isdecimal():
        raise StudyError(f"{NODE_WAIT} is {seconds!r}. Set it to a whole number of seconds.")
    return int(seconds)
