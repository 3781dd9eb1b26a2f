"""Show that each method's figures lead from before to after, and how those tie to the books."""

import math
from collections.abc import Iterator

from markupsafe import Markup

from ...study.changes import number_text
from .. import data
from ..content import wording
from ..content.figures import MINUS
from ..content.statement import Line, reconciliation
from ..content.view import View
from ..excel.sheet import (
    FIGURE_WIDTH,
    Book,
    Formula,
    Sheet,
    unscaled,
)
from ..html import blocks
from .contributions import ranges


def page(view: View) -> Iterator[Markup]:
    yield blocks.heading("Reconciliation")
    yield blocks.aside(
        "The residual is what a method leaves unexplained. It is never spread over the inputs."
    )
    lines = reconciliation(view.record, view.columns)
    left = [data.residual(column.attribution) for column in view.columns]
    texts = [number_text(residual, 3).replace("-", MINUS) for residual in left]
    lines.append(Line("check", "Residual, unscaled and unrounded", 0, texts, left))
    yield blocks.table([column.title for column in view.columns], lines, view.figures.unit)
    yield from map(blocks.aside, wording.tie_out(view.record, view.lead, view.figures))


def sheets(book: Book, view: View) -> None:
    """The residual is the method's own figure, not a formula, so a changed cell fails the check."""
    record = view.record
    sheet = Sheet(book, "Checks", [20] + [FIGURE_WIDTH] * 7 + [10])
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
    for attribution, contributions in zip(record.attributions, ranges(record), strict=True):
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
                view.names.method(attribution),
                before,
                after,
                Formula(f"C{n}-B{n}", after - before),
                shift,
                Formula(f"SUM({contributions})", math.fsum(moves)),
                residual,
                Formula(f"D{n}-SUM(E{n}:G{n})", difference),
                Formula(f'IF(ABS(H{n})<={allowed:.1E},"OK","FAILS")', verdict),
            ],
            [{}, unscaled(record, 0)],
        )
