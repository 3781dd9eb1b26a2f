"""The first page, and the workbook's summary."""

import math
from collections.abc import Iterator
from typing import Any

from markupsafe import Markup
from xlsxwriter.utility import xl_range, xl_rowcol_to_cell

from ..content import wording
from ..content.bridge import bridge
from ..content.figures import Figures
from ..content.statement import Line, comparable, outline, statement
from ..content.view import View
from ..excel.chart import waterfall_chart, write_series
from ..excel.sheet import (
    FIGURE_WIDTH,
    GREY,
    HEADING,
    RIGHT,
    Book,
    Formula,
    Sheet,
    Style,
    number_format,
)
from ..html import blocks, charts

LOOKS: dict[str, Style] = {
    "total": {"bold": True, "bg_color": "#f1f3f6"},
    "gap": {"bold": True, "top": 1},
    "group": {"bold": True},
    "input": {},
    "adjustment": {"italic": True},
}


def page(view: View) -> Iterator[Markup]:
    yield from summary(view)
    yield blocks.aside(wording.ROUNDING)


def summary(view: View) -> Iterator[Markup]:
    record, lead = view.record, view.lead
    yield blocks.template(
        "opening.html",
        lead=lead,
        figures=view.figures,
        sentence=wording.lead_sentence(record, lead, view.figures),
        waterfall=blocks.chart(
            charts.waterfall(record, lead),
            f"Waterfall from {record.labels[0]} to {record.labels[1]}",
        ),
    )


def sheets(book: Book, view: View) -> None:
    record, lead, figures = view.record, view.lead, view.figures
    sheet = Sheet(book, "Summary", [44] + [FIGURE_WIDTH] * max(len(record.attributions), 3))
    first, second = record.labels
    sheet.paragraph(f"{record.study}: from {first} to {second}", {"font_size": 16})
    sentences = [wording.lead_sentence(record, lead, figures), *wording.cautions(lead, figures)]
    sheet.paragraph(" ".join(sentences), {})
    steps = bridge(record, lead, figures)
    chart, height = waterfall_chart(sheet.book, steps, figures, sum(sheet.widths) * 7)
    sheet.cells.insert_chart(
        sheet.row, 0, chart, {"description": "Waterfall", "object_position": 2}
    )
    sheet.row += math.ceil(height / 20)
    sheet.paragraph(f"{steps.footnote} Method {lead.name}.".strip(), GREY)
    for columns in comparable(record, figures):
        sheet.add([figures.unit, *(column.title for column in columns)], [HEADING, HEADING | RIGHT])
        lines = statement(record, outline(record, columns[0].attribution), columns)
        _statement(sheet, lines, figures)
        sheet.row += 1
    sheet.paragraph("Cells are unrounded, so the digits shown can miss their total slightly.", GREY)
    sheet.cells.outline_settings(symbols_below=False)


def chart_sheet(book: Book, view: View) -> None:
    write_series(book, bridge(view.record, view.lead, view.figures), view.figures)


def _statement(sheet: Sheet, lines: list[Line], figures: Figures) -> None:
    """Groups and the gap are SUBTOTALs, which pass over the other subtotals in their range."""
    top, scale = sheet.row, figures.units.scale
    for place, line in enumerate(lines):
        end = next((n for n in range(place + 1, len(lines)) if lines[n].depth <= line.depth), 0)
        held = range(1, place) if line.kind == "gap" else range(place + 1, end)
        cells: list[Any] = []
        for column, value in enumerate(line.values):
            cell = None if value is None else value / scale
            if cell is not None and any(lines[n].values[column] for n in held):
                span = xl_range(top + held[0], column + 1, top + held[-1], column + 1)
                cell = Formula(f"SUBTOTAL(9,{span})", cell)
            cells.append("unchanged" if line.texts[column] == "unchanged" else cell)
        look = LOOKS[line.kind]
        inset = {"align": "left", "indent": min(line.inset, 15)}
        digits = number_format(figures.decimals, signed=line.kind != "total")
        sheet.add([line.label, *cells], [look | inset, look | digits], line.depth)
    checks = []
    for column in range(1, len(lines[0].values) + 1):
        before, gap, after = (
            xl_rowcol_to_cell(n, column) for n in (top, sheet.row - 2, sheet.row - 1)
        )
        # The statement has a line for any residual that would show, so this starts at zero.
        checks.append(Formula(f"ROUND({before}+{gap}-{after},{figures.decimals})", 0.0))
    digits = number_format(figures.decimals)
    sheet.add(["Check: before + gap - after", *checks], [GREY, GREY | digits])
