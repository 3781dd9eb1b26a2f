"""A description of a change, as the record keeps it."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

from pydantic import BaseModel

from .text import cut, percent_change, told_apart

MOST_DETAILS = 24
MOST_POINTS = 120
"""A longer run of numbers is summarised, not drawn."""
NOT_COMPARED = "The two could not be compared."
_MOST_SENTENCES = 6


class Detail(BaseModel):
    """One entry, line or statistic of a column that differs."""

    name: str
    before: str
    after: str
    percent: float | None = None


class Curve(BaseModel):
    """A short run of numbers in order, such as a scenario variable by quarter. None is a blank."""

    name: str
    before: list[float | None]
    after: list[float | None]
    labels: list[str] = []
    """A label for each point, if the input has them."""


class Change(BaseModel):
    before: str = ""
    after: str = ""
    percent: float | None = None
    summary: str = ""
    details: list[Detail] = []
    curves: list[Curve] = []
    commits: list[str] = []


Findings: TypeAlias = Iterator[Detail | Curve | str]
"""A string is a sentence of the summary."""


def collected(findings: Iterable[Detail | Curve | str]) -> Change:
    """Keep only the first findings. They come from a generator, so the rest cost nothing."""
    try:
        first = list(itertools.islice(findings, MOST_DETAILS + 1))
    except Exception:  # A value may hold anything, and must not cost a finished study its result.
        return Change(summary=NOT_COMPARED)
    kept = first[:MOST_DETAILS]
    sentences = list(dict.fromkeys(item for item in kept if isinstance(item, str)))
    if first[MOST_DETAILS:] or sentences[_MOST_SENTENCES:]:
        sentences[_MOST_SENTENCES:] = ["Only the first differences are shown."]
    return Change(
        summary=" ".join(sentences),
        details=[item for item in kept if isinstance(item, Detail)],
        curves=[item for item in kept if isinstance(item, Curve)],
    )


def detail(name: str, before: Any, after: Any) -> Iterator[Detail]:
    """Yield one detail if the two values read differently, and otherwise nothing."""
    old, new = told_apart(before, after)
    if old != new:
        yield Detail(name=cut(name), before=old, after=new, percent=percent_change(before, after))
