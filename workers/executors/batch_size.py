"""How many runs to send at once. Only runs so short that a crash loses little go in batches."""

from ..runs import Outcomes

BATCH_SECONDS = 0.3
LARGEST_BATCH = 1000
SHORT_RUN_SECONDS = 0.3
"""For a shorter run the trip to the driver and back matters, so a worker gets its next batch
early."""


class BatchSize:
    def __init__(self) -> None:
        self._seconds: dict[str, float] = {}

    def observe(self, outcomes: Outcomes) -> None:
        if outcomes.verdict:  # a reused process is quicker than all that was measured so far
            self._seconds.pop(outcomes.stage, None)
        elif outcomes.count and outcomes.seconds and outcomes.purpose == "runs":
            stage, latest = outcomes.stage, outcomes.seconds / outcomes.count
            self._seconds[stage] = 0.7 * self._seconds.get(stage, latest) + 0.3 * latest

    def of(self, stage: str) -> int:
        seconds = self._seconds.get(stage, BATCH_SECONDS)
        return max(1, min(LARGEST_BATCH, int(BATCH_SECONDS / seconds)))

    def is_short(self, stage: str) -> bool:
        return self._seconds.get(stage, SHORT_RUN_SECONDS) < SHORT_RUN_SECONDS
