"""One method's attribution, as a program or a notebook sees it."""

from dataclasses import dataclass

import pandas as pd

from ..errors import StudyError
from .record import Attribution, Record


@dataclass(frozen=True)
class Runs:
    """Distinct runs (with stages, stage runs): made by this call, or found in the store."""

    needed: int
    executed: int
    reused: int


class Result:
    def __init__(self, record: Record, attribution: Attribution, executed: int = 0) -> None:
        self._record = record
        self._attribution = attribution
        self.method = attribution.method
        self.runs = Runs(attribution.runs_needed, executed, attribution.runs_needed - executed)

    @property
    def contributions(self) -> pd.Series:
        if self._record.outputs.headline is None:
            raise StudyError("Choose a headline.")
        return pd.Series({row.name: row.contribution[0] for row in self._attribution.inputs})
