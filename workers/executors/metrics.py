"""The study's progress as Ray metrics, which Prometheus reads as ray_runbridge_*."""

from collections.abc import Mapping
from urllib.parse import quote

from ray.util.metrics import Gauge, Histogram

from ..runs import Outcomes

_SECONDS = [0.01, 0.1, 1, 10, 60, 300, 1800, 3600, 4 * 3600]


class Metrics:
    def __init__(self, study: str) -> None:
        self._tags = {"study": _tag(study)}
        self._gauges: dict[str, Gauge] = {}
        self._seconds = Histogram(
            "runbridge_run_seconds", "How long runs take.", _SECONDS, ("study", "stage")
        )

    def publish(self, figures: Mapping[str, int]) -> None:
        for name, count in figures.items():
            if name not in self._gauges:
                self._gauges[name] = Gauge(f"runbridge_runs_{name}", f"Runs {name}.", ("study",))
            self._gauges[name].set(count, self._tags)

    def observe(self, outcomes: Outcomes) -> None:
        tags = self._tags | {"stage": _tag(outcomes.stage)}
        for finished in outcomes.finished:
            self._seconds.observe(finished.seconds, tags)


def _tag(name: str) -> str:
    """Ray takes at most 255 characters of printable ASCII."""
    return quote(name, safe=" ", errors="replace")[:255]
