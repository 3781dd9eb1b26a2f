"""The libraries of the `excel` extra, which are imported only when a study needs them."""

from importlib import import_module
from typing import Any

from ....errors import StudyError


def excel_library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise StudyError(
            f"This workbook needs {name}, which is not installed. Install runbridge with its "
            "extra for workbooks: pip install 'runbridge[excel]'."
        ) from None
