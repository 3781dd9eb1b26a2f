"""The sections of the page and the workbook. A new one is a file here and a line of SECTIONS."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from markupsafe import Markup

from ..content.view import View
from ..excel.sheet import Book
from . import (
    about,
    changes,
    contributions,
    methods,
    opening,
    outputs,
    periods,
    reconciliation,
    rollforward,
    rows,
    stages,
)


class Section(NamedTuple):
    """A section that has nothing to say of a record yields no block and adds no sheet."""

    page: Callable[[View], Iterable[Markup]] = lambda view: ()
    """Yields blocks of html/blocks.py. stages.py is a short example."""
    sheets: Callable[[Book, View], None] = lambda book, view: None
    """Adds sheets of excel/sheet.py to the workbook."""


# In the order of the page, and of the workbook's tabs.
SECTIONS = [
    Section(opening.page, opening.sheets),
    Section(periods.page, periods.sheets),
    Section(rollforward.page, rollforward.sheets),
    Section(contributions.page, contributions.sheets),
    Section(outputs.page, outputs.sheets),
    Section(rows.page, rows.sheets),
    Section(stages.page, stages.sheets),
    Section(changes.page, changes.sheets),
    Section(methods.page, methods.sheets),
    Section(reconciliation.page, reconciliation.sheets),
    Section(about.page, about.sheets),
    Section(sheets=opening.chart_sheet),
    Section(sheets=periods.chart_sheet),
]
