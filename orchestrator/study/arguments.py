"""One of the forecast's arguments, once it has been read."""

from collections.abc import Callable
from dataclasses import dataclass

from ...workers.hybrids.arguments import Argument
from .changes import Change
from .structure import Input

IS_A_FILE = "it is a file"
"""Why an input cannot be taken part of the way."""


@dataclass(frozen=True)
class LoadedArgument:
    argument: Argument
    inputs: list[Input]
    digests: tuple[bytes, ...]
    """The digests of its before value, its value in each reference run, and its after value."""
    changes: Callable[[], list[Change]]
    """By input. It is worked out only for a study that finishes."""
    unreadable: str | None = None
    """Why its content cannot be identified in full, if it cannot."""
