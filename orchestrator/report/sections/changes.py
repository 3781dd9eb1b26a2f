"""What changed in each input."""

import itertools
from collections.abc import Iterator

from markupsafe import Markup

from ...audit.record import Record
from ...study.changes import Curve
from ...study.changes.text import percent_change
from ..content.figures import MINUS
from ..content.view import View
from ..excel.sheet import (
    GREY,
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
        names=view.names,
        tables={one.name: one.table for one in record.structure.inputs},
        percent=_percent,
        figures=view.figures,
        changed=changed,
        most_details=max(_MOST_DETAILS // max(len(changed), 1), 1),
        drawn=_drawn(record),
        contribution={row.inputs: row.contribution[0] for row in view.lead.inputs},
        path=_path,
    )


def sheets(book: Book, view: View) -> None:
    record, names = view.record, view.names
    sheet = Sheet(book, "Changes", [30, 56, 26, 26, 12])
    sheet.headings(["input", "what"], ["before", "after", "change"])
    styles = [{}, {}, RIGHT, RIGHT, {"num_format": "+0.0%;-0.0%;0.0%"}]
    tables, noted = {one.name: one.table for one in record.structure.inputs}, set()
    for each in record.inputs:
        name = tables.get(each.name) or each.name
        if names.note(name) and name not in noted:
            sheet.add([names.label(name), names.note(name)], [{}, {"italic": True}])
            noted.add(name)
        change = each.change
        what = change.summary if each.changed else "unchanged"
        rows: list[tuple] = [(what, change.before, change.after, change.percent)]
        rows += [(one.name, one.before, one.after, one.percent) for one in change.details]
        rows += [point for curve in change.curves for point in _points(curve)]
        rows += [(f"Commit: {subject}", "", "", None) for subject in change.commits]
        for *texts, percent in filter(any, rows):
            sheet.add([names.label(each.name), *texts, percent and percent / 100], styles)
    sheet.cells.ignore_errors({"number_stored_as_text": f"C2:D{sheet.row + 1}"})
    if any(tables.values()):
        sheet.paragraph(
            "For a part of a table, after is the table with only that part changed.", GREY
        )


def _points(curve: Curve) -> Iterator[tuple]:
    points = itertools.zip_longest(curve.labels, curve.before, curve.after)
    for place, (label, before, after) in enumerate(points, 1):
        name = ", ".join(filter(None, [curve.name, label or f"item {place}"]))
        yield name, before, after, percent_change(before, after)


def _percent(percent: float | None) -> str:
    if percent is None or abs(percent) < 0.005:
        return ""
    decimals = 0 if abs(percent) >= 100 else 1 if abs(percent) >= 0.1 else 2
    return f"{percent:+,.{decimals}f}%".replace("-", MINUS) if percent < 1e5 else ""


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
