"""A record as its readers see it: what every section starts from."""

from dataclasses import dataclass
from functools import cached_property

from ...audit.record import Attribution, Record
from .figures import MINUS, Figures
from .names import Names
from .statement import Column, comparable, leading


@dataclass(frozen=True)
class View:
    record: Record

    @cached_property
    def figures(self) -> Figures:
        """Writes the headline's amounts in the study's units."""
        return Figures.of(self.record, MINUS)

    @cached_property
    def names(self) -> Names:
        return Names(self.record)

    @cached_property
    def lead(self) -> Attribution:
        """The method whose figures are quoted."""
        return leading(self.record)

    @cached_property
    def sets(self) -> list[list[Column]]:
        """The methods, in sets that can stand side by side."""
        return comparable(self.record, self.figures)

    @property
    def columns(self) -> list[Column]:
        """One for each method, the lead first."""
        return [column for columns in self.sets for column in columns]

    def label(self, name: str) -> str:
        """What to call an input, or any other row of an attribution."""
        return self.names.label(name)
