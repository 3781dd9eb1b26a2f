"""One driver's notes of what a stage's runs are made with, beside those of earlier drivers."""

import secrets
import time
from collections.abc import Iterable

from ...store import Value
from ...workers.runners.kit import texts_of
from ...workers.runs import Outcomes, Verdict
from .conditions import Conditions, conditions_of, differences, keep_conditions, stored_conditions
from .session import Session

FIRST_RELEASE = "unknown"
"""The family of values that were stored with no note."""


class StageConditions:
    def __init__(self, session: Session, stage: str) -> None:
        self._session, self._stage = session, stage
        self._identity = session.keys.identities[stage]
        self._families = [secrets.token_hex(8)]
        """Those that are known to agree. New values join the last."""
        self._own: list[Conditions] = []
        self._latest: dict[str, Conditions] = {}

    def verdict(self) -> Verdict | None:
        """That of an earlier driver's trial."""
        tried = (Verdict(one.process, one.reason) for one in self._stored() if one.was_tried)
        return next(tried, None)

    def unchecked(self, values: Iterable[Value]) -> dict[str, list[Value]]:
        """Other drivers' values, by family, unless that is known to agree."""
        others = [one for one in self._stored() if one not in self._own]
        families: dict[str, list[Value]] = {}
        for value in values:
            made = conditions_of(value, others)
            families.setdefault(made.family if made else FIRST_RELEASE, []).append(value)
        return {name: found for name, found in families.items() if name not in self._families}

    def join(self, family: str) -> None:
        self._families.append(family)

    def note(self, batch: Outcomes, process: Verdict, was_tried: bool) -> None:
        """This comes before the batch's values are stored."""
        now = self._of(batch, process, was_tried)
        earlier = self._latest.get(batch.host)
        if earlier:  # each worker on a host may have imported other libraries so far
            libraries = earlier.libraries | now.libraries
            now = now.model_copy(update={"libraries": libraries, "variables": earlier.variables})
        if not earlier or now != earlier.model_copy(update={"since": now.since}):
            self._latest[batch.host] = now
            self._own.append(now)
            keep_conditions(self._session.store, self._session.study.spec.name, self._identity, now)

    def differences(self, stored: Value, batch: Outcomes) -> list[str]:
        then = conditions_of(stored, self._stored())
        if not (then and batch.environment):
            return []
        forecast = self._session.study.forecast
        codes = forecast.code_of(forecast.stages[self._stage])
        named = {text for code in codes for text in texts_of(code)}
        return list(differences(then, self._of(batch, Verdict("", ""), False), named))

    def _of(self, batch: Outcomes, process: Verdict, was_tried: bool) -> Conditions:
        return Conditions(
            since=time.time(),
            host=batch.host,
            family=self._families[-1],
            libraries=batch.environment.libraries if batch.environment else {},
            variables=batch.environment.variables if batch.environment else {},
            process=process.process,
            reason=process.reason,
            was_tried=was_tried,
        )

    def _stored(self) -> list[Conditions]:
        return stored_conditions(self._session.store, self._identity)
