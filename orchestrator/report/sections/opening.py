"""The first page and the workbook's summary, each of which stands alone on one sheet of paper."""

import math
from collections.abc import Iterator

from markupsafe import Markup

from ....errors import counted
from ..content import wording
from ..content.bridge import bridge
from ..content.drivers import KeyDriver, clipped, key_drivers
from ..content.text import wrap
from ..content.view import View
from ..excel.chart import waterfall_chart, write_series
from ..excel.sheet import GREY, HEADING, LOOKS, RIGHT, Book, Sheet, line_styles
from ..html import blocks, charts

# What style.css prints, in pixels: the height of US Letter and the width of A4, inside the margins.
_HEIGHT, _WIDTH = 915, 665
_TITLE, _ROW = 60, 19.7
# For each kind of text: the characters in a line, the height of one, and the space around.
_TEXTS = {
    "title": (42, 32, 0),
    "lead": (84, 23, 12),
    "caution": (100, 18, 7),
    "aside": (112, 17, 6),
}
_MOST_WARNING_LINES = 7
_ROWS_IN_WORKBOOK = 28


def page(view: View, with_drivers: bool = True) -> Iterator[Markup]:
    record, figures = view.record, view.figures
    sentence = wording.lead_sentence(record, view.lead, figures)
    drawn = charts.waterfall(record, view.lead)
    cautions, tie_out = _cautions(view), wording.tie_out_in_brief(record, figures)
    offsets, footnote = wording.offsets_told(record, view.lead, figures), _footnote(view)
    texts = [
        ("title", "From {} to {}".format(*record.labels)),
        ("lead", sentence),
        *(("caution", text) for text in [offsets, *cautions, tie_out] if text),
        ("aside", footnote),
    ]
    used = _TITLE + drawn.get_figheight() / drawn.get_figwidth() * _WIDTH
    used += sum(_height(text, *_TEXTS[kind]) for kind, text in texts)
    found, others = _drivers(view, (_HEIGHT - used) / _ROW if with_drivers else math.inf)
    yield blocks.template(
        "opening.html",
        sentence=sentence,
        offsets=offsets,
        cautions=cautions,
        waterfall=blocks.chart(drawn, "Waterfall from {} to {}".format(*record.labels)),
        unit=figures.unit,
        rows=[driver for driver in found if driver.line.kind != "total"],
        others=others,
        with_drivers=with_drivers,
        tie_out=tie_out,
        footnote=footnote,
    )
    if record.warnings and record.warnings[-1] not in cautions:
        yield blocks.heading("Warnings")
        yield from map(blocks.paragraph, record.warnings)


def sheets(book: Book, view: View) -> None:
    record, lead, figures = view.record, view.lead, view.figures
    sheet = Sheet(book, "Summary", [38, 14, 56])
    sheet.cells.fit_to_pages(1, 1)
    sheet.paragraph("{}: from {} to {}".format(record.study, *record.labels), {"font_size": 16})
    sheet.paragraph(wording.lead_sentence(record, lead, figures), {})
    if offsets := wording.offsets_told(record, lead, figures):
        sheet.paragraph(offsets, {})
    for caution in _cautions(view, "on the sheet About"):
        sheet.paragraph(caution, {"font_color": "#a3440f"})
    steps = bridge(record, lead, figures)
    chart, height = waterfall_chart(book, steps, figures, sum(sheet.widths) * 7)
    sheet.cells.insert_chart(
        sheet.row, 0, chart, {"description": "Waterfall", "object_position": 2}
    )
    sheet.row += math.ceil(height / 20)
    sheet.paragraph(steps.footnote, GREY)
    found, others = _drivers(view, _ROWS_IN_WORKBOOK)
    inset = {"align": "left", "indent": 1}
    headings = [figures.unit, view.columns[0].title, "Note" * any(note for _, note in found)]
    sheet.add(headings, [HEADING, HEADING | RIGHT, HEADING | inset])
    for line, note in found:
        amount = line.values[0] and line.values[0] / figures.units.scale
        plain = LOOKS[line.kind] | inset | {"bold": False}
        sheet.add([line.label, amount, note], [*line_styles(line, figures), plain])
    sheet.row += 1
    for text in [*others, wording.tie_out_in_brief(record, figures)]:
        sheet.paragraph(text, {})
    sheet.paragraph(_footnote(view), GREY)


def chart_sheet(book: Book, view: View) -> None:
    write_series(book, bridge(view.record, view.lead, view.figures), view.figures)


def _drivers(view: View, rows: float) -> tuple[list[KeyDriver], list[str]]:
    """The drivers, and the note of a split table that has no line because only its parts do."""
    record, names, column = view.record, view.names, view.columns[0]
    moved = {one.table for one in record.structure.inputs if one.changed}
    lone = next(iter(moved)) if len(moved) == 1 else None
    others = (
        [f"{names.label(lone)}: {clipped(names.note(lone))}"] if lone and names.note(lone) else []
    )
    rows -= sum(_height(text, *_TEXTS["caution"]) for text in others) / _ROW
    # The heading, the gap and any adjustments have rows too.
    rows -= 2 + (column.residual is not None) + (column.to_reference is not None)
    found = key_drivers(record, column, rows)
    is_shown = lone and any(note == clipped(names.note(lone)) for _, note in found)
    return found, [] if is_shown else others


def _cautions(view: View, elsewhere: str = "on the next page") -> list[str]:
    """The method's cautions, and the warnings for as long as they leave room for the rest."""
    warnings, shown, lines = view.record.warnings, [], 0
    for warning in warnings:
        lines += len(wrap(warning, _TEXTS["caution"][0]))
        if lines > _MOST_WARNING_LINES:
            more = counted(len(warnings) - len(shown), "more warning" if shown else "warning")
            shown.append(f"Read {more} {elsewhere}.")
            break
        shown.append(warning)
    return wording.cautions(view.lead, view.figures) + shown


def _footnote(view: View) -> str:
    return f"{wording.method_in_brief(view.record, view.lead, view.figures)} {wording.ROUNDING}"


def _height(text: str, characters: int, line: float, space: float) -> float:
    return len(wrap(text, characters)) * line + space
