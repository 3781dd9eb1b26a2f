"""The drivers that the first page has room for, with their notes, and those that offset."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from ...audit.record import Attribution, Record
from .names import Names
from .statement import Column, Line, Node, drivers, statement
from .text import wrap

_LARGE_OFFSET = 0.2
"""As a share of the largest driver."""
_MOST_OFFSETS = 2
"""Groups in the sentence, and rises and falls in each."""
_LABEL_WIDTH, _NOTE_WIDTH, _LONGEST_NOTE = 34, 56, 5 * 56 - 20
_FURTHER_LINE = 0.8
"""The height of a row's second line of text, in rows."""


class Offset(NamedTuple):
    group: Node
    rises: list[Node]
    falls: list[Node]


@dataclass(frozen=True)
class KeyDrivers:
    lines: list[Line]
    """From before to after."""
    notes: list[str]
    """For each line."""
    is_partial: bool
    """Whether some group is shown with only some of what changed in it."""


def offsets(record: Record, attribution: Attribution) -> list[Offset]:
    """The drivers whose net figure hides large rises and large falls, largest first."""
    nodes, found = drivers(record, attribution), []
    least = _LARGE_OFFSET * max((abs(_amount(node)) for node in nodes), default=0)
    for node in nodes:
        leaves = [path[-1] for path in _descendants(node) if not path[-1].children]
        for inner in (leaves, node.children):  # many small inputs may offset only as subgroups
            ranked = sorted(inner, key=lambda each: -abs(_amount(each)))
            rises = [each for each in ranked if _amount(each) > least][:_MOST_OFFSETS]
            falls = [each for each in ranked if _amount(each) < -least][:_MOST_OFFSETS]
            if rises and falls:
                found.append(Offset(node, rises, falls))
                break
    return sorted(found, key=_cancelled, reverse=True)[:_MOST_OFFSETS]


def key_drivers(record: Record, column: Column, room: float) -> KeyDrivers:
    """The largest drivers, opened to their inputs for as long as `room` rows hold them."""
    names, nodes = Names(record), drivers(record, column.attribution)
    changes = _plain_changes(record)

    def note(node: Node) -> str:
        return clipped(names.notes_on(node.row, bool(node.children))) or changes.get(
            node.row.name, ""
        )

    def height(node: Node) -> float:
        count = max(len(wrap(node.label, _LABEL_WIDTH)), len(wrap(note(node), _NOTE_WIDTH)))
        return 1 + (count - 1) * _FURTHER_LINE

    ranked = sorted(nodes, key=lambda node: -abs(_amount(node)))
    room -= sum(map(height, ranked))
    folded: list[Node] = []
    while room < bool(folded) and len(ranked) > 1:
        folded.append(ranked.pop())
        room += height(folded[-1])
    room -= bool(folded)

    shown = set(map(id, ranked))
    found = offsets(record, column.attribution)
    offsetting = {id(node.row) for offset in found for node in offset.rises + offset.falls}

    def rank(path: tuple[Node, ...]) -> tuple[bool, bool, float]:
        node = path[-1]
        has_note = bool(names.notes_on(node.row, bool(node.children)))
        return id(node.row) not in offsetting, not has_note, -abs(_amount(node))

    paths = [path for node in ranked for path in _descendants(node)]
    for path in sorted(paths, key=rank):
        added = [node for node in path if id(node) not in shown]
        if (needed := sum(map(height, added))) <= room:
            shown.update(map(id, added))
            room -= needed

    def pruned(node: Node) -> Node:
        return replace(node, children=[pruned(n) for n in node.children if id(n) in shown])

    kept = [node for node in nodes if id(node) in shown]
    lines = statement(record, [*map(pruned, kept)], [column])
    by_row = {id(node.row): note(node) for node in [*kept, *(path[-1] for path in paths)]}
    if folded:
        rest = math.fsum(map(_amount, folded))
        texts = [column.figures.text(rest, signed=True)]
        last = max(place for place, line in enumerate(lines) if line.rows)
        lines.insert(
            last + 1, Line("input", f"{len(folded):,} smaller, together", 0, texts, [rest])
        )
    notes = [by_row.get(id(line.rows[0]), "") if line.rows else "" for line in lines]
    is_partial = any(id(path[-1]) not in shown for path in paths)
    return KeyDrivers(lines, notes, is_partial)


def clipped(note: str) -> str:
    """A long note is given in full beside what changed."""
    return note if len(note) <= _LONGEST_NOTE else note[:_LONGEST_NOTE].rstrip() + "…"


def _amount(node: Node) -> float:
    return node.row.contribution[0]


def _cancelled(offset: Offset) -> float:
    return min(_amount(offset.rises[0]), -_amount(offset.falls[0]))


def _descendants(node: Node) -> Iterator[tuple[Node, ...]]:
    """The way down to each that changed."""
    for child in (child for child in node.children if child.row.changed):
        yield (child,)
        yield from ((child, *path) for path in _descendants(child))


def _plain_changes(record: Record) -> dict[str, str]:
    """What stands in for the note of an input that is a single number or word."""
    changes = ((one.name, one.change) for one in record.inputs)
    return {
        name: f"From {change.before} to {change.after}"
        for name, change in changes
        if change.before != change.after and len(change.before + change.after) < 44
        if not (change.summary or change.details or change.curves)
    }
