"""What changed in each input."""

import itertools
from collections.abc import Iterator

from markupsafe import Markup

from ...audit.record import Record
from ...study.changes import Curve
from ..content.view import View
from ..excel.sheet import (
    RIGHT,
    Book,
    Sheet,
)
from ..html import blocks
from ..html.blocks import Scale

# Shared among the inputs, to keep the page under a megabyte. The workbook has the rest.
_MOST_DETAILS, _MOST_CURVES = 600, 60


def page(view: View) -> Iterator[Markup]:
    record = view.record
    changed = [each for each in record.inputs if each.changed]
    yield blocks.template(
        "changes.html",
        record=record,
        figures=view.figures,
        changed=changed,
        most_details=max(_MOST_DETAILS // max(len(changed), 1), 1),
        drawn=_drawn(record),
        contribution={row.inputs: row.contribution[0] for row in view.lead.inputs},
        path=_path,
    )


def sheets(book: Book, view: View) -> None:
    record = view.record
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


def _drawn(record: Record) -> dict[str, list[Curve]]:
    """The curves that there is room for, taken from each input in turn."""
    curves = {each.name: each.change.curves for each in record.inputs if each.changed}
    turns = sorted(
        ((turn, name) for name, held in curves.items() for turn in range(len(held))),
        key=lambda pair: pair[0],
    )
    drawn: dict[str, list[Curve]] = {name: [] for name in curves}
    for turn, name in turns[:_MOST_CURVES]:
        drawn[name].append(curves[name][turn])
    return drawn


def _path(values: list[float | None], count: int, scale: Scale) -> str:
    """An SVG path in a square of 100, with a break at each blank."""
    steps, pen_down = [], False
    for place, value in enumerate(values):
        if value is not None:
            point = f"{100 * place / max(count - 1, 1):.1f} {100 - scale.at(value):.1f}"
            steps.append(f"L{point}" if pen_down else f"M{point}h0")
        pen_down = value is not None
    return "".join(steps)
