"""Every kind of forecast, by the key that names it in a study."""

from .command import CommandRunner
from .python import PythonRunner
from .runner import Runner
from .workbook import WorkbookRunner

RUNNERS: dict[str, type[Runner]] = {
    "python": PythonRunner,
    "command": CommandRunner,
    "workbook": WorkbookRunner,
}
