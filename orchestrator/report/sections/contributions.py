"""Every input's contribution, under its group."""

from collections.abc import Iterator
from typing import Any

from markupsafe import Markup
from xlsxwriter.utility import xl_range, xl_rowcol_to_cell

from ...audit.record import Record
from .. import data
from ..content.figures import Figures
from ..content.statement import (
    Line,
    outline,
    statement,
)
from ..content.view import View
from ..excel.sheet import (
    FIGURE_WIDTH,
    GREY,
    HEADING,
    RIGHT,
    Book,
    Formula,
    Sheet,
    line_styles,
    number_format,
    unscaled,
)
from ..html import blocks
from ..html.blocks import Scale


def page(view: View) -> Iterator[Markup]:
    yield blocks.heading("Contributions by input")
    if view.lead.sampled:
        yield blocks.aside(
            "These are estimates. Each interval is meant to hold the exact figure 19 times in 20, "
            "and reflects sampling only, not the forecast's own uncertainty."
        )
    record, lead = view.record, view.lead
    lines = statement(record, outline(record, lead), view.columns[:1])
    ends = (end for row in lead.inputs + lead.groups for end in data.interval(row))
    moves = (line.values[0] for line in lines if line.kind in ("input", "group", "adjustment"))
    scale = Scale.over([0.0, *ends, *moves])
    yield blocks.template(
        "contributions.html", lead=lead, figures=view.figures, lines=lines, scale=scale
    )


def sheets(book: Book, view: View) -> None:
    record, figures, names = view.record, view.figures, view.names
    sheet = Sheet(book, "Contributions", [44] + [FIGURE_WIDTH] * len(record.attributions))
    for columns in view.sets:
        sheet.add([figures.unit, *(column.title for column in columns)], [HEADING, HEADING | RIGHT])
        lines = statement(record, outline(record, columns[0].attribution), columns)
        _statement(sheet, lines, figures)
        sheet.row += 1
    sheet.cells.outline_settings(symbols_below=False)

    sheet = Sheet(book, "Inputs", [20, 32, 32] + [14] * 6 + [28])
    sheet.headings(
        ["method", "input", "group"],
        [
            "contribution",
            "low",
            "high",
            "standard error",
            "least in a walk",
            "most in a walk",
            "name in data",
        ],
    )
    styles = [{}, {}, {}, *[unscaled(record)] * 6, RIGHT]
    for attribution in record.attributions:
        for row in attribution.inputs:
            amounts = [row.contribution[0], *data.interval(row), data.standard_error(row)]
            texts = [names.method(attribution), names.row(row), names.path(row.group)]
            sheet.add([*texts, *amounts, *(row.order_range or (None, None)), row.name], styles)


def ranges(record: Record) -> Iterator[str]:
    """Where the sheet holds each method's contributions."""
    first = 1
    for attribution in record.attributions:
        count = len(attribution.inputs)
        yield "Inputs!" + xl_range(first, 3, first + max(count - 1, 0), 3)
        first += count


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
        sheet.add([line.label, *cells], line_styles(line, figures), line.depth)
    checks = []
    for column in range(1, len(lines[0].values) + 1):
        before, gap, after = (
            xl_rowcol_to_cell(n, column) for n in (top, sheet.row - 2, sheet.row - 1)
        )
        # The statement has a line for any residual that would show, so this starts at zero.
        checks.append(Formula(f"ROUND({before}+{gap}-{after},{figures.decimals})", 0.0))
    digits = number_format(figures.decimals)
    sheet.add(["Check: before + gap - after", *checks], [GREY, GREY | digits])
