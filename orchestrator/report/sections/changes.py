"""What changed in each input."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

from markupsafe import Markup

from ...audit.record import Record
from ...study.changes import Change, Curve
from ...study.changes.text import percent_change
from ...study.periods import step_name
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
# Of a chain. Each step also has a page of its own.
_MOST_STEPS, _MOST_DETAILS_A_STEP = 4, 4
_NOTE = {"italic": True}


class StepChange(NamedTuple):
    """A change, with the name of its step if it is one of a chain's."""

    step: str
    change: Change


def page(view: View) -> Iterator[Markup]:
    record, histories = view.record, _histories(view.record)
    told = {name: history[-_MOST_STEPS:] for name, history in histories.items()}
    most_details = max(_MOST_DETAILS // max(sum(map(len, told.values())), 1), 1)
    drawn = _drawn({name: history[-1].change.curves for name, history in told.items()})
    if any(len(history) > 1 for history in told.values()):
        most_details = min(most_details, _MOST_DETAILS_A_STEP)
    cut_short = {
        name
        for name, history in histories.items()
        if history != told[name]
        or any(one.change.details[most_details:] for one in history)
        or sum(len(one.change.curves) for one in history) > len(drawn[name])
    }
    yield blocks.template(
        "changes.html",
        record=record,
        names=view.names,
        tables={one.name: one.table for one in record.structure.inputs},
        percent=_percent,
        figures=view.figures,
        told=told,
        most_details=most_details,
        drawn=drawn,
        cut_short=cut_short,
        contribution={row.inputs: row.contribution[0] for row in view.lead.inputs},
        path=_path,
    )


def sheets(book: Book, view: View) -> None:
    record, names, histories = view.record, view.names, _histories(view.record)
    is_chain = any(step for history in histories.values() for step, _ in history)
    sheet = Sheet(book, "Changes", [30, *[22] * is_chain, 50, 36, 36, 12])
    sheet.headings(["input", *["step"] * is_chain, "what"], ["before", "after", "change"])
    styles = [{}, *[{}] * is_chain, {}, RIGHT, RIGHT, {"num_format": "+0.0%;-0.0%;0.0%"}]
    tables, noted = {one.name: one.table for one in record.structure.inputs}, set()
    for each in record.inputs:
        name = tables.get(each.name) or each.name
        if names.note(name) and name not in noted:
            sheet.add([names.label(name), *[""] * is_chain, names.note(name)], [{}, _NOTE])
            noted.add(name)
        same = each.change.model_copy(update={"summary": "unchanged"})
        for step, change in histories.get(each.name, [StepChange("", same)]):
            start = [names.label(each.name), *[step] * is_chain]
            for *texts, percent in filter(any, _rows(change)):
                sheet.add([*start, *texts, percent and percent / 100], styles)
    sheet.cells.ignore_errors({"number_stored_as_text": f"C2:E{sheet.row + 1}"})
    if any(tables.values()):
        sheet.paragraph(
            "For a part of an input, after is the input with only that part changed.", GREY
        )


def _histories(record: Record) -> dict[str, list[StepChange]]:
    """What changed in each input. A sum of steps has an entry for each step with a change."""
    steps = record.steps if record.basis != "end_to_end" else []
    histories: dict[str, list[StepChange]] = {one.name: [] for one in record.inputs if one.changed}
    for step in steps or [record]:
        for one in (one for one in step.inputs if one.changed):
            histories[one.name].append(
                StepChange(step_name(step.labels) if steps else "", one.change)
            )
    return histories


def _rows(change: Change) -> Iterator[tuple]:
    yield change.summary, change.before, change.after, change.percent
    yield from ((one.name, one.before, one.after, one.percent) for one in change.details)
    yield from (point for curve in change.curves for point in _points(curve))
    yield from ((f"Commit: {subject}", "", "", None) for subject in change.commits)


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


def _drawn(curves: dict[str, list[Curve]]) -> dict[str, list[Curve]]:
    """The curves that there is room for, taken from each input in turn."""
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
