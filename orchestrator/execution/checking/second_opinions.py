"""Tell a node's fault from the model's.

A run that fails on a node where none has ever succeeded may only show that the node lacks a
library. So that node waits, in doubt, while another tries the run.
"""

import time
from collections.abc import Collection
from typing import NamedTuple

from ....workers.runs import Node, Outcomes

MOST_NODES = 5
LONGEST_SECONDS = 60.0
"""A missing library shows early, so a run that fails later than this is not repeated."""
PATIENCE_SECONDS = 300.0
"""How long to wait for another node to have room."""


class Doubt(NamedTuple):
    key: bytes
    problem: str


class SecondOpinions:
    """For one stage."""

    def __init__(self) -> None:
        self.proven: set[Node] = set()
        self.doubted: dict[Node, Doubt] = {}
        self._is_settled = False
        self._last_busy = time.monotonic()

    def ask(self, batch: Outcomes, doubt: Doubt, usable: Collection[str]) -> bool:
        """Whether another of the `usable` nodes should try. If not, the failure stands."""
        assert batch.node
        others = set(usable) - {node.id for node in (batch.node, *self.doubted)}
        tried = [node for node, one in self.doubted.items() if one.key == doubt.key]
        is_cheap = batch.seconds < LONGEST_SECONDS and len(tried) + 1 < MOST_NODES
        if others and is_cheap and batch.node not in self.proven and not self._is_settled:
            self.doubted.setdefault(batch.node, doubt)
            self._last_busy = time.monotonic()
            return True
        for node in tried:
            del self.doubted[node]
        self._is_settled |= bool(tried) and not self.proven  # the model fails everywhere
        return False

    def succeeded(self, node: Node, keys: Collection[bytes]) -> dict[Node, str]:
        """It gives the nodes that had failed to make one of these runs, and how."""
        self.proven.add(node)
        at_fault = [one for one, doubt in self.doubted.items() if doubt.key in keys]
        problems = {one: self.doubted.pop(one).problem for one in at_fault}
        return {one: problem for one, problem in problems.items() if one != node}

    def mind_the_time(self, is_busy: bool) -> None:
        """Other work may hold the other nodes for hours. The first failure will then have to do."""
        if is_busy:
            self._last_busy = time.monotonic()
        elif self.doubted and time.monotonic() - self._last_busy > PATIENCE_SECONDS:
            self.doubted.clear()
            self._is_settled = True
