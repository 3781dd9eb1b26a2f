"""A study without its content: all that decides which hybrids are asked for, and how they add up.

It is kept in the audit record, so `verify` can replay a study that it cannot load.
"""

from collections.abc import Sequence
from typing import Any

from pydantic import BaseModel, ConfigDict


class Input(BaseModel):
    """What a result reports on: one of the forecast's arguments, or a part of a split table."""

    model_config = ConfigDict(frozen=True)

    name: str
    group: tuple[str, ...] = ()
    table: str | None = None
    """The split table that it is a part of, which is also its innermost group."""
    changed: bool = True
    referenced: bool = False
    """Whether one of Gradient SHAP's reference runs gives it another value."""
    obstacle: str | None = None
    """Why it cannot be interpolated, or None if it can."""

    @property
    def is_remainder(self) -> bool:
        """The columns of a split table that no part names, which count only if they changed."""
        return self.name == f"{self.table}.other"


class RowLayout(BaseModel):
    """The table whose rows each have a figure. Inputs go by their position in the study."""

    model_config = ConfigDict(frozen=True)

    table: str
    independent: bool
    before: int
    after: int
    new_rows: int
    """How many rows each side has, and how many only after has."""
    inputs: list[int]
    parts: list[int]
    """The inputs that change columns, in the order of the bits of a row's kind."""
    new: int
    exited: int
    chunks: list[list[tuple[int, int]]]
    """If the rows are independent: by chunk, each kind of row that it has, and how many."""

    @property
    def input_bits(self) -> int:
        return sum(1 << position for position in self.inputs)

    @property
    def book(self) -> float:
        """The rows in one book, which makes the two ends cost two."""
        return (self.before + self.after) / 2


class Structure(BaseModel):
    model_config = ConfigDict(frozen=True)

    inputs: list[Input]
    """An input's position here is its bit in a run's `switched`."""
    parts: dict[str, list[int]]
    """The stages whose sum is the forecast, and the positions of the inputs that reach each."""
    methods: dict[str, dict[str, Any]]
    """Each method's options, seeds included."""
    together: list[list[str]] = []
    requires: dict[str, list[str]] = {}
    headline: str | dict[str, str] | None = None
    missing_is_zero: bool = False
    has_gradient: bool = False
    accepted: tuple[float, float] | None = None
    """The booked figures, if they stand in for the before and after runs."""
    rows: RowLayout | None = None

    @property
    def changed(self) -> int:
        """The inputs that changed, as bits."""
        return sum(one.changed << place for place, one in enumerate(self.inputs))


def joined(steps: Sequence[Structure]) -> Structure:
    """The structure of a whole chain. An input has changed if it did in any step."""
    found: dict[str, Input] = {}
    for one in (one for step in steps for one in step.inputs):
        earlier = found.get(one.name, one)
        moves = {
            "changed": earlier.changed or one.changed,
            "referenced": earlier.referenced or one.referenced,
        }
        found[one.name] = earlier.model_copy(update=moves)
    # An argument's parts stay together, though some may first appear in a later step.
    arguments = list(dict.fromkeys(one.table or one.name for one in found.values()))
    inputs = sorted(found.values(), key=lambda one: arguments.index(one.table or one.name))
    places = {one.name: place for place, one in enumerate(inputs)}
    first, last = steps[0], steps[-1]
    parts = {
        part: sorted({places[step.inputs[n].name] for step in steps for n in step.parts[part]})
        for part in first.parts
    }
    accepted = first.accepted and last.accepted and (first.accepted[0], last.accepted[1])
    return first.model_copy(update={"inputs": inputs, "parts": parts, "accepted": accepted})
