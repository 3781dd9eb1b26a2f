"""A hybrid of two workbooks: one of them, with the cells of each input typed over it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from ...formats.workbooks.engine import Calculator, engine_version
from ...formats.workbooks.references import Cell
from ...formats.workbooks.saved import Content
from ...runs import BadRun


@dataclass(frozen=True)
class CellEntries:
    """One side's content for those cells of an input that differ."""

    cells: Mapping[Cell, Content]


@dataclass(frozen=True)
class BaseWorkbook:
    """One side's whole workbook, which gives all that is not typed over it."""

    engine: str
    snapshot: bytes
    output: Mapping[tuple[str, ...], Cell]
    """By its labels, of which a single figure has none."""

    def calculated(self, inputs: Iterable[CellEntries]) -> Calculator:
        if self.engine != engine_version():
            raise BadRun(
                f"This machine has {engine_version()}, and the study started with {self.engine}. "
                "Install the same release on every node."
            )
        calculator = Calculator.restore(self.snapshot)
        for entries in inputs:
            calculator.enter(entries.cells)
        calculator.calculate()
        return calculator

    def figures(self, calculator: Calculator) -> Any:
        found: dict[str, Any] = {}
        for labels, cell in self.output.items():
            value = calculator.value(cell)
            if value in (None, ""):  # as Excel adds it up
                value = 0.0
            if isinstance(value, bool) or not isinstance(value, int | float):
                raise BadRun(
                    f"{cell} comes to {str(value)[:60]!r}, which is not a number. Cells that must "
                    "change together, such as a list and the table in which it is looked up, "
                    "belong in one input."
                )
            if not labels:
                return value
            inner = found.setdefault(labels[0], {}) if labels[1:] else found
            inner[labels[-1]] = value
        return found
