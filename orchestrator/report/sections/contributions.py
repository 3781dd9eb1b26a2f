"""Every input's contribution, under its group."""

from collections.abc import Iterator

from markupsafe import Markup
from xlsxwriter.utility import xl_range

from ...audit.record import Record
from .. import data
from ..content.statement import (
    outline,
    statement,
)
from ..content.view import View
from ..excel.sheet import FIGURE_WIDTH, Book, Sheet, unscaled
from ..html import blocks
from ..html.blocks import Scale


def page(view: View) -> Iterator[Markup]:
    yield blocks.heading("Contributions by input")
    if view.lead.sampled:
        yield blocks.aside(
            "These are estimates. Each interval is meant to hold the exact figure 19 times in 20, "
            "and reflects sampling only, not the forecast's own uncertainty."
        )
    yield table(view)


def table(view: View) -> Markup:
    record, lead = view.record, view.lead
    lines = statement(record, outline(record, lead), view.columns[:1])
    ends = (end for row in lead.inputs + lead.groups for end in data.interval(row))
    moves = (line.values[0] for line in lines if line.kind in ("input", "group", "adjustment"))
    scale = Scale.over([0.0, *ends, *moves])
    return blocks.template(
        "contributions.html", lead=lead, figures=view.figures, lines=lines, scale=scale
    )


def sheets(book: Book, view: View) -> None:
    sheet = Sheet(book, "Inputs", [20, 36, 36] + [FIGURE_WIDTH] * 6)
    sheet.headings(
        ["method", "input", "group"],
        ["contribution", "low", "high", "standard error", "least in a walk", "most in a walk"],
    )
    styles = [{}, {}, {}, unscaled(view.record)]
    for attribution in view.record.attributions:
        for row in attribution.inputs:
            figures = [row.contribution[0], *data.interval(row), data.standard_error(row)]
            names = [attribution.name, row.name, "/".join(row.group)]
            sheet.add([*names, *figures, *(row.order_range or ())], styles)


def ranges(record: Record) -> Iterator[str]:
    """Where the sheet holds each method's contributions."""
    first = 1
    for attribution in record.attributions:
        count = len(attribution.inputs)
        yield "Inputs!" + xl_range(first, 3, first + max(count - 1, 0), 3)
        first += count
