"""The cluster's nodes: which have room, which cannot be used, and how long to wait for one."""

import os
import time
from collections import Counter
from collections.abc import Callable, Collection, Mapping

from ...errors import RunbridgeError, RunError, StudyError
from .ray_runtime import LiveNode, live_nodes
from .reservations import Size

NODE_WAIT = "RUNBRIDGE_NODE_WAIT"
MOST_FAILED_STARTS = 5
"""How many actors in a row may fail to start on one node."""
MOST_UNFIT_AT_THE_START = 10
_STALE_SECONDS = 2.0
Barred = Mapping[str, str]
"""The ids of nodes that must not be given certain runs, each with the reason."""


class Nodes:
    def __init__(self, fixed: bool, notify: Callable[[str], None]) -> None:
        """A `fixed` cluster cannot grow."""
        self.live: dict[str, LiveNode] = {}
        self._fixed, self._notify = fixed, notify
        self._patience = 0 if fixed else _seconds_to_wait_for_a_node()
        self._seen = float("-inf")
        self._used: set[str] = set()
        self._unfit: dict[str, RunbridgeError] = {}
        self._failed_starts: Counter[str] = Counter()
        self._last_failed_start: dict[str, float] = {}
        self._starved_since: dict[tuple[Size, bool], float] = {}
        self._told: set[str] = set()

    def look(self, at_once: bool = False) -> None:
        if at_once or time.monotonic() - self._seen > _STALE_SECONDS:
            self.live, self._seen = live_nodes(self._notify), time.monotonic()

    def host(self, node: str) -> str:
        return self.live[node].host if node in self.live else node[:8]

    def avoided(self, barred: Collection[str]) -> set[str]:
        return self._unfit.keys() | barred

    def room(self, size: Size, barred: Collection[str] = ()) -> dict[str, int]:
        """How many actors each node could hold, if it could hold one."""
        usable = self.live.keys() - self.avoided(barred)
        return {node: fit for node in usable if (fit := size.fits(self.live[node].resources))}

    def note_start(self, node: str) -> None:
        self._used.add(node)
        del self._failed_starts[node]

    def keeps_failing(self, node: str, started: float) -> bool:
        """Hear of an actor that died unused. Those that die together count once."""
        if started > self._last_failed_start.get(node, float("-inf")):
            self._failed_starts[node] += 1
            self._last_failed_start[node] = time.monotonic()
        return self._failed_starts[node] >= MOST_FAILED_STARTS

    def set_aside(self, node: str, error: RunbridgeError) -> None:
        """The `error` ends the study if no other node is left."""
        if node in self._unfit:
            return
        self._unfit[node] = error
        if self._fixed or (len(self._unfit) >= MOST_UNFIT_AT_THE_START and not self._used):
            raise error
        reason = str(error).partition("\n")[0]
        self._notify(f"The node {self.host(node)} is set aside, and makes no run. {reason}")

    def watch_for_starvation(self, starved: Mapping[Size, Barred], is_busy: bool) -> None:
        """`starved` are the sizes that runs are waiting for, and that no actor has."""
        now = time.monotonic()
        states = [(size, bool(self.room(size, barred))) for size, barred in starved.items()]
        self._starved_since = {state: self._starved_since.get(state, now) for state in states}
        for (size, fits), since in self._starved_since.items():
            if not fits:
                self._wait_or_give_up(size, starved[size], now - since)
            elif now - since > 60 and not is_busy:
                self._tell(f"Waiting for {size}, which other work on the cluster holds.")

    def _wait_or_give_up(self, size: Size, barred: Barred, waited: float) -> None:
        waiting = f"Waiting up to {self._patience:g} s for one to join."
        if aside := [node for node, one in self.live.items() if size.fits(one.resources)]:
            # Only if a node has gone is there reason to expect another, and a better one.
            if waited >= self._patience or self._used <= self.live.keys():
                raise self._unfit.get(aside[0]) or RunError(
                    f"No node is left that can make the runs. {barred[aside[0]]}\nMake the nodes "
                    "alike, then run the study again. Finished runs are kept."
                )
            return self._tell(f"Every node that is left is set aside. {waiting}")
        largest = Size(
            max((one.resources.get("CPU", 0) for one in self.live.values()), default=0),
            int(max((one.resources.get("memory", 0) for one in self.live.values()), default=0)),
        )
        problem = f"A run needs {size}, and no node has that: the most is {largest}."
        if waited >= self._patience:
            slow = "" if self._fixed else f" If one is on its way, set {NODE_WAIT} to more seconds."
            raise StudyError(f"{problem} Lower `cpus` or `memory`, or add a node.{slow}")
        return self._tell(f"{problem} {waiting}")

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
