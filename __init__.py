"""Explain why a forecast moved between two runs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import RunbridgeError, RunError, StoreError, StudyError

if TYPE_CHECKING:
    from .orchestrator.api.attribute import attribute
    from .orchestrator.api.result import Result
    from .orchestrator.api.study import Study

__version__ = "1.1.0"
__all__ = ["Result", "RunError", "RunbridgeError", "StoreError", "Study", "StudyError", "attribute"]

# Imported on first use, so that a worker or `runbridge --help` does not load the whole driver.
_HOMES = {"Result": "result", "Study": "study", "attribute": "attribute"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".orchestrator.api.{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
