"""What reports call inputs and methods: the study's own labels, and the names of rules."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from ....estimators.methods import rule_named
from ....workers.hybrids.split_table import EXITED, NEW
from ...audit.record import Attribution, Record, Row

_PARTS = {NEW: "new rows", EXITED: "exited rows"}


class Names:
    """Labels and notes are read from the study as it was written, and so change no key."""

    def __init__(self, record: Record) -> None:
        self._record = record
        written = record.specification.get("inputs")
        self._written: dict[str, Any] = written if isinstance(written, dict) else {}
        self._tables = {one.group: one.table for one in record.structure.inputs if one.table}
        moving: dict[str, set[str]] = {}
        for one in record.structure.inputs:
            if one.table and one.changed:
                moving.setdefault(one.table, set()).add(one.name)
        self._wholes = {frozenset(parts): table for table, parts in moving.items()}
        self._labels = _distinct(dict(self._choices()))
        self._joined = {
            row.name: row.inputs
            for attribution in record.attributions
            for row in attribution.inputs
            if row.name == " + ".join(row.inputs)
        }

    def label(self, name: str) -> str:
        """The label of an input, a split table, or several inputs that were switched as one."""
        return " + ".join(self._labels.get(one, one) for one in self._joined.get(name, [name]))

    def group(self, path: tuple[str, ...]) -> str:
        return self.label(path[-1]) if path in self._tables else path[-1]

    def row(self, row: Row) -> str:
        """The label of an input's or a group's row."""
        is_group = row.name == "/".join(row.group) and row.inputs != (row.name,)
        return self.group(row.group) if is_group else self.label(row.name)

    def path(self, path: tuple[str, ...]) -> str:
        return "/".join([*path[:-1], self.group(path)]) if path else ""

    def note(self, name: str) -> str:
        """The note on an input or a split table."""
        said = self._said(name, "note")
        if isinstance(said, dict):  # a chain's, by period
            return " ".join(" ".join(f"{period}: {note}" for period, note in said.items()).split())
        return said

    def notes_on(self, row: Row, is_open: bool) -> str:
        """The note of a table that the row is the whole of, and if it is closed, its inputs'."""
        whole = self._wholes.get(frozenset(row.inputs))
        names = [*([whole] if whole else []), *(() if is_open else row.inputs)]
        notes = {name: self.note(name) for name in names if self.note(name)}
        if len(row.inputs) == 1 or list(notes) == [whole]:
            return " ".join(notes.values())
        return " ".join(f"{self.label(name)}: {note}" for name, note in notes.items())

    def method(self, attribution: Attribution) -> str:
        """The name of its rule, with the method if another one follows the same rule."""
        title = rule_named(attribution.rule).title
        alike = [one for one in self._record.attributions if one.rule == attribution.rule]
        if len(alike) < 2:
            return title
        is_clear = [one.method for one in alike].count(attribution.method) == 1
        return f"{title} ({attribution.method if is_clear else attribution.name})".replace("_", " ")

    def _said(self, name: str, key: str) -> Any:
        written = self._written.get(name)
        said = written.get(key) if isinstance(written, dict) else None
        return (
            said if isinstance(said, dict) else "" if said is None else " ".join(str(said).split())
        )

    def _choices(self) -> Iterator[tuple[str, list[str]]]:
        """Each name with its possible labels, from the shortest to the longest."""
        for table in self._tables.values():
            label = self._said(table, "label") or table
            yield table, [label, f"{label} ({table})"]
        for one in self._record.structure.inputs:
            labels = [self._said(one.name, "label") or one.name]
            if one.table:
                part, whole = one.name[len(one.table) + 1 :], self._said(one.table, "label")
                own = str((self._said(one.table, "labels") or {}).get(part, ""))
                labels = [f"{whole}: {_PARTS.get(part, part)}" if whole else one.name]
                labels = [own, f"{whole or one.table}: {own}"] if own else labels
            yield one.name, [*labels, f"{labels[0]} ({one.name})"]


def _distinct(choices: dict[str, list[str]]) -> dict[str, str]:
    """The shortest label of each that no other shares."""
    counts = Counter(label for labels in choices.values() for label in labels)
    return {
        name: next((one for one in labels if counts[one] == 1 or one == name), labels[-1])
        for name, labels in choices.items()
    }
