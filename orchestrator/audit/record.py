"""The audit record of a finished study: all that a result, a report or a validator reads."""

from typing import Any

from pydantic import BaseModel, ConfigDict

from ...estimators.game import Rule
from ..planning.outputs import Outputs
from ..study.changes import Change
from ..study.spec import Basis
from ..study.structure import Structure
from ..study.units import Units
from .movements import RollForward
from .row_record import RowSummary

CHAIN_FORMAT = 2
"""The format of a record with steps or rows. It keeps an earlier release from trying to verify
one."""


class _Data(BaseModel):
    model_config = ConfigDict(frozen=True, ser_json_inf_nan="strings")


class Row(_Data):
    """One line of an attribution: an input, several that were switched as one, or a group."""

    name: str
    group: tuple[str, ...]
    """The groups above an input, outermost first. For a group, its own path."""
    inputs: tuple[str, ...]
    changed: bool
    contribution: list[float]
    """By output."""
    standard_error: list[float] | None = None
    half_width: list[float] | None = None
    """The half-width of the 95% interval, by output. None when nothing was sampled."""
    order_range: tuple[float, float] | None = None
    """An input's least and greatest headline contribution over all walk orders, when known."""


class BetweenGroups(_Data):
    """What Owen's runs show of the outermost groups and ungrouped inputs, each switched as one."""

    order_ranges: dict[str, tuple[float, float]]
    interactions: list[tuple[str, str, float]]


class Attribution(_Data):
    """One method's answer."""

    name: str
    """The method's name in the study."""
    method: str
    """What produced it, which for `auto` is the method that it chose."""
    rule: Rule
    sampled: bool = False
    """Whether chance had a part. It has none if the budget covered every hybrid."""
    before: list[float]
    after: list[float]
    reference: list[float] | None
    """By output, where the contributions start from, if that is not the before run."""
    inputs: list[Row]
    """In the study's order, or for a walk in the walk's. Unchanged inputs have zeros."""
    groups: list[Row]
    """At every depth, each before those inside it, named by path: "Models/Credit"."""
    parts: dict[str, dict[str, float]]
    """For a sum of several stages: by stage, each input's contribution to its headline."""
    interactions: list[tuple[str, str, float]]
    """The Shapley interaction index of each pair of inputs, largest first, when known."""
    between_groups: BetweenGroups | None = None
    runs_needed: int
    tolerance: float | None
    tolerance_met: bool | None
    convergence: list[tuple[int, float]]
    """Runs so far against the widest 95% half-width (for an integral, the residual's size)."""
    notes: list[str]
    design: dict[str, Any]
    """Sampled orders, weights or draws."""
    rows: RowSummary | None = None
    """The summary by row, if the forecast has rows. In a sum of steps, only the steps have one."""


class InputRecord(_Data):
    name: str
    group: tuple[str, ...]
    changed: bool
    digests: tuple[str, str]
    """The digests of its before and after content. The parts of a split table share the table's."""
    change: Change


class StageRecord(_Data):
    """A stage, or the whole forecast, which is then named "forecast"."""

    name: str
    runs_as: str
    """The function, the command, or "manual"."""
    version: str | None
    identity: str
    files: dict[str, str]
    """The SHA-256 of each file that its identity covers."""
    runs: int
    seconds: float
    """The computing time of those runs, whenever they were made."""
    hosts: dict[str, int]
    """How many runs each host made. Values from a run sheet count under "imported"."""
    libraries: dict[str, list[str]] = {}
    """The libraries that it imported, with the versions that made its runs. Release 1.0 kept
    none."""
    process: str | None = None
    """The process that made its last runs: "fresh", "reused", or "caller" for the caller's own."""
    process_reason: str | None = None


class Record(_Data):
    format: int = 1
    study: str
    labels: tuple[str, str]
    units: Units
    finished: str
    """When the last of its runs ended, in ISO 8601 (UTC)."""
    specification: dict[str, Any]
    """The study as it was written, without its store."""
    versions: dict[str, str]
    booked: tuple[float | None, float | None]
    """The booked before and after figures, if the study gives them. `structure.accepted` says
    whether they were taken as known; otherwise the runs tied out against them."""
    structure: Structure
    inputs: list[InputRecord]
    stages: list[StageRecord]
    outputs: Outputs
    attributions: list[Attribution]
    runs_needed: int
    runs_digest: str
    """A digest of every run's key and value, which ties a bundle's runs to this record."""
    warnings: list[str] = []
    books: float | None = None
    """What all methods' runs cost, if the forecast has rows. `books_in` adds up a chain's."""
    rollforward: RollForward | None = None
    basis: Basis | None = None
    """How the whole is attributed, if the study has `periods`."""
    steps: list["Record"] = []
    """With more than two periods, the ordinary record of each period against the next."""


def books_in(record: Record, method: str | None = None) -> float | None:
    """The cost of one method's runs, or of all. Each step of a chain counts its own two ends."""
    if record.structure.rows is None:
        return None
    steps = record.steps + [record] * (record.basis == "end_to_end" or not record.steps)
    if method is None:
        return sum(step.books or 0.0 for step in steps)
    answers = (one for step in steps for one in step.attributions if one.name == method)
    return sum(one.rows.books for one in answers if one.rows)
