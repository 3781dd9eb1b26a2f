"""The drivers that the first page has room for, with their notes, and those that offset."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ...audit.record import Attribution, Record
from .names import Names
from .statement import Column, Kind, Line, Node, drivers, statement
from .text import wrap

_MOST_OFFSETS = 2
"""Groups in the sentence, and rises and falls in each."""
_LARGEST_INPUTS = 2
"""This many of the largest inputs get a line before any input gets one for its note."""
_MOST_TRIED = 60
_LABEL_WIDTH, _NOTE_WIDTH, _LONGEST_NOTE = 34, 56, 5 * 56 - 20
_FURTHER_LINE = 0.9
"""The height of a row's second line of text, in rows."""


class Offset(NamedTuple):
    group: Node
    rises: list[Node]
    falls: list[Node]


class KeyDriver(NamedTuple):
    line: Line
    note: str = ""


def offsets(record: Record, attribution: Attribution) -> list[Offset]:
    """The drivers whose net figure hides large rises and large falls, largest first."""
    nodes, found = drivers(record, attribution), []
    largest = max(map(_size, nodes), default=0)
    gap = abs(attribution.after[0] - attribution.before[0])
    # Large beside the largest driver, or beside the gap unless that is next to nothing.
    least = min(largest / 5, max(gap / 2, largest / 20))
    for node in nodes:
        leaves = [path[-1] for path in _descendants(node) if not path[-1].children]
        for inner in (leaves, node.children):  # many small inputs may offset only as subgroups
            ranked = sorted(inner, key=_size, reverse=True)
            rises = [each for each in ranked if _amount(each) > least][:_MOST_OFFSETS]
            falls = [each for each in ranked if _amount(each) < -least][:_MOST_OFFSETS]
            if rises and falls:
                found.append(Offset(node, rises, falls))
                break
    return sorted(found, key=_cancelled, reverse=True)[:_MOST_OFFSETS]


def key_drivers(record: Record, column: Column, room: float) -> list[KeyDriver]:
    """The lines from before to after, with as many groups and inputs as fit in `room` rows.

    What is left out of a group shares one line, so the lines always add up.
    """
    names, nodes = Names(record), drivers(record, column.attribution)
    changes = _plain_changes(record)

    def own_note(node: Node) -> str:
        return clipped(names.notes_on(node.row, bool(node.children)))

    def driver(kind: Kind, label: str, depth: int, amount: float, note: str = "") -> KeyDriver:
        text = column.figures.text(amount, signed=True)
        return KeyDriver(Line(kind, label, depth, [text], [amount]), note)

    def listed(members: list[Node], shown: set[int], depth: int = 0) -> Iterator[KeyDriver]:
        rest = [node for node in members if id(node) not in shown]
        if depth and len(rest) == len(members):
            return
        for node in members:
            if id(node) in shown or len(rest) == 1:
                note = own_note(node) or changes.get(node.row.name, "")
                kind = "group" if node.path else "input"
                yield driver(kind, node.label, depth, _amount(node), note)
                yield from listed(_changed(node), shown, depth + 1)
        if len(rest) > 1:
            label = f"{len(rest):,} {'others' if depth else 'smaller'}, together"
            yield driver("input", label, depth, math.fsum(map(_amount, rest)))

    def fits(shown: set[int]) -> bool:
        return sum(map(_height, listed(nodes, shown))) <= room

    shown: set[int] = set()
    for node in sorted(nodes, key=_size, reverse=True):
        if shown and not fits(shown | {id(node)}):
            break
        shown.add(id(node))

    paths = [(node, *path) for node in nodes if id(node) in shown for path in _descendants(node)]
    paths.sort(key=lambda path: -_size(path[-1]))
    found = offsets(record, column.attribution)
    offsetting = {id(node.row) for offset in found for node in offset.rises + offset.falls}
    paths[_LARGEST_INPUTS:] = sorted(
        paths[_LARGEST_INPUTS:],
        key=lambda path: (not own_note(path[-1]), id(path[-1].row) not in offsetting),
    )
    for path in paths[:_MOST_TRIED]:
        if fits(wider := shown | set(map(id, path))):
            shown = wider

    ends = [KeyDriver(line) for line in statement(record, [], [column])]
    start = 1 + (column.to_reference is not None)
    return [*ends[:start], *listed(nodes, shown), *ends[start:]]


def clipped(note: str) -> str:
    """A long note is given in full beside what changed."""
    return note if len(note) <= _LONGEST_NOTE else note[:_LONGEST_NOTE].rstrip() + "…"


def _amount(node: Node) -> float:
    return node.row.contribution[0]


def _size(node: Node) -> float:
    return abs(_amount(node))


def _changed(node: Node) -> list[Node]:
    return [child for child in node.children if child.row.changed]


def _height(driver: KeyDriver) -> float:
    """How many rows of the table it takes up, once its texts are wrapped."""
    texts = (driver.line.label, _LABEL_WIDTH), (driver.note, _NOTE_WIDTH)
    return 1 + (max(len(wrap(*text)) for text in texts) - 1) * _FURTHER_LINE


def _cancelled(offset: Offset) -> float:
    return min(_amount(offset.rises[0]), -_amount(offset.falls[0]))


def _descendants(node: Node) -> Iterator[tuple[Node, ...]]:
    """The way down to each that changed."""
    for child in _changed(node):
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
