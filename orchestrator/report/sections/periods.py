"""A chain of periods: the continuous waterfall, and the drivers of each step."""

from collections.abc import Iterator
from typing import Any

from markupsafe import Markup
from xlsxwriter.utility import xl_range

from ..content import wording
from ..content.periods import MOST_STEPS_DRAWN, by_period, continuous
from ..content.view import View
from ..excel.chart import waterfall_chart, write_series
from ..excel.sheet import GREY, HEADING, RIGHT, Book, Formula, Sheet, line_styles
from ..html import blocks, charts

_SERIES = "Waterfall by period"
_BASES = {
    "sum_of_steps": "The whole is the sum of the steps, so a new period moves no older figure.",
    "end_to_end": "The rest of this report attributes the first period against the last, end to "
    "end. That explains the same gap as the sum of the steps, and shares it out differently.",
}


def page(view: View) -> Iterator[Markup]:
    record, method = view.record, view.lead.name
    if not record.steps:
        return
    yield blocks.heading("Period by period")
    if len(record.steps) > MOST_STEPS_DRAWN:
        yield blocks.aside(f"The chart has the last {MOST_STEPS_DRAWN} steps, and the table all.")
    drawn = charts.waterfall_of(continuous(record, method, view.figures))
    yield blocks.chart(drawn, "Waterfall through every period")
    table = by_period(record, method, view.figures)
    titles = [column.title for column in table.columns]
    yield blocks.table(titles, table.lines, view.figures.unit, "Drivers by period")
    yield blocks.aside(_explanation(view))
    for step in record.steps[:-1]:
        attribution = next(one for one in step.attributions if one.name == method)
        later = step.model_copy(update={"booked": (None, step.booked[1])})
        yield from map(blocks.aside, wording.tie_out(later, attribution, view.figures))


def sheets(book: Book, view: View) -> None:
    record, figures = view.record, view.figures
    if not record.steps:
        return
    table = by_period(record, view.lead.name, figures)
    columns = table.columns
    sheet = Sheet(book, "Periods", [40] + [14] * len(columns))
    sheet.paragraph("Drivers by period", {"font_size": 16})
    sheet.add([figures.unit, *(column.title for column in columns)], [HEADING, HEADING | RIGHT])
    for line in table.lines:
        cells: list[Any] = [value and value / figures.units.scale for value in line.values]
        for place, first in table.sums.items() if line.kind != "total" else ():
            span = xl_range(sheet.row, first + 1, sheet.row, len(record.steps))
            cells[place] = Formula(f"SUM({span})", cells[place] or 0.0)
        sheet.add([line.label, *cells], line_styles(line, figures), line.depth)
    sheet.cells.outline_settings(symbols_below=False)
    sheet.paragraph(_explanation(view), GREY)
    bars = continuous(record, view.lead.name, figures)
    chart, _ = waterfall_chart(book, bars, figures, sum(sheet.widths) * 7, _SERIES)
    sheet.cells.insert_chart(sheet.row, 0, chart, {"description": _SERIES, "object_position": 2})


def chart_sheet(book: Book, view: View) -> None:
    if view.record.steps:
        bars = continuous(view.record, view.lead.name, view.figures)
        write_series(book, bars, view.figures, _SERIES)


def _explanation(view: View) -> str:
    basis = _BASES[view.record.basis or "sum_of_steps"]
    return f"Each period's column is the step from the period before it. {basis}"
