"""The Excel workbook. Its first sheet is in the study's units, and its tables in the forecast's."""

import io
import itertools
import math
from typing import Any

from xlsxwriter.utility import xl_range, xl_rowcol_to_cell

from ...workers.formats.outputs import cell_name
from ..audit.record import Record, Units
from . import data
from .content import wording
from .content.bridge import bridge
from .content.figures import MINUS, Figures
from .content.statement import Line, comparable, leading, outline, statement
from .excel.chart import waterfall_chart
from .excel.sheet import GREY, HEADING, RIGHT, Book, Formula, Sheet, Style, number_format

MOST_CELL_ROWS = 20_000
"""Past this the sheet of cells would take longer to write than all the rest."""
_NAMES, _FIGURES = 44, 20
_LOOKS: dict[str, Style] = {
    "total": {"bold": True, "bg_color": "#f1f3f6"},
    "gap": {"bold": True, "top": 1},
    "group": {"bold": True},
    "input": {},
    "adjustment": {"italic": True},
}


def workbook(record: Record) -> bytes:
    data.headline_name(record)
    figures = Figures.of(record, MINUS)
    content = io.BytesIO()
    with Book(content) as book:
        methods = max(len(record.attributions), 3)
        summary = Sheet(book, "Summary", [_NAMES] + [_FIGURES] * methods)
        _checks(book, record, _inputs(book, record))
        _cells(book, record)
        _stages_and_interactions(book, record)
        _changes(book, record)
        _about(book, record, figures)
        _summary(summary, record, figures)
    return content.getvalue()


def _summary(sheet: Sheet, record: Record, figures: Figures) -> None:
    lead = leading(record)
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
        _statement(sheet, [line for line in lines if line.kind != "rounding"], figures)
        sheet.row += 1
    sheet.paragraph("Cells are unrounded, so the digits shown can miss their total slightly.", GREY)
    sheet.cells.outline_settings(symbols_below=False)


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
        look = _LOOKS[line.kind]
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


def _inputs(book: Book, record: Record) -> list[str]:
    """Returns the range of each method's contributions."""
    sheet = Sheet(book, "Inputs", [20, 36, 36] + [_FIGURES] * 6)
    sheet.headings(
        ["method", "input", "group"],
        ["contribution", "low", "high", "standard error", "least in a walk", "most in a walk"],
    )
    styles, ranges = [{}, {}, {}, _unscaled(record, 0)], []
    for attribution in record.attributions:
        first = sheet.row
        for row in attribution.inputs:
            figures = [row.contribution[0], *data.interval(row), data.standard_error(row)]
            names = [attribution.name, row.name, "/".join(row.group)]
            sheet.add([*names, *figures, *(row.order_range or ())], styles)
        ranges.append("Inputs!" + xl_range(first, 3, max(sheet.row - 1, first), 3))
    return ranges


def _checks(book: Book, record: Record, ranges: list[str]) -> None:
    """The residual is the method's own figure, not a formula, so a changed cell fails the check."""
    sheet = Sheet(book, "Checks", [20] + [_FIGURES] * 7 + [10])
    sheet.headings(
        ["method"],
        [
            "before",
            "after",
            "gap",
            "move to the reference",
            "sum of Inputs",
            "residual",
            "difference",
            "check",
        ],
    )
    for attribution, contributions in zip(record.attributions, ranges, strict=True):
        before, after, residual = (
            attribution.before[0],
            attribution.after[0],
            data.residual(attribution),
        )
        moves = [row.contribution[0] for row in attribution.inputs]
        shift = (attribution.reference or attribution.before)[0] - before
        difference = after - before - shift - math.fsum(moves) - residual
        allowed = 1e-13 * math.fsum(map(abs, [before, after, shift, *moves]))
        n = sheet.row + 1
        verdict = "OK" if abs(difference) <= allowed else "FAILS"
        sheet.add(
            [
                attribution.name,
                before,
                after,
                Formula(f"C{n}-B{n}", after - before),
                shift,
                Formula(f"SUM({contributions})", math.fsum(moves)),
                residual,
                Formula(f"D{n}-SUM(E{n}:G{n})", difference),
                Formula(f'IF(ABS(H{n})<={allowed:.1E},"OK","FAILS")', verdict),
            ],
            [{}, _unscaled(record, 0)],
        )


def _cells(book: Book, record: Record) -> None:
    cells = record.outputs.cells
    if not cells:
        return
    sheet = Sheet(book, "Cells", [20, 36, 36, 30] + [_FIGURES] * 3)
    if len(cells) * sum(len(each.inputs) for each in record.attributions) > MOST_CELL_ROWS:
        sheet.paragraph(f"Over {MOST_CELL_ROWS:,} rows: see attribution.csv or Result.table().", {})
        return
    sheet.headings(["method", *data.TIDY_COLUMNS[:3]], data.TIDY_COLUMNS[3:])
    names = [data.headline_name(record), *map(cell_name, cells)]
    digits = {name: _unscaled(record, output) for output, name in enumerate(names)}
    for row in data.tidy_by_method(record).itertuples(index=False):
        sheet.add(row, [{}, {}, {}, {}, digits[row[3]]])
    sheet.cells.autofilter(0, 0, sheet.row - 1, len(data.TIDY_COLUMNS))


def _stages_and_interactions(book: Book, record: Record) -> None:
    answers = record.attributions
    stages = [(a.name, s, *move) for a in answers for s in a.parts for move in a.parts[s].items()]
    pairs = [(a.name, *pair) for a in answers for pair in a.interactions]
    for name, texts, figure, rows in (
        ("Stages", ["method", "stage", "input"], "contribution", stages),
        ("Interactions", ["method", "first", "second"], "interaction", pairs),
    ):
        if rows:
            sheet = Sheet(book, name, [20, 32, 32, _FIGURES])
            sheet.headings(texts, [figure])
            styles = [{}, {}, {}, _unscaled(record, 0)]
            for row in rows:
                sheet.add(row, styles)


def _changes(book: Book, record: Record) -> None:
    sheet = Sheet(book, "Changes", [30, 56, 26, 26])
    sheet.headings(["input", "what"], ["before", "after (of a split table, this part alone)"])
    for each in record.inputs:
        change = each.change
        what = change.summary if each.changed else "unchanged"
        rows: list[tuple] = [(what, change.before, change.after)]
        rows += [(detail.name, detail.before, detail.after) for detail in change.details]
        for curve in change.curves:
            points = enumerate(itertools.zip_longest(curve.before, curve.after), 1)
            rows += [(f"{curve.name} [{place}]", *point) for place, point in points]
        for row in filter(any, rows):
            sheet.add([each.name, *row], [{}, {}, RIGHT])
    sheet.cells.ignore_errors({"number_stored_as_text": f"C2:D{sheet.row + 1}"})


def _about(book: Book, record: Record, figures: Figures) -> None:
    sheet = Sheet(book, "About", [24, 84])
    rules = [(each.name, wording.explanation(each, figures)) for each in record.attributions]
    units = f"Summary and Waterfall are in {figures.unit}. The other sheets are not scaled."
    rows = [*rules, *wording.constraints(record), *([("Units", units)] if figures.unit else [])]
    for row in [*rows, *wording.provenance(record)]:
        sheet.add(row, [{"bold": True}, {}])


def _unscaled(record: Record, output: int) -> Style:
    return number_format(max(Figures.fitted(record, output, Units(), "-").decimals, 2))
