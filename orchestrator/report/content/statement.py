"""The grouped table from before to after, which the terminal, the page and the workbook share.

Each figure is rounded on its own, so it is the same wherever it appears. Rounded figures may
therefore miss their total, which a footnote says.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, TypeAlias

from ...audit.record import Attribution, Record, Row
from ..data import INTEGRALS, RESIDUAL, TO_REFERENCE, residual
from .figures import Figures
from .names import Names

Kind: TypeAlias = Literal["total", "gap", "group", "input", "adjustment", "check"]


@dataclass(frozen=True)
class Node:
    """An input, or a group with what it holds."""

    label: str
    row: Row
    children: list["Node"]
    path: tuple[str, ...] = ()
    """A group's."""


@dataclass(frozen=True)
class Column:
    """One method's figures, for the headline or for the sum of some cells."""

    title: str
    attribution: Attribution
    figures: Figures
    outputs: tuple[int, ...] = (0,)

    def of(self, by_output: Sequence[float]) -> float:
        return math.fsum(by_output[output] for output in self.outputs)

    def matching(self, row: Row, path: tuple[str, ...] = ()) -> Row | None:
        """This method's row for a group, or for the same inputs. A walk may have neither."""
        return self._groups.get(path) or self._rows.get(frozenset(row.inputs))

    @cached_property
    def _groups(self) -> dict[tuple[str, ...], Row]:
        return {row.group: row for row in self.attribution.groups}

    @cached_property
    def _rows(self) -> dict[frozenset[str], Row]:
        rows = self.attribution.groups + self.attribution.inputs
        return {frozenset(row.inputs): row for row in rows}

    @property
    def before(self) -> float:
        return self.of(self.attribution.before)

    @property
    def after(self) -> float:
        return self.of(self.attribution.after)

    @property
    def gap(self) -> float:
        return self.after - self.before

    @property
    def to_reference(self) -> float | None:
        reference = self.attribution.reference
        return None if reference is None else self.of(reference) - self.before

    @property
    def residual(self) -> float | None:
        """The residual to show. None if the method should leave none, and it rounds to zero."""
        left = math.fsum(residual(self.attribution, output) for output in self.outputs)
        return left if self.attribution.rule in INTEGRALS or self.figures.steps(left) else None


@dataclass(frozen=True)
class Line:
    """Each list is by column, with None where that column has no figure."""

    kind: Kind
    label: str
    depth: int
    texts: list[str]
    values: Sequence[float | None] = ()
    rows: list[Row | None] = field(default_factory=list)
    """The attribution's row in each column, if the line is an input or a group."""

    @property
    def inset(self) -> int:
        return self.depth + (self.kind not in ("total", "gap", "check"))


def leading(record: Record) -> Attribution:
    """A walk depends on its order, so it leads only when there is nothing else."""
    return min(record.attributions, key=lambda attribution: attribution.rule == "walk")


def outline(record: Record, attribution: Attribution) -> list[Node]:
    groups = {row.group: row for row in attribution.groups}
    names = Names(record)
    tables = {each.table for each in record.structure.inputs}

    def below(path: tuple[str, ...], rows: list[Row]) -> list[Node]:
        members: dict[tuple[str, ...] | int, list[Row]] = {}
        for place, row in enumerate(rows):
            key = place if row.group == path else row.group[: len(path) + 1]
            members.setdefault(key, []).append(row)
        nodes = []
        for key, held in members.items():
            if isinstance(key, int):
                nodes.append(Node(names.row(held[0]), held[0], []))
            elif key in groups:
                nodes.append(Node(names.group(key), groups[key], inside(groups[key], held), key))
            else:  # it has no total, because what changed in it moves with inputs outside it
                nodes += below(key, held)
        return nodes

    def inside(group: Row, rows: list[Row]) -> list[Node]:
        """Without any line that repeats the group's: its one table, or its step in a walk."""
        own = {*tables, group.name, group.group[-1]}
        nodes = []
        for node in below(group.group, rows):
            name = node.path[-1] if node.path else node.row.name
            repeats = name in own and group.inputs and node.row.inputs == group.inputs
            nodes += node.children if repeats else [node]
        return nodes

    return below((), attribution.inputs)


