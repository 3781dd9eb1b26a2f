"""A forecast that is a Python function, named in a study or handed over as an object."""

import importlib
import inspect
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any, Self

from ....errors import StudyError, listing, suggestion
from ...hybrids.arguments import Code, loaded
from ...identity.callables import InMemoryCode
from ...identity.source.code import Source
from ...identity.source.namespace import Modules
from ...runs import BadRun
from .runner import Call, Declared, Runner


@dataclass
class PythonRunner(Runner):
    code: Code
    name: str
    is_placed: bool = False
    """Whether its own file is a part of an input, and so is there only once a run has begun."""
    _function: Callable[..., Any] | None = None

    @classmethod
    def of(cls, setting: Any, declared: Declared) -> Self:
        """With no function at all it stands for a manual forecast, and is never called."""
        if callable(setting):
            name = getattr(setting, "__qualname__", type(setting).__name__)
            return cls(InMemoryCode.of(setting, vouched=declared.has_version), name)
        is_placed = bool(setting) and _is_placed(setting.rpartition(":")[0], declared)
        target = None if is_placed else setting
        code = Source.read(declared.folder, target, declared.listed, declared.placed)
        return cls(code, setting or "manual", is_placed)

    @property
    def runs_as(self) -> str:
        return self.name

    @property
    def identity(self) -> str | None:
        return self.name if self.is_placed else None

    def takes(self, name: str) -> bool:
        if self._function:
            return name in inspect.signature(self._function).parameters
        return bool((parameters := self.code.parameters()) and name in parameters.names)

    def check_parameters(self, given: Sequence[str]) -> None:
        if (parameters := self.code.parameters()) is None:
            return
        for name in given:
            if name not in parameters.names and not parameters.takes_any:
                free = [known for known in parameters.names if known not in given]
                advice = "Add that parameter, or remove the input."
                raise StudyError(
                    f"Inputs go by keyword, and the function has no parameter {name!r}. "
                    f"{suggestion(name, free) if free else advice}"
                )
        if missing := [name for name in parameters.required if name not in given]:
            raise StudyError(
                f"The function requires {listing(missing)}, which it does not receive. Make that "
                "an input (with stages, one that it `needs`), or give the parameter a default."
            )

    def load(self, modules: Modules) -> None:
        self._function = _imported(self.name) if self.is_placed else loaded(self.code, modules)

    def call(self, call: Call) -> Any:
        assert self._function is not None
        return self._function(**call.values)


def _is_placed(module: str, declared: Declared) -> bool:
    if module.endswith(".py"):
        return declared.is_placed(module)
    path = module.replace(".", "/")
    is_package = any(place.name == module.partition(".")[0] for place in declared.placed)
    is_own = (declared.folder / f"{path}.py").is_file()
    return (
        declared.is_placed(f"{path}.py") or declared.is_placed(path) or (is_package and not is_own)
    )


def _imported(target: str) -> Any:
    """Import the target from the workspace, as Python itself would there."""
    module, _, names = target.rpartition(":")
    folders = [Path.cwd()]
    if module.endswith(".py"):
        if not (file := Path(module).absolute()).is_file():
            raise BadRun(
                f"The version that is placed has no {module}. Correct `python` or `place`."
            )
        top = next(folder for folder in file.parents if not (folder / "__init__.py").is_file())
        module = ".".join(file.relative_to(top).with_suffix("").parts).removesuffix(".__init__")
        folders = [top, file.parent, *folders]
    sys.path[:0] = map(str, dict.fromkeys(folders))
    return reduce(getattr, names.split("."), importlib.import_module(module))
