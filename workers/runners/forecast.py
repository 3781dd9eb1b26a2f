"""A forecast as a graph of stages, with its arguments: all that a worker needs of a study."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ...errors import counted, listing
from ..formats.row_figures import RowOutput
from ..hybrids.arguments import Argument, Code, Whole
from ..identity.callables import InMemoryCode
from ..identity.source.code import Source
from ..runs import Run
from .kinds.runner import Runner


@dataclass(frozen=True)
class Stage:
    name: str
    runner: Runner
    needs: dict[str, tuple[str, ...] | None]
    """The arguments that it receives: all of one (None), or some parts of a split table."""
    upstream: tuple[str, ...]
    parameters: dict[str, str]
    """The name by which it knows each of those arguments and stages."""
    manual: bool = False
    gradient: Runner | None = None
    summed: bool = True
    """Whether its result is the forecast, or a part of the sum, and so must be numbers."""
    kept: bool = False
    """Whether its result is kept for other stages to read."""
    is_read: bool = False
    """Another stage reads its result."""
    lasting: bool = False
    """Whether its values outlast the study, and so must be tied to the files that it reads."""
    listed: Source | None = None
    """The files under `code`, for a function in memory."""
    check: bool = True
    process: str = "auto"
    timeout: float | None = None
    retries: int = 0
    cpus: float = 1.0
    memory: int = 0
    rows: RowOutput | None = None
    """Set if its result is a figure for each row of a table."""
    places: dict[str, str] = field(default_factory=dict)
    """By parameter, where in the workspace it expects an input or an earlier stage's result."""
    output: str | None = None
    """Where it leaves its own."""

    @property
    def code(self) -> Code:
        return self.runner.code


@dataclass(frozen=True)
class Forecast:
    study: str
    stages: dict[str, Stage]
    """The stages, each after those that it needs."""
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
                argument if not parts or isinstance(argument, Whole) else argument.only(parts)
            )
        return found

    def code_of(self, stage: Stage) -> list[Code]:
        """All the user's code that a stage's runs load: its own, and that of its inputs."""
        wholes = [one for one in self.arguments_of(stage) if isinstance(one, Whole)]
        values = [value for one in wholes for value in (*one.starts, one.after)]
        own = [stage.code, stage.gradient and stage.gradient.code, stage.listed]
        return [one for one in (*own, *values) if isinstance(one, Code)]

    def holds_objects(self, stage: Stage) -> bool:
        """Whether it runs, or is given, something that was handed over from Python."""
        codes = self.code_of(stage)
        uses_workspace = stage.runner.takes_files or stage.places or stage.output
        return not uses_workspace and any(isinstance(c, InMemoryCode) for c in codes)

    def only(self, stages: dict[str, Stage]) -> "Forecast":
        needed = {name for stage in stages.values() for name in stage.needs}
        return replace(self, stages=stages, arguments={n: self.arguments[n] for n in needed})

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
