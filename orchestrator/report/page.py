"""The HTML page, and the part of it that a notebook shows. The templates do the wording."""

import functools
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import jinja2
from markupsafe import Markup, escape

from ..audit.changes import Curve, number_text
from ..audit.record import Record
from . import data
from .content import statement, wording
from .content.bridge import COLOURS
from .content.figures import MINUS, Figures
from .content.statement import Column, Line, Node
from .content.text import printable
from .html import charts
from .sections.outputs import breakdown, summed_levels

# Shared among the inputs, to keep the page under a megabyte. The workbook has the rest.
_MOST_DETAILS, _MOST_CURVES = 600, 60


@dataclass(frozen=True)
class Scale:
    """Places values along a small drawing, in percent of its length."""

    low: float
    high: float

    @classmethod
    def over(cls, values: Iterable[float | None]) -> "Scale":
        finite = [value for value in values if value is not None and math.isfinite(value)]
        return cls(min(finite, default=0.0), max(finite, default=0.0))

    def at(self, value: float) -> float:
        share = (value - self.low) / (self.high - self.low) if self.high > self.low else 0.5
        return round(2 + 96 * min(max(share, 0), 1), 1)


def page(record: Record) -> str:
    return _templates().get_template("page.html").render(_summary(record) | _sections(record))


def fragment(record: Record) -> str:
    return _templates().get_template("notebook.html").render(_summary(record))


def _summary(record: Record) -> dict[str, Any]:
    data.headline_name(record)
    figures, lead = Figures.of(record, MINUS), statement.leading(record)
    column = Column(lead.name, lead, figures)
    lines = statement.statement(record, statement.outline(record, lead), [column])
    ends = (end for row in lead.inputs + lead.groups for end in data.interval(row))
    moves = (line.values[0] for line in lines if line.kind in ("input", "group", "adjustment"))
    return {
        "record": record,
        "lead": lead,
        "figures": figures,
        "sentence": wording.lead_sentence(record, lead, figures),
        "waterfall": Markup(charts.svg(charts.waterfall(record, lead))),
        "lines": lines,
        "scale": Scale.over([0.0, *ends, *moves]),
    }


def _sections(record: Record) -> dict[str, Any]:
    figures, lead = Figures.of(record, MINUS), statement.leading(record)
    sets = statement.comparable(record, figures)
    everyone = [column for columns in sets for column in columns]
    by_cell = next((c.attribution for c in everyone if len(c.attribution.before) > 1), None)
    staged = [column for column in everyone if column.attribution.parts]
    changed = [each for each in record.inputs if each.changed]
    return {
        "levels": list(summed_levels(record)),
        "by_cell": by_cell,
        "breakdown": breakdown(record, by_cell, figures) if by_cell else [],
        "everyone": everyone,
        "staged": [column.title for column in staged],
        "stages": statement.stage_shares(staged),
        "changed": changed,
        "most_details": max(_MOST_DETAILS // max(len(changed), 1), 1),
        "drawn": _drawn(record),
        "contribution": {row.inputs: row.contribution[0] for row in lead.inputs},
        "comparisons": [(each, _compared(record, each)) for each in sets if everyone[1:]],
        **_swings(everyone),
        "interactions": _interactions(record),
        "convergence": [
            (each, Markup(charts.svg(charts.convergence(each, figures))))
            for each in record.attributions
            if any(math.isfinite(width) for _, width in each.convergence)
        ],
        "reconciliation": statement.reconciliation(record, everyone),
    }


def _compared(record: Record, columns: list[Column]) -> list[Line]:
    """A group stays closed if only the first method can open it, as beside a walk by groups."""

    def pruned(node: Node) -> Node:
        inner = [child for child in node.children if child.row.changed]
        shared = any(c.matching(n.row, n.path) for n in inner for c in columns[1:] or columns)
        return replace(node, children=[*map(pruned, node.children)] if shared else [])

    nodes = statement.outline(record, columns[0].attribution)
    return statement.statement(record, [*map(pruned, nodes)], columns)


def _swings(columns: list[Column]) -> dict[str, Any]:
    """Each input's range over walk orders, widest first, and where the study's walk fell in it."""
    ranges = statement.order_ranges(columns)
    walk = next((column for column in columns[1:] if column.attribution.rule == "walk"), None)
    lead = columns[0].attribution
    rows, is_by_group = lead.inputs, not ranges and lead.between_groups is not None
    if lead.between_groups and is_by_group:
        spans = lead.between_groups.order_ranges
        rows = [row for row in lead.groups + lead.inputs if row.name in spans and row.changed]
        ranges = {frozenset(row.inputs): spans[row.name] for row in rows}
    swings = [
        (row, *ranges[frozenset(row.inputs)], walk and walk.matching(row))
        for row in rows
        if frozenset(row.inputs) in ranges
    ]
    ends = (end for span in ranges.values() for end in span)
    return {
        "swings": sorted(swings, key=lambda swing: swing[1] - swing[2]),
        "swing_scale": Scale.over([0.0, *ends, *(swing[0].contribution[0] for swing in swings)]),
        "walk": walk,
        "swung": "group" if is_by_group else "input",
    }


def _interactions(record: Record) -> list[tuple[str, str, float]]:
    """Between inputs, or failing that between groups."""
    known = [each.interactions for each in record.attributions]
    known += [a.between_groups.interactions for a in record.attributions if a.between_groups]
    return next(filter(None, known), [])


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


def _prose(text: str) -> Markup:
    """A sign stays on its figure's line, and a setting's name is set as code."""
    html = str(escape(printable(text)))
    html = re.sub(
        rf"[+{MINUS}][^\s\d&]{{0,4}}\d[\d.,]*\w*", r'<span class="signed">\g<0></span>', html
    )
    return Markup(re.sub(r"`([a-z_]+(?: = [\w.+-]+)?)`", r"<code>\1</code>", html))


@functools.cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(charts.__name__.rpartition(".")[0]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    helpers = {"colours": COLOURS, "data": data, "wording": wording, "Scale": Scale, "path": _path}
    templates.globals.update(helpers)  # pyright: ignore[reportCallIssue, reportArgumentType]
    templates.filters["number"] = lambda x, digits=6: number_text(x, digits).replace("-", MINUS)
    templates.filters["prose"] = _prose
    templates.filters["count"] = "{:,}".format
    return templates
