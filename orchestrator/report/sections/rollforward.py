"""The roll-forward of the rows' figures, from opening to closing by class."""

from collections.abc import Iterator
from typing import Any

from markupsafe import Markup
from xlsxwriter.utility import xl_range, xl_rowcol_to_cell

from ...audit.movements import RollForward
from ..content.figures import Figures
from ..content.rollforward import RollForwardTable, tables
from ..content.view import View
from ..excel.sheet import GREY, HEADING, RIGHT, Book, Formula, Sheet, line_styles, number_format
from ..html import blocks


def page(view: View) -> Iterator[Markup]:
    if not (rolled := view.record.rollforward):
        return
    yield blocks.heading("Roll-forward")
    for table in tables(view.record, view.lead.name, view.figures, every_step=False):
        lines = list(table.lines.values())
        yield blocks.table(table.headings, lines, view.figures.unit, table.title)
    yield blocks.aside(_conventions(view, rolled))


def sheets(book: Book, view: View) -> None:
    if not (rolled := view.record.rollforward):
        return
    shown = list(tables(view.record, view.lead.name, view.figures, every_step=True))
    sheet = Sheet(book, "Roll-forward", [44] + [16] * max(3, *(len(t.headings) for t in shown)))
    sheet.cells.outline_settings(symbols_below=False)
    for table in reversed(shown):
        sheet.paragraph(f"Roll-forward: {table.title}", {"font_size": 14})
        sheet.add([view.figures.unit, *table.headings], [HEADING, HEADING | RIGHT])
        _write(sheet, table, view.figures)
        sheet.row += 1
    sheet.paragraph(_conventions(view, rolled), GREY)


def _write(sheet: Sheet, table: RollForwardTable, figures: Figures) -> None:
    """Totals and the provision are formulas, and a last line checks that each column foots."""
    rows = {name: sheet.row + place for place, name in enumerate(table.lines)}
    count = len(table.headings)

    def cells(names: list[str], column: int) -> list[str]:
        return [xl_rowcol_to_cell(rows[name], column) for name in names]

    for name, line in table.lines.items():
        values: list[Any] = [(value or 0.0) / figures.units.scale for value in line.values]
        if name == "provision":
            terms = ["closing", "opening", "write_offs", "recoveries"]
            values = [Formula("-".join(cells(terms, n)), x) for n, x in enumerate(values, 1)]
        elif count > 1:
            values[-1] = Formula(f"SUM({xl_range(sheet.row, 1, sheet.row, count - 1)})", values[-1])
        sheet.add([line.label, *values], line_styles(line, figures), line.depth)
    moves = [n for n, line in table.lines.items() if rows[n] < rows["closing"] and not line.depth]
    sums = ("+".join(cells(moves, n)) + "-" + cells(["closing"], n)[0] for n in range(1, count + 1))
    checks = [Formula(f"ROUND({text},{figures.decimals})", 0.0) for text in sums]
    digits = number_format(figures.decimals)
    sheet.add(["Check: opening + movements - closing", *checks], [GREY, GREY | digits])


def _conventions(view: View, rolled: RollForward) -> str:
    sentences = []
    if rolled.column:
        sentences.append(
            "A transfer moves a row's opening figure, and its change is then shown in its new "
            "class. Remeasured is the change in rows that kept their class."
        )
    if rolled.ledgers:
        sentences.append(
            "A row that was written off is first remeasured to that amount. The provision is "
            "closing less opening, plus write-offs, less recoveries."
        )
    else:
        sentences.append("The study has no ledger, so rows that were written off count as exited.")
    sentences.append(
        "New and Exited are those rows' own figures, and so differ from their contributions."
    )
    if view.record.steps and view.record.basis != "end_to_end":
        sentences.append("A table that spans several steps adds up their lines.")
    if view.lead.name not in rolled.drivers:
        sentences.append(f"The method {view.lead.method} cannot open the remeasurement by driver.")
    elif view.lead.sampled:
        sentences.append("The drivers of the remeasurement are estimates; all else is exact.")
    return " ".join(sentences)
