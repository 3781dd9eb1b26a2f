"""Keep the keys of a study's rows out of what its record says of the inputs."""

import re
from collections.abc import Iterator
from functools import cached_property

import pandas as pd

from ...errors import counted
from ...workers.hybrids.arguments import Argument, Split, Whole
from ...workers.hybrids.book import Book
from ...workers.hybrids.split_table import EXITED, NEW
from ..study.changes import Change

SHORTEST_KEY = 4
"""Shorter ones cannot be told from the other numbers in a sentence."""
MOST_WORDS = 8
_WITHHELD = Change(summary="It changed. The details name rows, and the study does not show keys.")


class HiddenKeys:
    def __init__(self, book: Book) -> None:
        self._book = book

    def change(self, argument: Argument, name: str, change: Change) -> Change:
        """What may be said of a changed input, which is the argument or one of its parts."""
        key = set(self._book.table.key)
        if isinstance(argument, Split) and key & set(argument.table.column_names):
            return Change(summary=_counts(argument, name.removeprefix(f"{argument.name}.")))
        if isinstance(argument, Whole) and isinstance(table := argument.after, pd.DataFrame):
            return _WITHHELD if key & {*table, *table.index.names} else self._checked(change)
        is_number = isinstance(argument, Whole) and isinstance(argument.after, int | float)
        return change if is_number else self._checked(change)

    def warning(self, text: str) -> str:
        """Warnings quote the keys that they give as examples."""

        def hidden(quoted: re.Match[str]) -> str:
            return "'…'" if self._keys.isin(quoted[2].split(" / ")).any() else quoted[0]

        return re.sub(r"(?<!\w)(['\"])(.+?)\1(?!\w)", hidden, text)

    def _checked(self, change: Change) -> Change:
        phrases = {phrase for text in _texts(change.model_dump()) for phrase in _phrases(text)}
        return _WITHHELD if self._keys.isin(phrases).any() else change

    @cached_property
    def _keys(self) -> pd.Series:
        columns = self._book.keys()
        return pd.Series(pd.concat([column.astype(str) for column in columns]))


def _counts(argument: Split, part: str) -> str:
    summary = argument.table.summary()
    if part in (NEW, EXITED):
        return f"{counted(summary[part]['count'], 'row')} {'added' if part == NEW else 'removed'}."
    return " ".join(
        f"{name} changed in {counted(column['rows_changed'], 'row')}."
        for name, column in summary["parts"][part].items()
    )


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)


def _phrases(text: str) -> Iterator[str]:
    """Every run of a few whole words."""
    words = list(re.finditer(r"[^\W_]+", text))
    for place, first in enumerate(words):
        for last in words[place : place + MOST_WORDS]:
            if last.end() - first.start() >= SHORTEST_KEY:
                yield text[first.start() : last.end()]
