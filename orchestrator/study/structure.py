"""A study without its content: all that decides which hybrids are asked for, and how they add up.

It is kept in the audit record, so `verify` can replay a study that it cannot load.
"""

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

    @property
    def changed(self) -> int:
        """The inputs that changed, as bits."""
        return sum(one.changed << place for place, one in enumerate(self.inputs))
