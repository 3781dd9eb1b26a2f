"""Where a study puts its inputs in a run's workspace, and where it looks for results."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Self

from ....errors import StudyError
from ....workers.hybrids.arguments import Argument, Code, Whole
from ....workers.hybrids.files.folder import Folder
from ....workers.identity.source.imports import lies_in
from ..spec import FORECAST, Spec


@dataclass(frozen=True)
class Places:
    given: dict[str, str]
    """By input, or by the stage whose result later stages are given as a file."""
    outputs: dict[str, str]
    """By stage."""

    @classmethod
    def of(cls, spec: Spec) -> Self:
        stages = spec.stages | ({} if spec.forecast.workbook else {FORECAST: spec.forecast})
        outputs = {name: one.output for name, one in stages.items() if isinstance(one.output, str)}
        inputs = {name: one.place for name, one in spec.inputs.items() if one.place}
        results = {
            name: place
            for name, one in spec.stages.items()
            if (place := one.place or (name not in spec.forecast.sum and outputs.get(name)))
        }
        return cls(inputs | results, outputs)

    @property
    def paths(self) -> list[str]:
        return list(dict.fromkeys([*self.given.values(), *self.outputs.values()]))

    def of_stage(self, stage: str, parameters: Mapping[str, str]) -> dict[str, str]:
        """By parameter, for those of its needs that are placed."""
        own = {need: place for need, place in self.given.items() if need in parameters}
        _check_apart(own, self.outputs.get(stage))
        return {parameters[need]: place for need, place in own.items()}

    def vacated(self, folder: Path, arguments: Mapping[str, Argument]) -> tuple[Path, ...]:
        """What no workspace gets a copy of, so that no run can find an old input or result."""
        paths = [path for path in self.paths if path != "."]
        for name in (name for name, place in self.given.items() if place == "."):
            argument = arguments.get(name)
            sides = (*argument.starts, argument.after) if isinstance(argument, Whole) else [None]
            for side in sides:
                if not isinstance(side, Folder):
                    raise StudyError(f'Only a folder can have the place ".". Give {name} a path.')
                paths += side.top_entries
        return tuple(folder / path for path in dict.fromkeys(paths))

    def inside(self, name: str) -> list[str]:
        """The other paths that lie in an input's place, from there."""
        if name not in self.given:
            return []
        top = PurePosixPath(self.given[name])
        below = (path for path in map(PurePosixPath, self.paths) if top in path.parents)
        return [str(path.relative_to(top)) for path in below]


def check_not_imported(codes: Iterable[Code], placed: tuple[Path, ...]) -> None:
    """Objects are made once, from today's files, and would not follow the placed versions."""
    for snapshot in (snapshot for code in codes for snapshot in code.snapshots):
        for path in (snapshot.origins[name] for name in snapshot.contents):
            if lies_in(path, placed):
                raise StudyError(
                    f"{path} is placed anew for each run, and a Python input, or a function that "
                    "was handed over as an object, has imported it already. Import it only in a "
                    'forecast that is named by its file, like python = "model.py:forecast".'
                )


def _check_apart(places: dict[str, str], output: str | None) -> None:
    owners: dict[str, str] = {}
    for name, place in places.items():
        if (other := owners.setdefault(place.casefold(), name)) != name:
            raise StudyError(f"{other} and {name} both have the place {place}. Give one another.")
    if output and (name := owners.get(output.casefold())):
        raise StudyError(
            f"Its output is {output}, where {name} is placed, so that could be taken for its "
            "result. Have it write to another file."
        )
