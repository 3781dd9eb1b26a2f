"""The rule of each method, and where the figures came from."""

from collections.abc import Iterator

from markupsafe import Markup

from ..content import wording
from ..content.view import View
from ..excel.sheet import Book, Sheet
from ..html import blocks


def page(view: View) -> Iterator[Markup]:
    first, second = view.record.labels
    yield blocks.heading("How the gap was shared out")
    yield blocks.aside(
        f"The forecast was run again with some inputs from {first} and the rest from {second}. "
        "Changes can reinforce or offset each other, so a rule must say who gets their joint "
        "effect."
    )
    yield blocks.facts(_rules(view))
    yield blocks.heading("Record")
    yield blocks.facts(wording.provenance(view.record))


def sheets(book: Book, view: View) -> None:
    sheet = Sheet(book, "About", [24, 84])
    rows = _rules(view)
    if unit := view.figures.unit:
        rows.append(
            ("Units", f"A sheet that names {unit} is in that unit. The others are not scaled.")
        )
    rows += [("Warning", warning) for warning in view.record.warnings]
    for row in [*rows, *wording.provenance(view.record)]:
        sheet.add(row, [{"bold": True}, {}])


def _rules(view: View) -> list[tuple[str, str]]:
    rules = [
        (c.title, wording.explanation(c.attribution, view.names, view.figures))
        for c in view.columns
    ]
    return rules + wording.constraints(view.record)
