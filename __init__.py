"""Explain why a forecast moved between two runs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import RunbridgeError, RunError, StoreError, StudyError

if TYPE_CHECKING:
    from .orchestrator.result import Result
    from .orchestrator.study.attribute import attribute
    from .orchestrator.study.study import Study

__version__ = "1.0.0"
__all__ = ["Result", "RunError", "RunbridgeError", "StoreError", "Study", "StudyError", "attribute"]

# Imported on first use, so that a worker or `runbridge --help` does not load the whole driver.
_HOMES = {"Result": "result", "Study": "study.study", "attribute": "study.attribute"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".orchestrator.{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
