"""What the record says of a forecast's rows: the few that matter most, and sums by column."""

from typing import Literal

import pyarrow as pa
from pydantic import BaseModel, ConfigDict, PrivateAttr

from .row_figures import RowFigures

Status = Literal["stayed", "new", "exited"]


class _Data(BaseModel):
    model_config = ConfigDict(frozen=True, ser_json_inf_nan="strings")


class LeadingRow(_Data):
    key: str | None
    """The row's key, or None if the study does not show keys."""
    status: Status
    labels: list[str]
    """The row's value in each column of the breakdowns."""
    before: float
    after: float
    contribution: float


class Leaders(_Data):
    """The rows that one input moved most, up or down."""

    input: str
    rows: list[LeadingRow]
    moved: int
    """How many rows it moved at all."""
    gross: float
    """The sum of those moves, whatever their signs."""
    half: int
    """The fewest rows that carry half of `gross`."""


class Segment(_Data):
    label: str
    rows: int
    before: float
    after: float
    contributions: list[float]
    """By the attribution's inputs."""
    half_widths: list[float] | None


class Breakdown(_Data):
    column: str
    segments: list[Segment]


class RowSummary(_Data):
    """One method's answer for the rows. Every row's figures are in a file that it names."""

    table: str
    key: list[str]
    count: int
    """How many rows are in before, in after or in both."""
    books: float
    """The rows that the method's runs evaluated, over the mean length of the two tables."""
    estimated: bool
    """Whether a row's contributions are estimates."""
    leaders: list[Leaders]
    """Empty, like `breakdowns`, for a method that attributes only the total."""
    breakdowns: list[Breakdown]
    every_row: str | None
    """The SHA-256 of that file, which is Arrow and is kept beside the store."""
    evidence: str | None
    """Likewise, of the rows' figures that `verify` needs to replay a method that samples rows."""

    _figures: RowFigures | None = PrivateAttr(None)
    _content: pa.Table | None = PrivateAttr(None)

    @property
    def figures(self) -> RowFigures | None:
        """Every row's figures. None if the record was read back from a store, without its table."""
        return self._figures

    @property
    def content(self) -> pa.Table | None:
        """What `every_row` names. None for a record that was read back, until it is fetched."""
        return self._content

    def attach(self, content: pa.Table, figures: RowFigures | None = None) -> None:
        self._content, self._figures = content, figures
