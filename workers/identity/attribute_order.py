"""Whether code could tell in which order an object was given its attributes."""

import functools
import importlib.util
import re
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from types import CodeType

from .bytecode import imported_names, lists_attributes
from .files.file_hashes import is_library

_MAY_LIST = re.compile(rb"\bvars\b|__(dict|dir|getstate|reduce|reduce_ex)__")
# These go through an object's attributes only to copy it, and never compute with their order.
_ORDER_BLIND = {"numpy", "pandas", "pyarrow", "scipy", "runbridge", *sys.stdlib_module_names}


def file_that_sees_order(codes: Iterable[CodeType]) -> str | None:
    return next((Path(code.co_filename).name for code in codes if lists_attributes(code)), None)


def package_that_sees_order(codes: Iterable[CodeType], modules: Iterable[str]) -> str | None:
    """Among the installed `modules`, and those that the user's `codes` import as they run."""
    modules = {*modules, *(name for code in codes for name in imported_names(code))}
    packages = {name.partition(".")[0] for name in modules} - _ORDER_BLIND - {""}
    return next(filter(_package_lists_attributes, sorted(packages)), None)


def compiled(source: bytes, file: str) -> CodeType:
    with warnings.catch_warnings(action="ignore"):
        return compile(source, file, "exec", dont_inherit=True)


@functools.cache
def _package_lists_attributes(name: str) -> bool:
    try:
        spec = importlib.util.find_spec(name)
    except (ImportError, ValueError):
        spec = None
    if spec is None:
        return False
    folders = [Path(folder) for folder in spec.submodule_search_locations or ()]
    files = [file for folder in folders for file in folder.rglob("*.py")]
    files = files or [Path(spec.origin or "")]
    return any(is_library(file) and _file_lists_attributes(file) for file in files)


def _file_lists_attributes(file: Path) -> bool:
    try:
        source = file.read_bytes()
        return bool(_MAY_LIST.search(source)) and lists_attributes(compiled(source, str(file)))
    except (OSError, SyntaxError, ValueError):
        return True
