"""Evaluate runs in this process, for debugging and for cheap forecasts."""

from collections.abc import Mapping

from ..runners.evaluator import Evaluator
from ..runners.forecast import Forecast
from ..runs import Outcomes, Take, Task
from .batch_size import BatchSize


class Inline:
    workers = 1

    def __init__(self, forecast: Forecast) -> None:
        self._evaluator = Evaluator(forecast)
        self._pace = BatchSize()
        self._tasks: list[Task] = []

    @property
    def holding(self) -> int:
        return len(self._tasks)

    def step(self, waiting: Mapping[str, int], take: Take) -> list[Outcomes]:
        for stage in waiting:
            self._tasks = self._tasks or take(stage, self._pace.batch(stage))
        if not self._tasks:
            return []
        outcomes = self._evaluator.evaluate(self._tasks)
        self._tasks = self._tasks[outcomes.count :]
        self._pace.observe(outcomes.stage, outcomes.count, outcomes.seconds)
        return [outcomes]

    def give_back(self) -> list[Task]:
        tasks, self._tasks = self._tasks, []
        return tasks

    def publish(self, figures: Mapping[str, int]) -> None:
        """There is no dashboard to publish to."""

    def close(self) -> None:
        self._evaluator.close()
