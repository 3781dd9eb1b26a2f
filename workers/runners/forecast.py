"""A forecast as a graph of stages, with its arguments: all that a worker needs of a study."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...errors import counted, listing
from ..formats.row_figures import RowOutput
from ..hybrids.arguments import Argument, Code, Split
from ..runs import Run
from .command import Command


@dataclass(frozen=True)
class Stage:
    name: str
    code: Code
    """Its function, or the files that its command uses."""
    needs: dict[str, tuple[str, ...] | None]
    """The arguments that it receives: all of one (None), or some parts of a split table."""
    upstream: tuple[str, ...]
    parameters: dict[str, str]
    """The name by which it knows each of those arguments and stages."""
    command: Command | None = None
    manual: bool = False
    gradient: Code | None = None
    summed: bool = True
    """Its result is the forecast, or a part of the sum, and so must be numbers."""
    kept: bool = False
    """Its result is kept for other stages to read."""
    watched: bool = False
    """Report the files that it reads without declaring them."""
    timeout: float | None = None
    retries: int = 0
    cpus: float = 1.0
    memory: int = 0
    rows: RowOutput | None = None
    """Its result is a figure for each row of a table."""


@dataclass(frozen=True)
class Forecast:
    study: str
    stages: dict[str, Stage]
    """Each after those that it needs."""
    arguments: dict[str, Argument]
    inputs: tuple[str, ...]
    """The names of the inputs, by position."""
    continuous: int = 0
    """The inputs, as bits, whose derivatives the gradient function must give."""

    def arguments_of(self, stage: Stage) -> list[Argument]:
        """What a stage receives, cut down to what it needs."""
        found = []
        for name, parts in stage.needs.items():
            argument = self.arguments[name]
            found.append(
                argument.only(parts) if parts and isinstance(argument, Split) else argument
            )
        return found

    def describe(self, run: Run) -> str:
        text = describe(run, self.inputs)
        if run.gradient:
            return f"gradient with {text}"
        return f"{run.stage} with {text}" if len(self.stages) > 1 else text


def describe(run: Run, inputs: Sequence[str], most: int = 6) -> str:
    """Which inputs a run switches, for people to read."""
    moved = [name for place, name in enumerate(inputs) if run.switched >> place & 1]
    moved += [f"{inputs[place]} at {fraction:.4g}" for place, fraction in run.between]
    text = f"{listing(moved, most) or 'nothing'} switched"
    if run.rows:
        return f"{counted(run.rows.count, 'selected row')} and, of the other inputs, {text}"
    return f"{text}, from reference run {run.baseline}" if run.baseline else text
