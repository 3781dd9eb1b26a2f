"""Which runs are still to be made, and which of them can start. There is no I/O here."""

from collections import deque
from collections.abc import Iterable, Sequence

from ...workers.runs import Run


class Backlog:
    def __init__(self, stages: Sequence[str]) -> None:
        """`stages` has each after those that it needs."""
        self.runs: dict[bytes, Run] = {}
        self.elsewhere: list[bytes] = []
        """Runs that another driver has claimed."""
        self._ready: dict[str, deque[bytes]] = {stage: deque() for stage in reversed(stages)}
        self._awaits: dict[bytes, set[bytes]] = {}
        self._readers: dict[bytes, list[bytes]] = {}

    def add(self, key: bytes, run: Run, awaits: Iterable[bytes] = ()) -> None:
        """Add a run, or put one back. It can start once the runs that it awaits have finished."""
        self.runs[key] = run
        if awaited := set(awaits):
            self._awaits[key] = awaited
            for earlier in awaited:
                self._readers.setdefault(earlier, []).append(key)
        else:
            self._ready[run.stage].append(key)

    def waiting(self) -> dict[str, int]:
        """How many can start, by stage. Later stages come first, so results are soon used."""
        return {stage: len(keys) for stage, keys in self._ready.items() if keys}

    def take(self, stage: str, most: int) -> list[bytes]:
        keys = self._ready[stage]
        return [keys.popleft() for _ in range(min(most, len(keys)))]

    def finish(self, key: bytes) -> None:
        self.runs.pop(key, None)
        for reader in self._readers.pop(key, ()):
            if awaited := self._awaits.get(reader):
                awaited.discard(key)
                if not awaited:
                    del self._awaits[reader]
                    self.add(reader, self.runs[reader])

    def drop(self, key: bytes) -> None:
        """Give up a run, and every run that awaits it."""
        dropped = [key]
        while dropped:
            self.runs.pop(key := dropped.pop(), None)
            self._awaits.pop(key, None)
            dropped += self._readers.pop(key, ())
