"""A forecast that is a Python function, named in a study or handed over as an object."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

from ...errors import StudyError, listing, suggestion
from ..hybrids.arguments import Code, loaded
from ..identity.callables import InMemoryCode
from ..identity.code import Source
from ..identity.namespace import Modules
from .runner import Call, Declared, Runner


@dataclass
class PythonRunner(Runner):
    code: Code
    name: str
    _function: Callable[..., Any] | None = None

    @classmethod
    def of(cls, setting: Any, declared: Declared) -> Self:
        """With no function at all it stands for a manual forecast, and is never called."""
        if callable(setting):
            name = getattr(setting, "__qualname__", type(setting).__name__)
            return cls(InMemoryCode.of(setting, vouched=declared.has_version), name)
        return cls(Source.read(declared.folder, setting, declared.listed), setting or "manual")

    @property
    def runs_as(self) -> str:
        return self.name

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
        self._function = loaded(self.code, modules)

    def call(self, call: Call) -> Any:
        assert self._function is not None
        return self._function(**call.values)
