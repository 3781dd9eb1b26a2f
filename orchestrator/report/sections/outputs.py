"""The attribution by the forecast's own labels, such as segment and quarter."""

import itertools
from collections.abc import Container, Iterator
from dataclasses import dataclass, replace

import pandas as pd
from markupsafe import Markup

from ....workers.formats.outputs import cell_name
from ...audit.record import Attribution, Record, Units
from ...study.changes.row_labels import is_time, row_name
from .. import data
from ..content.figures import Figures
from ..content.statement import Column, Line, Node, drivers, statement, totalled
from ..content.view import View
from ..excel.sheet import FIGURE_WIDTH, Book, Sheet, unscaled
from ..html import blocks

MOST_LABELS = 24
MOST_CELL_ROWS = 20_000
"""Past this the sheet of cells would take longer to write than all the rest."""


@dataclass(frozen=True)
class Table:
    caption: str
    unit: str
    headings: list[str]
    lines: list[Line]


def page(view: View) -> Iterator[Markup]:
    record, lead = view.record, view.columns[0]
    source = next((column for column in view.columns if len(column.attribution.before) > 1), None)
    if source and (tables := breakdown(record, source.attribution, view.figures)):
        title = f"By {' and '.join(summed_levels(record)) or 'output'}"
        yield blocks.heading(title)
        if source is not lead:
            yield blocks.aside(
                f"From {source.title}, because {lead.title} attributes only the headline."
            )
        for table in tables:
            caption = "" if table.caption == title else table.caption
            yield blocks.table(table.headings, table.lines, table.unit, caption)


def sheets(book: Book, view: View) -> None:
    record = view.record
    cells = record.outputs.cells
    if not cells:
        return
    sheet = Sheet(book, "Cells", [20, 36, 36, 30] + [FIGURE_WIDTH] * 3)
    if len(cells) * sum(len(each.inputs) for each in record.attributions) > MOST_CELL_ROWS:
        sheet.paragraph(f"Over {MOST_CELL_ROWS:,} rows: see attribution.csv or Result.table().", {})
        return
    sheet.headings(["method", *data.TIDY_COLUMNS[:3]], data.TIDY_COLUMNS[3:])
    names = [data.headline_name(record), *map(cell_name, cells)]
    digits = {name: unscaled(record, output) for output, name in enumerate(names)}
    for attribution in record.attributions:
        method, rows = view.names.method(attribution), attribution.inputs
        shown = {row.name: (view.names.row(row), view.names.path(row.group)) for row in rows}
        for name, _, output, *amounts in data.tidy(record, attribution).itertuples(index=False):
            texts = [method, *shown.get(name, (name, "")), output]
            sheet.add([*texts, *amounts], [{}, {}, {}, {}, digits[output]])
    sheet.cells.autofilter(0, 0, sheet.row - 1, len(data.TIDY_COLUMNS))


def breakdown(record: Record, attribution: Attribution, figures: Figures) -> list[Table]:
    """The tables by output. Only cells that make up the headline are ever added together."""
    whole = Column("Total", attribution, figures)
    nodes = [Node(node.label, node.row, []) for node in drivers(record, attribution)]
    levels = {name: _folded(outputs, whole) for name, outputs in summed_levels(record).items()}
    tables = []
    for name, labels in levels.items():
        columns = [replace(whole, title=label, outputs=held) for label, held in labels.items()]
        lines = statement(record, nodes, [*columns, whole])
        tables.append(_with_total(f"By {name}", columns, lines, figures))
    if len(levels) == 2:
        tables.append(_crossed(levels, whole))

    cells, summed = record.outputs.cells, set(record.outputs.in_headline)
    others = [place + 1 for place in range(len(cells)) if place not in summed]
    columns = [
        Column(
            _cell_title(record, cells[output - 1]),
            attribution,
            Figures.fitted(record, output, Units(), figures.minus),
            (output,),
        )
        for output in others[:MOST_LABELS]
    ]
    if columns:
        caption = "Outputs outside the headline, each in its own units"
        if others[MOST_LABELS:]:
            caption += f" (the first {MOST_LABELS} of {len(others):,}; the data files have all)"
        headings = [column.title for column in columns]
        tables.append(Table(caption, "", headings, statement(record, nodes, columns)))
    return tables


def summed_levels(record: Record) -> dict[str, dict[str, tuple[int, ...]]]:
    """For each level that divides the headline, the outputs that bear each of its labels."""
    outputs = record.outputs
    cells = {place + 1: outputs.cells[place] for place in outputs.in_headline}
    depths = {len(labels) for labels in cells.values()}
    if len(depths) != 1:
        cells, depths = {output: (cell_name(labels),) for output, labels in cells.items()}, {1}
    depth = depths.pop()
    given = outputs.levels if len(outputs.levels) == depth else [""] * depth
    levels: dict[str, dict[str, tuple[int, ...]]] = {}
    for level in range(depth):
        bearers: dict[str, list[int]] = {}
        for output, labels in cells.items():
            bearers.setdefault(labels[level], []).append(output)
        if len(bearers) > 1:
            name = _level_name(given[level], list(bearers), levels)
            levels[name] = {label: tuple(held) for label, held in bearers.items()}
    return levels


def _level_name(given: str, labels: list[str], taken: Container[str]) -> str:
    """What to call a level of labels: its index's name, or else what its labels look like."""
    guesses = ["period"] if is_time(pd.Index(labels)) else ["category", "subcategory"]
    names = [given.replace("_", " ")] if given else guesses
    numbered = (f"{names[-1]} {number}" for number in itertools.count(2))
    return next(name for name in itertools.chain(names, numbered) if name not in taken)


def _cell_title(record: Record, cell: tuple[str, ...]) -> str:
    """Such as "policy term 10, premiums"."""
    levels = [name.replace("_", " ") for name in record.outputs.levels]
    if len(levels) != len(cell):
        return ", ".join(cell)
    return row_name(levels, cell[0] if len(cell) == 1 else cell)


def _folded(labels: dict[str, tuple[int, ...]], whole: Column) -> dict[str, tuple[int, ...]]:
    """If there are too many labels, keep those with the largest gaps and add up the rest."""
    if len(labels) <= MOST_LABELS:
        return labels
    ranked = sorted(labels, key=lambda label: -abs(replace(whole, outputs=labels[label]).gap))
    rest = ranked[MOST_LABELS - 1 :]
    largest = set(ranked[: MOST_LABELS - 1])
    kept = {label: held for label, held in labels.items() if label in largest}
    return kept | {f"{len(rest):,} others": tuple(x for label in rest for x in labels[label])}


def _crossed(levels: dict[str, dict[str, tuple[int, ...]]], whole: Column) -> Table:
    down, across = levels.values()
    columns = [replace(whole, title=label, outputs=held) for label, held in across.items()]
    gaps = {}
    for label, held in down.items():
        shared = [tuple(set(held).intersection(column.outputs)) for column in columns]
        gaps[label] = [replace(whole, outputs=x).gap if x else None for x in [*shared, held]]
    lines = totalled(gaps, "Gap", [*columns, whole])
    return _with_total(f"The gap by {' and '.join(levels)}", columns, lines, whole.figures)


def _with_total(caption: str, columns: list[Column], lines: list[Line], figures: Figures) -> Table:
    return Table(caption, figures.unit, [*(column.title for column in columns), "Total"], lines)
