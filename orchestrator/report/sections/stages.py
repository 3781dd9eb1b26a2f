"""Each summed stage's share of the gap."""

from collections.abc import Iterator

from markupsafe import Markup

from ..content.statement import stage_shares
from ..content.view import View
from ..excel.sheet import FIGURE_WIDTH, Book, Sheet, unscaled
from ..html import blocks


def page(view: View) -> Iterator[Markup]:
    columns = [column for column in view.columns if column.attribution.parts]
    if lines := stage_shares(columns):
        yield blocks.heading("By stage")
        yield blocks.aside(
            "The forecast is the sum of these stages. Each line is what the changed inputs did to "
            "one of them."
        )
        yield blocks.table([column.title for column in columns], lines, view.figures.unit)


def sheets(book: Book, view: View) -> None:
    rows = [
        (view.names.method(attribution), stage, view.label(name), move)
        for attribution in view.record.attributions
        for stage, moves in attribution.parts.items()
        for name, move in moves.items()
    ]
    if rows:
        sheet = Sheet(book, "Stages", [20, 32, 32, FIGURE_WIDTH])
        sheet.headings(["method", "stage", "input"], ["contribution"])
        styles = [{}, {}, {}, unscaled(view.record)]
        for row in rows:
            sheet.add(row, styles)
