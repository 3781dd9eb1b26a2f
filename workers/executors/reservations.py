"""Room on a node for one actor, which is asked for before the actor is.

A request that waits is what an autoscaler acts on. An actor that waited in its place would show in
the dashboard as a failed task when the study ended without it.
"""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from ray.util import placement_group, placement_group_table, remove_placement_group
from ray.util.scheduling_strategies import PlacementGroupSchedulingStrategy

from ..runners.forecast import Stage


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


class Reservation:
    def __init__(self, size: Size, avoided: Collection[str]) -> None:
        """It may be on any node but those whose ids are `avoided`."""
        self.size, self.avoided = size, frozenset(avoided)
        self._memory = {"memory": size.memory} if size.memory else {}
        elsewhere: Any = [{"ray.io/node-id": f"!in({','.join(avoided)})"}] if avoided else None
        self._group = placement_group(
            [{"CPU": size.cpus} | self._memory], bundle_label_selector=elsewhere
        )

    def node_id(self) -> str | None:
        """None until a node has room."""
        about = placement_group_table(self._group)
        return about["bundles_to_node_id"][0] if about.get("state") == "CREATED" else None

    def actor_options(self) -> dict[str, object]:
        strategy = PlacementGroupSchedulingStrategy(self._group, 0)
        return {"num_cpus": self.size.cpus, **self._memory, "scheduling_strategy": strategy}

    def give_up(self) -> None:
        remove_placement_group(self._group)