def drivers(record: Record, attribution: Attribution) -> list[Node]:
    """The outermost groups and inputs that changed. A lone group is opened."""
    nodes = [node for node in outline(record, attribution) if node.row.changed]
    while len(nodes) == 1 and (inner := [n for n in nodes[0].children if n.row.changed]):
        nodes = inner
    return nodes


def comparable(record: Record, figures: Figures) -> list[list[Column]]:
    """The methods, in sets that can stand beside their first because it has all of their rows."""
    sets: list[list[Column]] = []
    names = Names(record)
    for attribution in sorted(record.attributions, key=lambda each: each.rule == "walk"):
        column = Column(names.method(attribution), attribution, figures)
        for columns in sets:
            if all(columns[0].matching(row) for row in attribution.inputs if row.changed):
                columns.append(column)
                break
        else:
            sets.append([column])
    return sets


def statement(record: Record, nodes: list[Node], columns: list[Column]) -> list[Line]:
    moves = [line for node in nodes for line in _node_lines(node, columns, 0)]
    return _between(record, moves, [column.residual for column in columns], columns)


def reconciliation(record: Record, columns: list[Column]) -> list[Line]:
    """The statement with all inputs on one line, and the residual even where there is none."""
    sums = [math.fsum(c.of(row.contribution) for row in c.attribution.inputs) for c in columns]
    moves = [_line("input", "Sum of the contributions", columns, sums)]
    return _between(record, moves, [residual(column.attribution) for column in columns], columns)


def totalled(
    parts: Mapping[str, Sequence[float | None]], label: str, columns: list[Column]
) -> list[Line]:
    """A line for each part, and their total."""
    lines = [_line("input", name, columns, values) for name, values in parts.items()]
    known = [[x for x in column if x is not None] for column in zip(*parts.values(), strict=True)]
    total = _line("gap", label, columns, [math.fsum(xs) if xs else None for xs in known])
    return [*lines, total]


def stage_shares(columns: list[Column]) -> list[Line]:
    """What the inputs moved each of the summed stages by. Empty for a forecast in one piece."""
    parts = [column.attribution.parts for column in columns]
    shares = {
        stage: [math.fsum(part[stage].values()) if stage in part else None for part in parts]
        for stages in parts
        for stage in stages
    }
    return totalled(shares, "All stages", columns) if shares else []


def order_ranges(columns: list[Column]) -> dict[frozenset[str], tuple[float, float]]:
    """Order ranges by a row's inputs. They are a fact of the forecast, so any method's will do."""
    rows = (row for column in columns for row in column.attribution.inputs)
    return {
        frozenset(row.inputs): row.order_range for row in rows if row.order_range and row.changed
    }


def _between(
    record: Record, moves: list[Line], residuals: Sequence[float | None], columns: list[Column]
) -> list[Line]:
    before = _line("total", record.labels[0], columns, [c.before for c in columns])
    after = _line("total", record.labels[1], columns, [c.after for c in columns])
    gap = _line("gap", "Gap", columns, [c.gap for c in columns])
    to_reference = _adjustment(TO_REFERENCE, columns, [c.to_reference for c in columns])
    moves = [*to_reference, *moves, *_adjustment(RESIDUAL, columns, residuals)]
    return [before, *moves, gap, after]


def _node_lines(node: Node, columns: list[Column], depth: int) -> list[Line]:
    rows = [column.matching(node.row, node.path) for column in columns]
    values = [c.of(row.contribution) if row else None for c, row in zip(columns, rows, strict=True)]
    line = _line("group" if node.path else "input", node.label, columns, values, depth, rows)
    inner = [each for child in node.children for each in _node_lines(child, columns, depth + 1)]
    return [line, *inner]


def _adjustment(label: str, columns: list[Column], values: Sequence[float | None]) -> list[Line]:
    known = any(value is not None for value in values)
    return [_line("adjustment", label, columns, values)] if known else []


def _line(
    kind: Kind,
    label: str,
    columns: list[Column],
    values: Sequence[float | None],
    depth: int = 0,
    rows: Sequence[Row | None] = (),
) -> Line:
    texts = []
    for place, (column, value) in enumerate(zip(columns, values, strict=True)):
        if rows and (row := rows[place]) and not row.changed:
            texts.append("unchanged")
        else:
            texts.append(
                "" if value is None else column.figures.text(value, signed=kind != "total")
            )
    return Line(kind, label, depth, texts, values, list(rows))
