"""Every kind of forecast, by the key that names it in a study."""

from .command import CommandRunner
from .python import PythonRunner
from .runner import Runner

RUNNERS: dict[str, type[Runner]] = {"python": PythonRunner, "command": CommandRunner}
