"""A loaded study together with its store: what it needs, and what of that is there."""

from collections.abc import Callable, Mapping

from ...store import Store, Value
from ...workers.runs import Run
from ..planning.keys import Keys
from ..planning.planner import Planner
from ..study.loaded import LoadedStudy
from .undeclared import Undeclared


class Session:
    def __init__(self, study: LoadedStudy, store: Store, notify: Callable[[str], None]) -> None:
        self.study, self.store = study, store
        self.undeclared = Undeclared(study, store, notify)
        self.keys = Keys(study, self.undeclared.identities)
        self.planner = Planner(study.structure, self.keys.key, study.spec.units)
        self.needed: dict[bytes, Run] = {}
        """Every run that has been looked up, with the stage runs that it depends on."""
        self.values: dict[bytes, Value] = {}
        for stage in study.stages:
            for document in reversed(store.documents(kind=self._warning_kind(stage))):
                study.warn(store.document(document.id).decode())

    def warn_about(self, stage: str, warning: str) -> None:
        """Give a warning that running a stage brought to light, now and whenever it is reused."""
        if warning not in self.study.warn.given:
            self.study.warn(warning)
            content = warning.encode(errors="backslashreplace")
            self.store.put_document(self.study.spec.name, self._warning_kind(stage), content)

    def _warning_kind(self, stage: str) -> str:
        return f"warn {self.keys.identities[stage].hex()}"

    def look_up(self, runs: Mapping[bytes, Run]) -> list[bytes]:
        """Fetch the stored values of runs, and give the keys of those that have none."""
        needed = self.keys.with_upstream(runs)
        self.needed |= needed
        self.values |= self.store.values([key for key in needed if key not in self.values])
        return [key for key in runs if key not in self.values]

    def has_result(self, key: bytes) -> bool:
        """Whether a stage run's result is at hand for the stages that read it."""
        value = self.values.get(key)
        return bool(value and value.artifact and self.store.has_artifact(value.artifact))

    def replay(self) -> dict[bytes, Run]:
        """Take every method as far as the store allows, and give the runs that they then lack."""
        while True:
            wanted = self.planner.wanted()
            self.look_up(wanted)
            found = {key: self.values[key] for key in wanted if key in self.values}
            self.planner.tell(found)
            if not found:
                return self.planner.wanted()

    def needed_by(self, method: str | None) -> dict[bytes, Run]:
        """The runs that one method, or all, have asked for so far, and those upstream."""
        return self.keys.with_upstream(
            {key: run for run, key in self.planner.asked(method).items()}
        )
